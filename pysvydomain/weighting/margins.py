"""Population counts of the cells of some factors, from tables, frames or dicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, first_rows, read_factors
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.errors import PopulationError, SurveyError, counted, listing, suggestion, warn
from pysvydomain.formula import Factor, columns_used
from pysvydomain.groups import Groups
from pysvydomain.weighting.steps import Targets
from pysvydomain.weighting.tables import as_table, row_counts


@dataclass(frozen=True, eq=False)
class Margin:
    """The sample's rows sorted into cells, with each cell's name and population count."""

    variables: str
    cells: Groups
    names: list[str]
    totals: Floats


def margin_targets(margins: Sequence[Margin]) -> Targets:
    """A sparse indicator column for each cell of each margin."""
    return Targets(
        [name for margin in margins for name in margin.names],
        sparse.hstack([margin.cells.matrix() for margin in margins], format="csr"),
        np.concatenate([margin.totals for margin in margins]),
        tuple((margin.variables, float(margin.totals.sum())) for margin in margins),
    )


def sample_factors(
    spec: Spec, design: Design, context: Context, argument: str
) -> dict[str, Factor]:
    """Factors that every row with a weight must have a value of."""
    factors = read_factors(spec, design.frame, context, argument)
    for name, factor in factors.items():
        if (missing := (factor.codes < 0) & design.active).any():
            raise SurveyError(
                f"{argument}: {name!r} is missing in {first_rows(missing, design.frame)}, whose "
                "weights can't be adjusted. Fill it in, make 'missing' a level, or take a subset."
            )
    return factors


def cell_names(cells: Crossing) -> list[str]:
    """Write "stype = E, awards = No" for each cell."""
    parts = [
        np.array([f"{name} = {label}" for label in key.labels], dtype=object)[key.codes]
        for name, key in cells.keys.items()
    ]
    return [", ".join(cell) for cell in zip(*parts, strict=True)]


def read_margin(
    spec: Spec,
    population: Any,
    design: Design,
    context: Context,
    argument: str,
    partial: bool | None = None,
) -> Margin:
    """Match the sample's cells with the population's. `partial` is None where it is no option."""
    factors = sample_factors(spec, design, context, argument)
    if not factors:
        raise SurveyError(f'{argument}= names no variable. Write one such as "~region".')
    cells = Crossing.of(factors, design.active)
    known, counts = population_cells(spec, factors, population, design, context)
    places, names = known.locate(cells), cell_names(cells)
    if len(strangers := np.flatnonzero(places < 0)):
        hint = suggestion(names[strangers[0]], _unsampled(known, places))
        raise PopulationError(
            f"The sample has {counted(len(strangers), 'cell')} for which the population has no "
            f"count, or a count of 0: {listing(names[i] for i in strangers)}. Correct the codes or "
            f"the counts, or merge cells.{hint}"
        )
    if known.count > cells.count:
        empty = _unsampled(known, places)
        text = f"The sample has no row with a weight in {counted(len(empty), 'cell')} of the "
        text += f"population: {listing(empty)}."
        if not partial:
            other = "" if partial is None else ", or pass partial=True to leave them out"
            raise PopulationError(f"{text} Merge each with a similar cell{other}.")
        warn(f"{text} Estimates leave out their {counts.sum() - counts[places].sum():,.10g} units.")
    return Margin(" × ".join(factors), cells.rows, names, counts[places])


def population_cells(
    spec: Spec, factors: Mapping[str, Factor], population: Any, design: Design, context: Context
) -> tuple[Crossing, Floats]:
    """The population's cells that have a count, and those counts."""
    table = as_table(population, list(factors))
    used = list(factors)
    if not set(used) <= set(table.columns):
        # The table has the columns that the variables are computed from, or it is the wrong one.
        used = columns_used(spec, design.frame.columns) if isinstance(spec, str) else used
        if lacking := [name for name in used if name not in table.columns]:
            raise PopulationError(
                f"The population has no column {listing(lacking)}. It has {listing(table.columns)}."
                " Name its variables as in the sample, and give margins in the same order."
            )
        found = read_factors(spec, table, context, "population")
    else:
        found = read_factors(used, table, None, "population")
    counts = row_counts(table, used, design)
    gaps = {name: int(((f.codes < 0) & (counts > 0)).sum()) for name, f in found.items()}
    if any(gaps.values()):
        causes = ", ".join(f"{name!r} in {counted(n, 'row')}" for name, n in gaps.items() if n)
        raise PopulationError(f"The population has missing values: {causes}. Fill them in.")
    known = Crossing.of(found, counts > 0)
    return known, known.rows.sum(counts)


def read_margins(
    specs: Any, populations: Any, design: Design, context: Context, argument: str
) -> list[Margin]:
    """Several margins: a table for each, a dict by variable, or one frame that serves them all."""
    if not isinstance(specs, list | tuple) or not specs:
        raise SurveyError(f'{argument}= must be a list of margins, such as ["~age", "~sex"].')
    if isinstance(populations, Mapping):
        names = [":".join(read_factors(spec, design.frame, context, argument)) for spec in specs]
        if set(names) != set(populations):
            raise PopulationError(
                f"The margins are {listing(names, 20)}, but the dict of counts has "
                f"{listing(populations, 20)}. Use the same names, or pass a list of tables."
            )
        populations = [populations[name] for name in names]
    elif not isinstance(populations, list | tuple):
        populations = [as_table(populations, None)] * len(specs)
    if len(populations) != len(specs):
        raise PopulationError(
            f"There are {counted(len(specs), 'margin')} in {argument}= but "
            f"{counted(len(populations), 'table')} of counts. Give one table for each."
        )
    pairs = zip(specs, populations, strict=True)
    return [read_margin(spec, table, design, context, argument) for spec, table in pairs]


def check_same_size(targets: Targets, allowed: float) -> None:
    """Refuse margins whose sums differ by more than is allowed."""
    sizes = [size for _, size in targets.sizes]
    if sizes and max(sizes) - min(sizes) > allowed + 1e-12 * max(sizes):
        sums = ", ".join(f"{name!r} to {size:,.12g}" for name, size in targets.sizes)
        raise PopulationError(
            f"The margins contradict each other, since they add up to different sizes: {sums}. "
            "Scale them to one population size."
        )


def _unsampled(known: Crossing, places: np.ndarray) -> list[str]:
    return cell_names(known.keep(~np.isin(np.arange(known.count), places)))
