"""`svytable`."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec, read_factors
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.outcomes import Outcome, as_outcomes
from pysvydomain.errors import PopulationError, SurveyError, counted, listing, warn
from pysvydomain.formula import level_key, parse_formula, response
from pysvydomain.groups import Groups
from pysvydomain.results.draft import Draft
from pysvydomain.survey import direct
from pysvydomain.survey.by_domain import by_domain
from pysvydomain.survey.missing import Gaps


@dataclass(frozen=True, eq=False, kw_only=True)
class _InCell(Outcome):
    """A variable within one cell of a table, and zero in the others."""

    cells: Groups
    cell: int

    def values(self) -> Floats:
        return np.where(self.cells.codes == self.cell, super().values(), 0.0)


def draft_tables(
    formula: Spec,
    design: Design,
    domains: Crossing,
    Ntotal: float | None = None,
    *,
    na_rm: bool = False,
    addNA: bool = False,
    context: Context = None,
) -> Draft:
    """The cells of the table in each domain, as estimates with standard errors."""
    cells, summed, missing = _read_table(formula, design, context, na_rm, addNA)
    weights = design.row_weights
    y, names = summed or direct.ones(len(weights)), cells.labels
    outcomes = [
        _InCell(name, y.source, missing, y.level, cells=cells.rows, cell=cell)
        for cell, name in enumerate(names)
    ]
    gaps = Gaps.find([missing] * len(names), design, domains.rows, True)
    if Ntotal is None or summed is not None:
        statistic = direct.totals(outcomes, weights, gaps.rows)
        factor = 1.0 if Ntotal is None else 1 / _one_total(Ntotal)
    else:
        statistic = direct.ratios(outcomes, y, weights, gaps.rows)
        factor = _one_total(Ntotal)
    statistic = statistic.times(np.full(len(statistic.values), factor))
    everyone = gaps.rows.sum(weights) if Ntotal is None else np.full(domains.count, factor)
    no_events = np.where(statistic.values == 0, np.tile(everyone, len(names)), np.nan)
    title = f"Table of {' × '.join(cells.keys)}" + (f", summing {y.name}" if summed else "")
    return Draft(
        title, names, statistic, gaps.used, gaps.details, whole=None if summed else no_events.copy
    )


@by_domain(draft_tables)
def svytable(
    formula: Spec,
    design: Design,
    Ntotal: Any = None,
    round: bool = False,
    *,
    na_rm: bool = False,
    addNA: bool = False,
    context: Context = None,
) -> pd.Series | pd.DataFrame:
    """Tabulate estimated population counts, as R's `svytable` does.

    Parameters
    ----------
    formula
        The margins, as in `"~region + sex"`. A variable before the `~` is summed in each cell.
    design, context
        As for `svymean`.
    Ntotal
        A number to which the counts are scaled, such as 100; sums are divided by it instead. Or a
        frame of strata and their population sizes, to scale within strata. As in R, counts on a
        replicate design are by default scaled to the sum of the weights.
    round
        Whether to round to whole numbers.
    na_rm
        Rows with a missing value are left out. Whether to do so without a warning.
    addNA
        Whether a missing value of a margin is a level of its own.

    Returns
    -------
    Series or DataFrame
        With several margins, the first makes the rows and the others the columns.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svytable
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svytable("~sch.wide + stype", design, round=True)
    stype          E      H      M
    sch.wide
    No         406.0  102.0  271.0
    Yes       4468.0  372.0  575.0
    """
    check_flags(round=round)
    cells, y, missing = _read_table(formula, check_design(design), context, na_rm, addNA)
    rows, weights = cells.rows.where(design.in_subset & ~missing), design.row_weights
    if isinstance(Ntotal, pd.DataFrame):
        if y is not None:
            raise SurveyError("Ntotal= by stratum scales counts, so put nothing before the ~.")
        table = rows.sum(weights * _stratum_factors(Ntotal, design, rows.inside))
    elif y is not None:
        table = rows.sum(y.values(), weights) / (1 if Ntotal is None else _one_total(Ntotal))
    else:
        table = rows.sum(weights)
        if Ntotal is not None:
            table = divide(table * _one_total(Ntotal), table.sum())
        elif design.replication is not None and (missing & design.active).any():
            table = divide(table * weights[design.in_subset].sum(), table.sum())
    return _as_table(np.round(table) if round else table, cells)


def _read_table(
    formula: Spec, design: Design, context: Context, na_rm: bool, add_na: bool
) -> tuple[Crossing, Outcome | None, Bools]:
    """Every cell, the variable to be summed if there is one, and the rows that can't be used."""
    check_flags(na_rm=na_rm, addNA=add_na)
    summed = None
    if isinstance(formula, str) and "~" in formula and parse_formula(formula).left is not None:
        left = response(formula, design.frame, context)
        summed, *others = as_outcomes(left, design, split_logicals=False)
        if others:
            raise SurveyError("svytable sums one numeric variable. Put the margins after the ~.")
        formula = "~" + parse_formula(formula).right.text
    factors = read_factors(formula, design.frame, context, "formula")
    if not factors:
        raise SurveyError('formula= names no margin. Write one such as "~region + sex".')
    cells = Crossing.of(factors, design.in_subset, keep_missing=factors if add_na else ())
    missing = ~cells.rows.inside if summed is None else ~cells.rows.inside | summed.missing
    if not na_rm and (dropped := (missing & design.active).sum()):
        scaled = design.replication is not None and summed is None
        warn(
            f"svytable leaves out {counted(dropped, 'row')} with a missing value"
            f"{', and on a replicate design scales the others up' * scaled}. Pass na_rm=True to "
            "accept that, or addNA=True to show missing margins as a level."
        )
    return cells.completed(), summed, missing


