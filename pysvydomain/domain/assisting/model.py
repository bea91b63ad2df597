"""A fitted assisting model of the extended family: generalized linear, mixed, or a learner."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, Matrix, divide
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.assisting import diagnosis
from pysvydomain.domain.assisting.learner import CrossFit, LearnerFitter
from pysvydomain.domain.assisting.regression import Regression, RegressionFitter
from pysvydomain.domain.assisting.report import report
from pysvydomain.domain.assisting.rows import ModelTerms
from pysvydomain.domain.assisting.sensitivity import Sensitivity, gradients
from pysvydomain.domain.assisting.units import Fit, Units
from pysvydomain.domain.greg.assisted import Assisted, ModelEffect
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note
from pysvydomain.variance.replicates import ReplicateWeights

# How many refitted regressions share one pass over the population.
REFITS_AT_ONCE = 250


class ExtendedModel(Assisted):
    """A model of one outcome, or of all classes of a factor.

    `fitted` holds the sample's rows × K predictions, which for a learner are out of fold.
    """

    def __init__(
        self,
        terms: ModelTerms,
        outcomes: Sequence[Outcome],
        fitter: RegressionFitter | LearnerFitter,
    ) -> None:
        problem = terms.frame.problem
        self.terms, self.outcomes, self.fitter = terms, outcomes, fitter
        self.rows, self.domains = terms.rows, problem.domains.rows.where(terms.rows)
        self.weights = problem.design.row_weights
        linear = isinstance(fitter, RegressionFitter) and fitter.family == "gaussian"
        self.units = Units.of(terms, len(outcomes), linear)
        self.cells = self.units.cells
        self.description = diagnosis.describe(terms, fitter, self.weights)
        self.fit: Fit = fitter.fit(self.weights)
        self.fitted = self.fitted_by(self.fit)
        totals, self._gradients = self.units.totals_of(self.fit)
        self.predicted = self.out_of_fold(self.fit, self.fitted, totals, self.domains).T
        self._notes = diagnosis.diagnose(self)

    def residuals(self, outcome: int) -> Floats:
        return self._y[:, outcome] - self.fitted[:, outcome]

    def effect(self, outcome: int, factors: Floats) -> ModelEffect:
        if isinstance(self.fit, CrossFit):
            # A learner has no derivatives. Its out-of-fold residuals hold the error of its fit.
            return ModelEffect()
        scores = self._fitting_weights[:, None] * (self._y - self.fitted)
        return ModelEffect(self._sensitivity.terms(self._deltas(outcome, factors), scores))

    def g_effect(self, factors: Floats) -> ModelEffect | None:
        if not self.units.linear or self.fitter.sample.offset is not None:
            return None
        shares = divide(self._fitting_weights, self.weights, 0.0)[:, None]
        return ModelEffect(self._sensitivity.terms(self._deltas(0, factors), shares))

    def refit(self, replicates: ReplicateWeights) -> tuple[Floats, Floats]:
        predicted, residuals = np.full((2, len(replicates), *self.predicted.shape), np.nan)
        step = REFITS_AT_ONCE if isinstance(self.fit, Regression) else 1
        for start in range(0, len(replicates), step):
            block = enumerate(self.refits(replicates.select(slice(start, start + step))), start)
            fits = {r: fit for r, fit in block if fit is not None}
            sums = self.units.totals(list(fits.values()))
            for (r, fit), totals in zip(fits.items(), sums, strict=True):
                fitted = self.fitted_by(fit)
                predicted[r] = self.out_of_fold(fit, fitted, totals, self.domains).T
                residuals[r] = self.domains.sum(self._y - fitted, replicates.column(r)).T
        if isinstance(self.fit, CrossFit):
            diagnosis.check_learner_replicates(self, replicates, predicted + residuals)
        return predicted, residuals

    def refits(self, replicates: ReplicateWeights) -> Iterator[Fit | None]:
        """The fit under each replicate's weights, or None where there is none."""
        start: Any = self.fit
        for weights in replicates:
            try:
                fit = self.fitter.fit(weights, start)
            except SurveyError:
                yield None
            else:
                yield fit if isinstance(fit, CrossFit) or fit.usable else None

    def out_of_fold(self, fit: Fit, fitted: Floats, totals: Floats, groups: Groups) -> Floats:
        """Some groups' totals of predictions, with a learner's sampled units out of fold."""
        if not isinstance(fit, CrossFit):
            return totals
        return totals + groups.sum(fitted - fit.predict(self.fitter.sample))

    def fitted_by(self, fit: Any) -> Floats:
        """A fit's rows × K predictions for the sample, and zero outside the model's rows."""
        return np.where(self.rows[:, None], self.fitter.fitted(fit), 0.0)

    def fitted_model(self) -> FittedModel:
        return report(self)

    def notes(self) -> list[Note]:
        return self._notes

    def _deltas(self, outcome: int, factors: Floats) -> list[Matrix]:
        """The derivatives of Σ_Ud ŷ − factor_d Σ_sd w ŷ in the coefficients and effects."""
        assert isinstance(self.fit, Regression)
        slopes, weights = self.fit.slopes(self.fitted, outcome), self.domains.expand(factors)
        sample = gradients(self.fitter.sample, slopes, self.domains, weights * self.weights)
        return [a - b for a, b in zip(self._gradients()[outcome], sample, strict=True)]

    @cached_property
    def _y(self) -> Floats:
        return np.column_stack([np.where(self.rows, y.values(), 0.0) for y in self.outcomes])

    @cached_property
    def _fitting_weights(self) -> Floats:
        assert isinstance(self.fitter, RegressionFitter)
        return self.fitter.fitting_weights(self.weights)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        assert isinstance(self.fit, Regression)
        return Sensitivity.of(self.fit, self.fitter.sample, self.fitted, self._fitting_weights)
