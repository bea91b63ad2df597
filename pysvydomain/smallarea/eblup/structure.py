"""The arguments `time` and `distances`, and the random effects that they stand for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.columns import Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.errors import SurveyError
from pysvydomain.formula.frame import variable_nodes
from pysvydomain.groups import Groups
from pysvydomain.io.frames import as_frame
from pysvydomain.models.unit.blocks import MOST_IN_BLOCK
from pysvydomain.models.unit.processes import Process
from pysvydomain.smallarea.area_keys import is_named, named_places
from pysvydomain.smallarea.area_panel import period_steps
from pysvydomain.smallarea.eblup.options import Options
from pysvydomain.smallarea.eblup.sample import Effect, UnitSample

_TIME_EFFECTS = {
    "ar1": "Each area's time effects follow an AR(1) process",
    "independent": "Each area's time effects are independent",
    "common": "The time effects are common to all areas, and follow an AR(1) process",
}


def with_time(domain: Spec, time: Spec, columns: pd.Index) -> Spec:
    """The domains crossed with the periods, which come last."""
    if time is None or domain is None:
        return domain
    places, periods = (
        [node.label for node in variable_nodes(spec, columns, argument)[1]]
        for spec, argument in ((domain, "domain"), (time, "time"))
    )
    if len(periods) != 1 or periods[0] in places or not places:
        raise SurveyError('time= must name one variable that is not in domain=, such as "~year".')
    return "~" + " + ".join(f"`{name}`" if name in columns else name for name in places + periods)


@dataclass(frozen=True, eq=False)
class Structure:
    """The effects, their independent blocks, and the processes within a block."""

    effects: list[Effect]
    places: Ints
    processes: list[Process]
    details: list[str]

    @classmethod
    def read(cls, sample: UnitSample, options: Options) -> "Structure":
        """An effect for each area, and with `time` one for each period or each area and period."""
        cells = sample.cells.crossing
        names = list(cells.keys)
        areas = cells.coarsen(names if options.time is None else names[:-1])
        effects, details = [sample.intercepts("area", areas)], []
        apart = options.distances is None and options.time_effects != "common"
        together = 1 if apart else areas.count
        processes = [Process.independent("area", together)]
        if options.distances is not None:
            _check_size(areas.count)
            matrix, order = _read_distances(options.distances, areas, sample)
            processes = [Process("area", "spatial", matrix)]
            details.append(
                f"Area effects have correlation exp(−distance/range); distances are matched {order}"
            )
        if options.time is not None:
            effect, process = _time_effects(sample, effects[0], options.time_effects, together)
            effects.append(effect)
            processes.append(process)
            details.append(_TIME_EFFECTS[options.time_effects])
        ends = np.cumsum([effect.groups.count for effect in effects])
        parts = np.split(np.arange(ends[-1]), ends[:-1])
        places = np.hstack([part.reshape(areas.count // together, -1) for part in parts])
        _check_size(places.shape[1])
        return cls(effects, places, processes, details)


def _time_effects(
    sample: UnitSample, area: Effect, kind: str, together: int
) -> tuple[Effect, Process]:
    cells, areas = sample.cells.crossing, area.groups
    time = list(cells.keys)[-1]
    if (cells.keys[time].codes < 0).any():
        raise SurveyError(
            f"time= is missing in some rows. Fill in {time!r}, or keep drop_na_domain=True."
        )
    periods = cells.coarsen([time])
    effect = sample.intercepts("time", periods)
    _, owner, _ = area.term.groups.cross(effect.term.groups)
    seen = (
        np.count_nonzero(effect.term.groups.sizes) if kind == "common" else np.bincount(owner).max()
    )
    if seen < (needed := 2 if kind == "independent" else 3):
        raise SurveyError(
            f"time_effects={kind!r} needs a sample in {needed} periods"
            f"{'' if kind == 'common' else ' of the same area'}, and the most is {seen}. Use "
            'time_effects="independent" for two, and no time= for one.'
        )
    if kind != "common":
        # Every area has every period, so that all blocks are alike.
        area_of, period_of = np.divmod(np.arange(areas.count * periods.count), periods.count)
        keys = {name: replace(key, codes=key.codes[area_of]) for name, key in areas.keys.items()}
        keys[time] = replace(periods.keys[time], codes=periods.keys[time].codes[period_of])
        codes = areas.rows.codes * periods.count + periods.rows.codes
        effect = sample.intercepts("time", Crossing(keys, Groups(codes, len(area_of))))
    if kind == "independent":
        return effect, Process.independent("time", together * periods.count)
    steps = period_steps(periods.keys[time].drop_unused())
    gaps = np.abs(steps[:, None] - steps).astype(float)
    return effect, Process("time", "serial", gaps, 1 if kind == "common" else together)


def _check_size(effects: int) -> None:
    if effects > MOST_IN_BLOCK:
        raise SurveyError(
            f"The model has {effects:,} random effects that are all related, and at most "
            f"{MOST_IN_BLOCK:,} can be fitted. Fit regions separately, or use fewer periods."
        )


def _read_distances(distances: Any, areas: Crossing, sample: UnitSample) -> tuple[Floats, str]:
    """The matrix in the order of `areas`, and how its rows were identified."""
    if not isinstance(distances, np.ndarray | list):
        distances = as_frame(distances, "distances", copy=False)
    try:
        matrix = np.asarray(distances, dtype=float)
    except (TypeError, ValueError):
        raise SurveyError("distances= must hold numbers only, with no column of names.") from None
    named = is_named(distances, areas)
    if (
        matrix.ndim != 2
        or len(matrix) != matrix.shape[1]
        or not (named or len(matrix) == areas.count)
    ):
        raise SurveyError(
            f"distances= must have a row and a column for each of the {areas.count:,} areas, "
            f"sampled or not, but its shape is {matrix.shape}. For coordinates, see "
            "scipy.spatial.distance.cdist."
        )
    if named:
        rows, columns = named_places(distances, areas, "distances")
    elif sample.cells.population.has_units:
        raise SurveyError(
            "With population=, distances= must be a frame whose columns are named after the areas, "
            "as in pandas.DataFrame(matrix, index=names, columns=names)."
        )
    else:
        listed = sample.cells.table_rows
        rows = columns = np.argsort(pd.unique(areas.rows.codes[listed.codes[listed.inside]]))
    return _checked(matrix[np.ix_(rows, columns)]), "by name" if named else "in the table's order"


def _checked(matrix: Floats) -> Floats:
    valid = (np.isfinite(matrix) & (matrix >= 0)).all() and matrix.any()
    if (
        not valid
        or matrix.diagonal().any()
        or np.abs(matrix - matrix.T).max() > 1e-6 * matrix.max()
    ):
        raise SurveyError(
            "distances= must be symmetric, with zeros on its diagonal and finite, positive "
            "distances elsewhere. Check that its rows and columns are in the same order."
        )
    return (matrix + matrix.T) / 2
