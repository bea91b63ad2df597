"""Reading the finite population correction."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import first_rows, refuse_missing
from pysvydomain.design.sampling import Stage
from pysvydomain.errors import DesignError, counted
from pysvydomain.groups import Groups


def apply_fpc(
    stages: tuple[Stage, ...], fpc: Mapping[str, Floats], data: pd.DataFrame, pps: bool = False
) -> tuple[tuple[Stage, ...], str]:
    """Give the stages their sampling fractions, and say in words how `fpc` was read.

    As in R, the stages past the last term of `fpc` are taken to be complete. With `pps`,
    fractions are inclusion probabilities, which may differ within a stratum.
    """
    if len(fpc) > len(stages):
        raise DesignError(
            f"fpc= has {counted(len(fpc), 'term')} but ids= has {counted(len(stages), 'stage')}. "
            "Give one term for each stage."
        )
    are_counts = _are_counts(fpc, data)
    unequal = pps and not are_counts
    fractions = [
        unit_probabilities(stage, f"fpc: {name!r}", values, data)
        if unequal
        else _fractions(stage, name, values, are_counts)
        for stage, (name, values) in zip(stages, fpc.items(), strict=False)
    ]
    fractions += [np.ones(stage.clusters.groups.count) for stage in stages[len(fpc) :]]
    shares = "inclusion probabilities" if unequal else "sampling fractions"
    reading = f"{', '.join(fpc)}, read as {'population counts' if are_counts else shares}"
    if len(fpc) < len(stages):
        reading += "; later stages are taken as complete"
    return tuple(replace(s, fractions=f) for s, f in zip(stages, fractions, strict=True)), reading


def check_probabilities(what: str, values: Floats, data: pd.DataFrame) -> Floats:
    """Refuse anything but inclusion probabilities, forgiving rounding just above 1."""
    impossible = ~((values > 0) & (values <= 1 + 1e-9))
    if impossible.any():
        raise DesignError(
            f"{what} does not give a probability above 0 and at most 1 in "
            f"{first_rows(impossible, data)}. This design's variance needs each unit's inclusion "
            "probability, so correct these."
        )
    return np.minimum(values, 1.0)


def unit_probabilities(stage: Stage, what: str, values: Floats, data: pd.DataFrame) -> Floats:
    """The inclusion probability of each of a stage's units, from a value for each row."""
    values, units = check_probabilities(what, values, data), stage.clusters.groups
    by_unit = units.pick(values)
    varies = _varies(units, values, by_unit)
    if varies.any():
        raise DesignError(
            f"{what} varies within {counted(varies.sum(), 'cluster')} of {stage.name!r}, in "
            f"{first_rows(units.expand(varies), data)}. Give the cluster's own inclusion "
            "probability in fpc=, with one term for each stage."
        )
    return by_unit


def _are_counts(fpc: Mapping[str, Floats], data: pd.DataFrame) -> bool:
    for name, values in fpc.items():
        refuse_missing(np.isnan(values), data, "fpc", name)
        if (values < 0).any():
            raise DesignError(
                f"fpc: {name!r} is negative in {first_rows(values < 0, data)}. "
                "Give population counts or sampling fractions."
            )
    are_counts = any((values > 1).any() for values in fpc.values())
    for name, values in fpc.items():
        if are_counts and (values < 1).any():
            raise DesignError(
                f"fpc mixes population counts (above 1) with sampling fractions: {name!r} is below "
                f"1 in {first_rows(values < 1, data)}. Give all counts or all fractions."
            )
    return are_counts


def _fractions(stage: Stage, name: str, values: Floats, are_counts: bool) -> Floats:
    strata = stage.row_strata
    by_stratum = strata.pick(values)
    varies = _varies(strata, values, by_stratum)
    if varies.any():
        first = np.flatnonzero(varies)[:1]
        seen = values[strata.codes == first[0]]
        raise DesignError(
            f"fpc: {name!r} varies within {counted(varies.sum(), 'stratum', 'strata')}, such as "
            f"{stage.stratum_names(first)[0]} (from {seen.min():g} to {seen.max():g}). It must be "
            "the stratum's one population count or sampling fraction. Check that strata= is "
            "complete. With pps=, fpc= holds unequal inclusion probabilities, each at most 1."
        )
    if not are_counts:
        return stage.strata.expand(by_stratum)
    sampled = stage.strata.sizes
    too_small = np.flatnonzero(by_stratum < sampled * (1 - 1e-9))
    if len(too_small):
        first = too_small[:1]
        raise DesignError(
            f"fpc: {name!r} is smaller than the sample in "
            f"{counted(len(too_small), 'stratum', 'strata')}, such as "
            f"{stage.stratum_names(first)[0]}, where {sampled[first[0]]:,} units were drawn from "
            f"{by_stratum[first[0]]:g}. It must count that stage's units in the population."
        )
    return stage.strata.expand(np.minimum(sampled / by_stratum, 1.0))


def _varies(groups: Groups, values: Floats, picked: Floats) -> Bools:
    expected = groups.expand(picked)
    if np.array_equal(values, expected):
        return np.zeros(groups.count, dtype=bool)
    return groups.any(~np.isclose(values, expected, rtol=1e-8, atol=0))
