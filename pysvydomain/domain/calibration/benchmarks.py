"""What the weights are calibrated on: covariates, a model's predictions, or both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.arguments import fixed_terms
from pysvydomain.domain.assisting.choice import ModelChoice
from pysvydomain.domain.assisting.learner import CrossFit
from pysvydomain.domain.assisting.model import REFITS_AT_ONCE, ExtendedModel
from pysvydomain.domain.assisting.regression import regression_fitter
from pysvydomain.domain.assisting.rows import ModelTerms
from pysvydomain.domain.calibration.level import Level
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.errors import SurveyError, listing
from pysvydomain.formula import ModelMatrix, encode
from pysvydomain.variance.replicates import ReplicateWeights

Columns = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Benchmarks:
    """The columns that one system of weights must meet, and the outcomes that it serves.

    Attributes
    ----------
    rows : the rows that can be calibrated.
    x, totals : the sample's columns and the groups' totals, the `model`'s predictions aside.
    """

    level: Level
    outcomes: Sequence[Outcome]
    rows: Bools
    x: Floats
    totals: Floats
    x_names: list[str]
    model: ExtendedModel | None = None

    @classmethod
    def model_free(cls, frame: ModelFrame, level: Level) -> "Benchmarks":
        """The columns of the formula (Deville and Särndal 1992)."""
        matrix = frame.matrix
        if frame.formula.offsets or not matrix.encoding.names:
            raise SurveyError(
                "The right side of the formula must list the variables whose totals are known, "
                'with no offset, as in "y ~ x", or "y ~ 1" for the sizes alone.'
            )
        totals, names = level.totals(matrix), matrix.encoding.names
        return cls(level, frame.outcomes, frame.usable, matrix.values, totals, names)

    @classmethod
    def modelled(
        cls, frame: ModelFrame, choice: ModelChoice, level: Level, also: ModelMatrix | None
    ) -> list["Benchmarks"]:
        """For each model, 1 and its predictions (Wu and Sitter 2001), and any further columns."""
        problem = level.problem
        if also is None:
            also = encode("~1", problem.design.frame, problem.context, rows=frame.usable)
        totals, names = level.totals(also), also.encoding.names
        return [
            cls(
                level, model.outcomes, model.rows & also.complete, also.values, totals, names, model
            )
            for model in _models(frame, choice)
        ]

    @property
    def names(self) -> list[str]:
        """A name for each column."""
        predicted = [] if self.model is None else self.outcomes
        return [*self.x_names, *(f"predicted {y.name}" for y in predicted)]

    def columns(self) -> Columns:
        """The sample's columns and the groups' totals."""
        if self.model is None:
            return self.x, self.totals
        return next(self._with_predictions([self.model.fit]))

    def replicated(self, replicates: ReplicateWeights) -> Iterator[Columns | None]:
        """The same in each replicate, with the model fitted again. None where that fails."""
        if self.model is None:
            yield from [self.columns()] * len(replicates)
            return
        step = 1 if isinstance(self.model.fit, CrossFit) else REFITS_AT_ONCE
        for start in range(0, len(replicates), step):
            fits = list(self.model.refits(replicates.select(slice(start, start + step))))
            columns = self._with_predictions([fit for fit in fits if fit is not None])
            yield from (None if fit is None else next(columns) for fit in fits)

    def _with_predictions(self, fits: Sequence[Any]) -> Iterator[Columns]:
        model, level = self.model, self.level
        assert model is not None
        units = replace(model.units, domains=level.of_cells(model.cells))
        for fit, totals in zip(fits, units.totals(fits), strict=True):
            fitted = model.fitted_by(fit)
            totals = model.out_of_fold(fit, fitted, totals, level.groups.rows.where(model.rows))
            yield np.hstack([self.x, fitted]), np.hstack([self.totals, totals])


def read_columns(spec: Any, level: Level, rows: Bools, argument: str) -> ModelMatrix:
    """The model matrix of a one-sided formula, a column name or a list of names."""
    frame, context = level.problem.design.frame, level.problem.context
    return encode(fixed_terms(spec, frame.columns, argument), frame, context, rows=rows)


def check_instruments(instruments: ModelMatrix, benchmarks: Benchmarks) -> None:
    """Refuse instruments that are more or fewer than the totals."""
    if len(instruments.encoding.names) != len(benchmarks.names):
        raise SurveyError(
            f"instruments= needs one column for each of {listing(benchmarks.names)}, but it has "
            f"{listing(instruments.encoding.names)}. Repeat the terms that are their own "
            "instruments."
        )


def _models(frame: ModelFrame, choice: ModelChoice) -> list[Any]:
    if not choice.is_least_squares(frame.formula):
        return choice.fit(frame)
    # The GREG's own linear model keeps no predictions by unit in its replicates.
    runs = [(run, ModelTerms.of(frame, rows)) for run, rows in frame.runs()]
    return [
        ExtendedModel(terms, [y], regression_fitter(terms, [y], "gaussian", None))
        for run, terms in runs
        for y in run
    ]
