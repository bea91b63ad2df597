"""The three models of P(y ≤ t | x) in Lehtonen and Veijanen (2009), section 4.3.2."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.assisting.regression import Regression, RegressionFitter, regression_fitter
from pysvydomain.domain.assisting.rows import ModelTerms
from pysvydomain.domain.assisting.units import Reader, Units
from pysvydomain.domain.known.cells import Batch
from pysvydomain.errors import ConvergenceError
from pysvydomain.groups import Groups

# A unit's own residual takes its prediction to its value, but for rounding of this relative size.
_ROUNDING = 1e-10


class Form(ABC):
    """A model of the probabilities that a unit lies at or below each of G rising `cuts`."""

    def __init__(self, terms: ModelTerms, y: Outcome, cuts: Floats) -> None:
        self.terms, self.y, self.cuts = terms, y, cuts
        self.units = Units.of(terms, 1, linear=False)

    @abstractmethod
    def fit(self, weights: Floats, start: Any = None) -> Any:
        """Fit the model. `start`, a fit under similar weights, only saves time."""

    @abstractmethod
    def regressions(self, fit: Any) -> list[Regression]:
        """The regressions that make up a fit."""

    @abstractmethod
    def in_sample(self, fit: Any, cut: int) -> Floats:
        """The probability of each sampled row at one cut."""

    @abstractmethod
    def in_population(self, fits: Sequence[Any]) -> Floats:
        """The fits × G × D sums of the probabilities. NaN where the model has no prediction."""

    def _failure(self) -> ConvergenceError:
        return ConvergenceError(
            f"The model of {self.y.name} did not converge. Use fewer terms or another method=, "
            "and look for extreme covariates and for negative weights."
        )


class Logistic(Form):
    """A logistic regression of I(y ≤ t) at each cut. A fit lists them, or a constant 0 or 1.

    On a grid, a few cuts with no fit may borrow the nearest one: any probabilities leave a GREG
    estimate nearly unbiased.
    """

    def __init__(self, terms: ModelTerms, y: Outcome, cuts: Floats, on_grid: bool) -> None:
        super().__init__(terms, y, cuts)
        self._most_borrowed = len(cuts) // 5 if on_grid else 0
        self._values = y.values()
        self._fitter = regression_fitter(
            terms, [Outcome(y.name, 0 * self._values, y.missing)], "binomial", None
        )

    def fit(self, weights: Floats, start: Any = None) -> list[Regression | float]:
        taking_part = self._values[self._fitter.fitting_weights(weights) != 0]
        fits: list[Regression | float] = []
        for g, cut in enumerate(self.cuts):
            if (below := taking_part <= cut).all() or not below.any():
                fits.append(float(below.any()))
                continue
            near = None if start is None else start[g]
            if not isinstance(near, Regression) or near.convergence.separated:
                near = None
            fitter = replace(self._fitter, y=(self._values <= cut).astype(float))
            fits.append(fitter.fit(weights, near))
        failed = np.array([isinstance(fit, Regression) and not fit.usable for fit in fits])
        if failed.sum() > self._most_borrowed:
            raise self._failure()
        usable = np.flatnonzero(~failed)
        return [fits[usable[np.abs(usable - g).argmin()]] for g in range(len(fits))]

    def regressions(self, fit: Any) -> list[Regression]:
        return [each for each in fit if isinstance(each, Regression)]

    def in_sample(self, fit: Any, cut: int) -> Floats:
        if isinstance(fit[cut], Regression):
            return self._fitter.fitted(fit[cut])[:, 0]
        return np.full(len(self._values), fit[cut])

    def in_population(self, fits: Sequence[Any]) -> Floats:
        sums = iter(self.units.totals([each for fit in fits for each in self.regressions(fit)]))
        sizes = self.terms.frame.problem.require_sizes("A distribution function")
        return np.array(
            [
                [next(sums)[:, 0] if isinstance(each, Regression) else each * sizes for each in fit]
                for fit in fits
            ]
        )


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A regression, its sample's predictions, and the distribution function of its errors.

    `shares[i]` is the probability of the i smallest `errors`.
    """

    regression: Regression
    fitted: Floats
    errors: Floats
    shares: Floats

    def at_most(self, room: Floats) -> Floats:
        """The probability of an error no larger than each number."""
        return self.shares[np.searchsorted(self.errors, room, side="right")]


class Linear(Form):
    """A linear model of y on some `scale`. Its errors are the sample's residuals, or else zero."""

    def __init__(
        self,
        terms: ModelTerms,
        y: Outcome,
        cuts: Floats,
        scale: Callable[[Floats], Floats],
        with_residuals: bool,
    ) -> None:
        super().__init__(terms, y, cuts)
        values = np.zeros(len(terms.rows))
        values[terms.rows] = scale(y.values()[terms.rows])
        outcome = Outcome(y.name, values, y.missing)
        self._fitter: RegressionFitter = regression_fitter(terms, [outcome], "gaussian", None)
        self._with_residuals = with_residuals
        scaled = scale(cuts)
        beyond = np.where(cuts < y.values()[terms.rows].min(), -np.inf, np.inf)
        self._limits = np.where(np.isnan(scaled), beyond, scaled) + _ROUNDING * np.abs(values).max()

    def fit(self, weights: Floats, start: Any = None) -> LinearFit:
        regression = self._fitter.fit(weights, start and start.regression)
        if not regression.usable:
            raise self._failure()
        fitted, rows = self._fitter.fitted(regression)[:, 0], self.terms.rows
        if not self._with_residuals:
            return LinearFit(regression, fitted, np.zeros(1), np.array([0.0, 1.0]))
        errors = (self._fitter.y - fitted)[rows]
        order = np.argsort(errors)
        sums = np.concatenate([[0.0], np.cumsum(weights[rows][order])])
        return LinearFit(regression, fitted, errors[order], sums / sums[-1])

    def regressions(self, fit: Any) -> list[Regression]:
        return [fit.regression]

    def in_sample(self, fit: Any, cut: int) -> Floats:
        return fit.at_most(self._limits[cut] - fit.fitted)

    def in_population(self, fits: Sequence[Any]) -> Floats:
        reader = self.units.reader
        return self.units.cells.reduce(partial(_shares, reader, fits, self._limits), reader.columns)


def _shares(reader: Reader, fits: Sequence[LinearFit], limits: Floats, batch: Batch) -> Floats:
    rows, domains = reader.rows(batch), batch.within(reader.domains)
    sums = np.zeros((len(fits), len(limits), domains.count))
    for table, fit in zip(sums, fits, strict=True):
        predicted = fit.regression.predict(rows)[:, 0]
        # Searching is several times as fast for numbers that come in order.
        order = np.argsort(-predicted)
        predicted, counts = predicted[order], batch.counts[order]
        groups = Groups(domains.codes[order], domains.count)
        for row, limit in zip(table, limits, strict=True):
            row += groups.sum(fit.at_most(limit - predicted), counts)
        table[:, groups.any(np.isnan(predicted))] = np.nan
    return sums
