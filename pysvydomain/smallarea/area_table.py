"""The rows of an area-level model: from a table, or from a direct estimate and a table."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec, read_factors, read_number
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.errors import SurveyError, listing, suggestion
from pysvydomain.formula import Formula, as_numbers, response
from pysvydomain.io.frames import as_frame
from pysvydomain.results.estimate import Estimate
from pysvydomain.smallarea.area_keys import domain_columns, locate_rows, one_cell_a_row
from pysvydomain.smallarea.kinds import borrows, refuse_margins


@dataclass(frozen=True, eq=False)
class AreaTable:
    """Direct estimates beside their covariates. All but `frame` are in the order of the cells.

    Attributes
    ----------
    cells : the areas, or areas and periods. Each has one row of `frame`.
    direct : the direct estimates, NaN where there is no sample.
    n, df : the sample sizes and the degrees of freedom of the variances, if known.
    """

    frame: pd.DataFrame
    cells: Crossing
    time: str | None
    variable: str
    direct: Floats
    variances: Floats
    n: Floats | None = None
    df: Floats | None = None

    def ordered(self, by_row: np.ndarray) -> np.ndarray:
        """Put values for the rows of `frame` in the order of the cells."""
        return by_row[self.cells.rows.pick(np.arange(self.cells.count))]

    def named(self, flags: Bools) -> str:
        """List the flagged cells, for a message."""
        return listing(np.array(self.cells.labels, dtype=object)[flags])


def from_table(
    formula: Formula,
    data: object,
    domain: Spec,
    time: Spec,
    vardir: Spec,
    n: Spec,
    context: Context,
    areas: object,
) -> AreaTable:
    """Read one row an area, with the direct estimate missing where there is no sample."""
    if isinstance(data, Design):
        raise SurveyError(
            "An area-level model takes direct estimates, not a design. Make them first, as in "
            'svyby("~y", "~region", design, svymean), and pass the covariates in areas=.'
        )
    if areas is not None:
        raise SurveyError("areas= goes with a direct estimate. A table holds its own covariates.")
    frame = as_frame(data, copy=False)
    if domain is None or vardir is None:
        raise SurveyError(
            'A table needs domain=, such as "~region", and vardir=, the sampling variances of the '
            'direct estimates, such as "~I(se^2)".'
        )
    outcomes = response(formula, frame, context)
    if len(outcomes) != 1:
        raise SurveyError(f"The model takes one outcome, not {listing(outcomes)}. Fit each alone.")
    ((name, outcome),) = outcomes.items()
    cells, period = _read_cells(frame, domain, time, context, "data")
    order = cells.rows.pick(np.arange(len(frame)))
    direct, variances = as_numbers(outcome, name), read_number(vardir, frame, context, "vardir")
    table = AreaTable(frame, cells, period, name, direct[order], variances[order])
    sampled = ~np.isnan(table.direct)
    if (wrong := np.isinf(table.direct)).any():
        raise SurveyError(f"{name!r} is infinite for {table.named(wrong)}. Correct those values.")
    if (wrong := sampled & ((table.variances < 0) | np.isinf(table.variances))).any():
        raise SurveyError(f"vardir= is negative or infinite for {table.named(wrong)}. Correct it.")
    if n is None:
        return table
    counts = read_number(n, frame, context, "n")[order]
    whole = np.isfinite(counts) & (counts >= 1) & (counts == np.round(counts))
    if (wrong := sampled & ~whole).any():
        raise SurveyError(
            f"n= must be a whole number from 1 wherever there is a direct estimate, but is not for "
            f"{table.named(wrong)}."
        )
    counts = np.where(sampled, counts, 0.0)
    return replace(table, n=counts, df=counts - 1)


def from_estimate(
    formula: Formula, result: Estimate, areas: object, domain: Spec, time: Spec, context: Context
) -> AreaTable:
    """Join the direct estimates of one variable to the table of all areas."""
    if borrows(result):
        raise SurveyError(
            "These estimates are model-based already, or borrow from other domains, so their "
            "errors are not sampling errors alone. Pass direct estimates."
        )
    refuse_margins(result, "An area-level model")
    keys = domain_columns(result)
    if not keys or areas is None:
        raise SurveyError(
            "An area-level model needs direct estimates by domain, such as those of svyby, and "
            "areas=, a table with the domain columns and the covariates of every area."
        )
    frame, estimates = as_frame(areas, "areas", copy=False), result.to_frame()
    variable = _chosen_variable(formula, list(estimates["variable"].unique()))
    # A domain inside one cluster has no variance to speak of, whatever the formula gives.
    estimates.loc[result.facts().without_interval(), "se"] = np.nan
    # The frame's own df may be those of an interval that is pooled over domains.
    estimates["df"] = result.facts().df
    estimates = estimates[estimates["variable"] == variable]
    if (spoiled := estimates["estimate"].isna() & (estimates["n"] > 0)).any():
        raise SurveyError(
            f"The direct estimate is missing in {spoiled.sum():,} of the sampled domains. Make it "
            "with na_rm=True, or see its notes."
        )
    # A model-assisted estimator gives a domain without sample a prediction, which is not data.
    estimates = estimates[estimates["n"] > 0]
    if domain is None:
        periods = read_factors(time, frame, context, "time")
        domain = [key for key in keys if key not in periods]
    cells, period = _read_cells(frame, domain, time, context, "areas")
    if set(cells.keys) != set(keys):
        raise SurveyError(
            f"The direct estimates are by {listing(keys)}, but domain= and time= name "
            f"{listing(cells.keys)}. They must be the same."
        )
    places = locate_rows(cells, estimates, "areas=")

    def column(name: str, absent: float = np.nan) -> Floats:
        values = np.full(cells.count, absent)
        values[places] = estimates[name].to_numpy(dtype=float)
        return values

    return AreaTable(
        frame, cells, period, variable, column("estimate"), column("se") ** 2,
        column("n", 0.0), column("df", 0.0),
    )  # fmt: skip


def _read_cells(
    frame: pd.DataFrame, domain: Spec, time: Spec, context: Context, argument: str
) -> tuple[Crossing, str | None]:
    places = read_factors(domain, frame, context, "domain")
    periods = read_factors(time, frame, context, "time")
    if not places:
        raise SurveyError('domain= names no variable. Write one such as "~region".')
    if time is not None and (len(periods) != 1 or periods.keys() & places.keys()):
        raise SurveyError('time= must name one variable that is not in domain=, such as "~year".')
    cells = Crossing.of(places | periods, np.ones(len(frame), dtype=bool))
    return one_cell_a_row(cells, frame, argument), next(iter(periods), None)


def _chosen_variable(formula: Formula, variables: list[str]) -> str:
    if formula.response is None and len(variables) == 1:
        return variables[0]
    name = (formula.response or "").strip("`")
    if name not in variables:
        raise SurveyError(
            f"The left side of the formula must name one of the direct estimate's variables, "
            f"{listing(variables)}, in backticks if need be.{suggestion(name, variables)}"
        )
    return name