def _one_total(total: object) -> float:
    if not isinstance(total, Real) or not 0 < float(total) < np.inf:
        raise SurveyError(
            f"Ntotal= must be a positive number or, outside svyby, a frame of strata and their "
            f"sizes, not {total!r}."
        )
    return float(total)


def _stratum_factors(sizes: pd.DataFrame, design: Design, used: Bools) -> Floats:
    """For each row, its stratum's known size over the estimated one."""
    identity = {} if design.sampling is None else design.sampling.first.identity
    if len(identity) != 1 or sizes.shape[1] != 2:
        raise SurveyError(
            "Ntotal= as a frame needs a design with one column of strata, and two columns of its "
            "own: the stratum and its size. For other groups use postStratify."
        )
    (factor,) = identity.values()
    known = dict(zip(map(level_key, sizes.iloc[:, 0]), sizes.iloc[:, 1], strict=True))
    strata = Groups(factor.codes, len(factor.levels)).where(used & design.active)
    targets = pd.to_numeric([known.get(key) for key in factor.keys], errors="coerce").astype(float)
    present = strata.sizes > 0
    lacking = [key for key, bad in zip(factor.keys, present & ~(targets > 0), strict=True) if bad]
    if lacking or len(known) < len(sizes) or set(known) - set(factor.keys):
        raise PopulationError(
            f"Ntotal= must give one positive size for each stratum ({listing(factor.keys)}), "
            f"but it lists {listing(sizes.iloc[:, 0])} with sizes {listing(sizes.iloc[:, 1])}."
        )
    return strata.expand(divide(targets, strata.sum(design.row_weights), 0.0))


def _as_table(values: Floats, cells: Crossing) -> pd.Series | pd.DataFrame:
    keys = cells.table()
    first = pd.Index(keys.iloc[:, 0]).unique()
    if keys.shape[1] == 1:
        return pd.Series(values, index=first, name="Freq")
    rest = keys.iloc[:: max(len(first), 1), 1:]
    columns = pd.Index(rest.iloc[:, 0]) if rest.shape[1] == 1 else pd.MultiIndex.from_frame(rest)
    return pd.DataFrame(values.reshape(len(columns), len(first)).T, index=first, columns=columns)
