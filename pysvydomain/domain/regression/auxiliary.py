"""The auxiliary vector z: its values in the sample, and its sums over each domain's population."""

from collections.abc import Collection
from dataclasses import dataclass
from math import prod

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, first_rows, read_number
from pysvydomain.domain.arguments import are_names, fixed_terms
from pysvydomain.domain.known.cells import Batch, Cells
from pysvydomain.domain.known.plausibility import check_form
from pysvydomain.domain.known.totals import model_totals, unit_matrix
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.regression.sums import one_set, product_sums
from pysvydomain.errors import FormulaError, PopulationError, SurveyError, check_choice
from pysvydomain.formula import Encoding, encode

METHODS = ("C", "F", "P")


def check_method(
    method: str, auxiliary: Spec, variances: Spec = None, allowed: Collection[str] = METHODS
) -> None:
    """Refuse a method that the auxiliary arguments contradict."""
    check_choice("method", method, allowed)
    if method == "C" and auxiliary is not None:
        raise SurveyError('Method "C" uses no auxiliary=. Pass method="F" or method="P" with it.')
    if method != "C" and auxiliary is None:
        raise SurveyError(
            f'method="{method}" needs auxiliary=, the variables that are known for the whole '
            'population, as in auxiliary="~age_group".'
        )
    if variances is not None and method not in ("F", "P"):
        raise SurveyError('auxiliary_heteroscedasticity= goes with method="F" or method="P".')


def known_precisions(spec: Spec, problem: Problem, argument: str) -> Floats | None:
    """The reciprocals of variances that every sampled row must have."""
    if spec is None:
        return None
    design = problem.design
    variances = read_number(spec, design.frame, problem.context, argument)
    if (bad := design.active & ~(np.isfinite(variances) & (variances > 0))).any():
        raise SurveyError(
            f"{argument}= is a variance, so it must be known, positive and finite, but is not in "
            f'{first_rows(bad, design.frame)}. Fill it in, or give it a floor: "~pmax(x, 1)".'
        )
    return 1 / np.where(design.active, variances, 1.0)


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """What is known for every unit. Below, c is the weight of a unit in the census regression.

    Attributes
    ----------
    z : a column of ones, and then the other columns, centred if the model has an intercept.
    known : D × M × M, the population's sums of c z z′, or their first rows where those suffice.
    """

    text: str
    z: Floats
    intercept: bool
    known: Floats

    @classmethod
    def read(
        cls, spec: Spec, problem: Problem, method: str, heteroscedasticity: Spec = None
    ) -> "Auxiliary":
        """Evaluate `auxiliary=` in the sample and in the population."""
        design, user = problem.design, f'method="{method}"'
        cells = problem.require_population(user)
        problem.require_sizes(user)
        formula = fixed_terms(spec, design.frame.columns, "auxiliary")
        matrix = encode(formula, design.frame, problem.context, rows=design.active)
        if (gaps := design.active & ~matrix.complete).any():
            raise SurveyError(
                f"auxiliary= is missing in {first_rows(gaps, design.frame)} of the sample. It is "
                "known for every unit of the population, so fill it in from there."
            )
        encoding = matrix.encoding
        values = matrix.values[:, int(encoding.intercept) :]
        centres = values[design.active].mean(axis=0) * encoding.intercept
        z = _with_ones(values, centres)
        if heteroscedasticity is not None:
            cells.population.require_units(f"{user} with heteroscedasticity=")
        if cells.population.has_units:
            leading, context = 1 if method == "P" else None, problem.context

            def of_batch(batch: Batch) -> Floats:
                units = unit_matrix(encoding, batch).values[:, int(encoding.intercept) :]
                scale = _unit_precisions(heteroscedasticity, batch, context)
                columns, counts = _with_ones(units, centres), one_set(batch.counts)
                return product_sums(counts, batch.cells, columns, scale, leading)[0]

            columns = [*encoding.columns, *cells.population.columns_in(heteroscedasticity)]
            known = cells.reduce(of_batch, columns)
        else:
            totals = _table_totals(cells, encoding, values, centres)
            known = totals[:, None]
            if method != "P":
                known = _from_categories(totals, z[design.active], encoding, cells, user)
        return cls(formula.text, z, encoding.intercept, known)


def _with_ones(values: Floats, centres: Floats) -> Floats:
    columns = np.ones((len(values), 1 + values.shape[1]), order="F")
    np.subtract(values, centres, out=columns[:, 1:])
    return columns


def _table_totals(cells: Cells, encoding: Encoding, values: Floats, centres: Floats) -> Floats:
    first, sizes = int(encoding.intercept), cells.sizes
    assert sizes is not None
    totals = model_totals(cells, encoding)[0][:, first:]
    check_form(cells, encoding.names[first:], totals, values, cells.crossing.rows)
    return np.column_stack([sizes, totals - sizes[:, None] * centres])


def _from_categories(
    totals: Floats, z: Floats, encoding: Encoding, cells: Cells, user: str
) -> Floats:
    """With a column for each category, the totals give the counts, and those give Σ z z′."""
    categorical = all(p in encoding.factors for term in encoding.terms for p in term.split(":"))
    categories = prod(map(len, encoding.factors.values()))
    patterns = np.unique(z, axis=0) if categorical else z[:0]
    if not len(patterns) == categories == len(encoding.names):
        raise PopulationError(
            f"{user} needs the population's sums of squares and products of auxiliary=, which "
            f"{cells.population.form}= gives only for one factor or a full crossing of factors. "
            'Pass population=, with counts= if its rows are cells, or use method="P".'
        )
    counts = np.linalg.lstsq(patterns.T, totals.T, rcond=None)[0]
    return np.asarray((patterns.T * counts.T[:, None, :]) @ patterns)


def _unit_precisions(spec: Spec, batch: Batch, context: Context) -> Floats | None:
    if spec is None:
        return None
    needed = "Methods F and P need heteroscedasticity= for every unit of the population"
    if not are_names(spec):
        raise PopulationError(f'{needed}, so give it as a formula such as "~size".')
    try:
        variances = read_number(spec, batch.frame, context, "heteroscedasticity")
    except FormulaError as error:
        raise PopulationError(f"{needed}. {error}") from None
    if (bad := ~(np.isfinite(variances) & (variances > 0))).any():
        raise PopulationError(
            f"{needed}, but it is missing or not positive in {first_rows(bad, batch.frame)}. "
            "Correct those values."
        )
    return 1 / variances
