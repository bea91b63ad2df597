"""The rows, columns and weights to which a model is fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, Matrix, dense
from pysvydomain.design.columns import Context, Spec, first_rows, read_number
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.verbs import subset as subset_of
from pysvydomain.errors import FormulaError, SurveyError
from pysvydomain.formula import Encoding, Variable, encode, is_missing, parse_formula, response
from pysvydomain.groups import Groups
from pysvydomain.models.families import DISTRIBUTIONS
from pysvydomain.models.thin import is_thin


@dataclass(frozen=True, eq=False)
class ModelData:
    """A model's arrays, with a row for each row of the whole sample.

    Attributes
    ----------
    columns : the model matrix, sparse if it is wide and mostly zero. `x` is its dense form.
    used : the rows that take part.
    prior : what each design weight is multiplied by: zero outside `used`, and otherwise 1, a
        precision weight or a number of trials.
    scale : one more factor for all the weights, which matters only to deviances.
    weightless : how many rows of the subset are left out for a `weights=` of zero.
    """

    formula: str
    design: Design
    encoding: Encoding
    columns: Matrix
    offset: Floats | None
    used: Bools
    prior: Floats
    scale: float
    weightless: int = 0

    @cached_property
    def x(self) -> Floats:
        """The model matrix as an array."""
        return dense(self.columns)

    def weighted(self, weights: Floats) -> Floats:
        """The weights of the fit, from the design's or from a replicate's."""
        return weights * self.prior * self.scale

    @property
    def weights(self) -> Floats:
        """The weights of the full-sample fit."""
        return self.weighted(self.design.row_weights)

    @property
    def rows(self) -> Groups:
        """The rows that take part, as one domain."""
        return Groups.single(len(self.used)).where(self.used)

    def series(self, values: Floats, name: str) -> pd.Series:
        """The values of the rows that take part, under the data's index."""
        return pd.Series(values[self.used], index=self.design.frame.index[self.used], name=name)


def read_model(
    formula: str,
    design: Design,
    context: Context,
    subset: Spec = None,
    weights: Spec = None,
    rescale: bool = True,
) -> tuple[ModelData, dict[str, Variable]]:
    """Evaluate a model's formula. Rows with a missing value stay in the design but take no part."""
    design = check_design(design)
    if not isinstance(formula, str):
        raise FormulaError(
            f"formula= must be a string such as 'y ~ x', not {type(formula).__name__}."
        )
    if (
        isinstance(subset, str)
        and subset not in design.frame
        and subset.partition("(")[0] in DISTRIBUTIONS
    ):
        raise SurveyError(
            f"As in R, the third argument is the subset. Write family={subset!r} by name."
        )
    if subset is not None:
        design = subset_of(design, subset, context=context)
    parsed = parse_formula(formula)
    if parsed.random:
        raise FormulaError(
            "This model takes no random terms: its standard errors allow for the design's "
            "clusters already. Drop the term, or write the group as a fixed factor."
        )
    outcomes = response(parsed, design.frame, context, rows=design.active)
    prior: Floats = np.ones(len(design.frame))
    if weights is not None:
        prior = read_number(weights, design.frame, context, "weights")
        if (bad := design.active & ((prior < 0) | np.isinf(prior))).any():
            raise SurveyError(
                f"weights= is negative or infinite in {first_rows(bad, design.frame)}. These "
                "multiply the design's weights, so give finite numbers from zero up."
            )
    absent = np.logical_or.reduce([~(prior > 0), *map(is_missing, outcomes.values())])
    if design.active.any() and absent[design.active].all():
        raise SurveyError(
            f"No row is left for the model: in all, {parsed.response!r} is missing or weights= is "
            "missing or zero. Check that column and the subset."
        )
    matrix = encode(parsed, design.frame, context, rows=design.active, left_out=absent)
    if not matrix.encoding.names:
        raise FormulaError("The model has no coefficients. Give it an intercept or a term.")
    # As in R, the mean is taken before the rows with missing values are left out.
    scale = 1 / np.abs(design.row_weights[design.active]).mean() if rescale else 1.0
    used = matrix.complete
    weightless = int((design.active & (prior == 0)).sum())
    prior = np.where(used, prior, 0.0)
    encoding, offset = matrix.encoding, matrix.offset
    thin = is_thin(len(encoding.names), encoding.entries_per_row)
    columns = matrix.sparse_values() if thin else matrix.values
    data = ModelData(formula, design, encoding, columns, offset, used, prior, float(scale))
    return replace(data, weightless=weightless), outcomes
