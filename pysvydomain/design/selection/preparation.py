"""Laying a sampling plan over a frame."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.columns import first_rows, read_factors
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.selection.reading import (
    by_cell,
    read_cells,
    read_frame,
    read_one,
    refuse_gaps,
)
from pysvydomain.design.selection.sampler import Sampler
from pysvydomain.design.selection.schemes import proportional_probabilities
from pysvydomain.errors import DesignError, counted, listing
from pysvydomain.groups import Groups

if TYPE_CHECKING:
    from pysvydomain.design.selection.plan import SamplingPlan


def prepare(plan: "SamplingPlan", population: Any) -> Sampler:
    """Check a plan against a frame, and sort the frame's units for drawing."""
    frame = read_frame(population)
    layers = read_cells(plan.strata, frame, plan.context, "strata")
    units, cluster_name = _units(plan, frame, layers)
    strata = Groups(units.pick(layers.rows.codes), layers.count)
    n = _sample_sizes(plan, layers, strata.sizes)
    labels = layers.labels
    if plan.size is None:
        probabilities = strata.expand(n / strata.sizes)
    else:
        probabilities = proportional_probabilities(units.sum(_size(plan, frame)), strata, n)
    if plan.size is not None and not plan.poisson and (probabilities == 1).any():
        # They add nothing to the first stage's variance, and must not move its stratum means.
        strata, old, certain = strata.cross(Groups((probabilities == 1).astype(int), 2))
        labels = [
            f"{labels[h]} ({'certain' if sure else 'drawn'})".lstrip()
            for h, sure in zip(old, certain, strict=True)
        ]
        n = np.rint(strata.sum(probabilities)).astype(int)
    order = np.lexsort([*_sort_keys(plan, frame, units)[::-1], strata.codes])
    sizes = units.sizes[order]
    names = {
        "strata": " × ".join(layers.keys) or "certainty",
        "clusters": cluster_name,
        "drawn": f"{plan.method}, from {counted(len(frame), 'row')}",
    }
    return Sampler(
        frame,
        _scheme(plan),
        plan.size is not None,
        Groups(strata.codes[order], strata.count),
        _categories(labels) if layers.keys or strata.count > 1 else None,
        n,
        probabilities[order],
        np.argsort(np.argsort(order)[units.codes], kind="stable") if cluster_name else order,
        np.cumsum(sizes) - sizes,
        sizes,
        _takes(plan.within, sizes),
        names,
        plan.lonely_psu,
    )


def _scheme(plan: "SamplingPlan") -> str:
    if plan.poisson:
        return "poisson"
    if plan.order is not None:
        return "systematic"
    return "simple" if plan.size is None else "shuffled"


def _categories(labels: list[str]) -> pd.CategoricalDtype:
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
    return pd.CategoricalDtype(labels)


def _units(plan: "SamplingPlan", frame: pd.DataFrame, layers: Crossing) -> tuple[Groups, str]:
    """Rows into first-stage units, and the name of the clusters if there are any."""
    if plan.clusters is None:
        return Groups(np.arange(len(frame)), len(frame)), ""
    clusters = read_cells(plan.clusters, frame, plan.context, "clusters")
    if len(clusters.keys) > 1:
        raise DesignError(
            "clusters= takes one variable. For a second stage pass within=, and for clusters that "
            f'several columns identify write "~interaction({", ".join(clusters.keys)})".'
        )
    (name,), units, stratum = clusters.keys, clusters.rows, layers.rows.codes
    if (split := units.any(units.expand(units.pick(stratum)) != stratum)).any():
        raise DesignError(
            f"clusters: {counted(split.sum(), 'label')} of {name!r} "
            f"({listing(clusters.keep(split).labels, 5)}) occur in more than one stratum. Choose "
            "strata that hold whole clusters, or draw each part on its own with "
            f'clusters="~interaction({", ".join([*layers.keys, name])})".'
        )
    return units, name


def _sample_sizes(plan: "SamplingPlan", layers: Crossing, available: Ints) -> Ints:
    n = by_cell(plan.n, layers, "n")
    if (wrong := ~((n >= 1) & (n <= available) & (n == np.round(n)))).any():
        first = int(np.flatnonzero(wrong)[0])
        where = f"stratum {layers.labels[first]!r}" if layers.keys else "the population"
        has = counted(available[first], "row" if plan.clusters is None else "cluster")
        raise DesignError(
            f"n= asks for {n[first]:g} from {where}, which has {has}. It must be a whole number "
            "from 1 up to that, so that every unit can be drawn."
        )
    return n.astype(int)


def _size(plan: "SamplingPlan", frame: pd.DataFrame) -> Floats:
    if isinstance(plan.size, str) and plan.size.replace(" ", "") == "~1":
        return np.ones(len(frame))
    size = read_one(plan.size, frame, plan.context, "size")
    if (size <= 0).any():
        raise DesignError(
            f"size= is zero or negative in {first_rows(size <= 0, frame)}. Such a unit could never "
            'be drawn, so give it a least size, as in size="~pmax(x, 1)".'
        )
    return size


def _sort_keys(plan: "SamplingPlan", frame: pd.DataFrame, units: Groups) -> list[Ints]:
    keys = []
    for name, factor in read_factors(plan.order, frame, plan.context, "order").items():
        refuse_gaps(factor.codes < 0, frame, "order", name)
        keys.append(units.pick(factor.codes))
        if (varies := units.expand(keys[-1]) != factor.codes).any():
            raise DesignError(
                f"order: {name!r} varies within a cluster, in {first_rows(varies, frame)}. "
                "Sort by something that describes whole clusters."
            )
    return keys


def _takes(within: float | None, sizes: Ints) -> Ints | None:
    if within is None:
        return None
    wanted = within if within >= 1 else np.maximum(np.floor(within * sizes + 0.5), 2)
    return np.minimum(wanted, sizes).astype(int)
