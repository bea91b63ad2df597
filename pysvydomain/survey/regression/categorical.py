"""The likelihoods of ordered and unordered categories."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, Ints, Matrix, hstack, scale_rows
from pysvydomain.errors import SurveyError, counted, listing
from pysvydomain.formula import Factor, Variable
from pysvydomain.models.latent import LATENT
from pysvydomain.models.multinomial import class_probabilities, fit_multinomial
from pysvydomain.models.ordinal import fit_ordinal
from pysvydomain.models.rows import linear_predictor
from pysvydomain.survey.regression.data import ModelData
from pysvydomain.survey.regression.likelihood import Likelihood, Solution


def read_classes(data: ModelData, outcomes: dict[str, Variable], fewest: int) -> Factor:
    """The response, with the levels that occur in the model's rows."""
    (name, y), *others = outcomes.items()
    if others or not isinstance(y, Factor):
        raise SurveyError(
            f"The response must be one categorical variable, not {listing(outcomes)}. If numbers "
            f"stand for its categories, write factor({name})."
        )
    y = y.drop_unused(data.used)
    if len(y.levels) < fewest:
        raise SurveyError(
            f"The response {name!r} has {counted(len(y.levels), 'level')} in the model's rows, "
            f'but {fewest} or more are needed. For two, use svyglm with family="binomial".'
        )
    return y


@dataclass(frozen=True, eq=False)
class Ordinal(Likelihood):
    """P(Y ≤ k) = F(ζ_k − x′β). The slopes come first, and the cut points replace the intercept."""

    y: Factor
    method: str

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(self.y.labels)

    @property
    def description(self) -> tuple[str, ...]:
        return (f"Ordinal {self.method} regression", f"Levels: {' < '.join(self.levels)}")

    def names(self, columns: list[str]) -> list[str]:
        return columns[1:] + [
            f"{a}|{b}" for a, b in zip(self.levels, self.levels[1:], strict=False)
        ]

    def columns(self, count: int) -> Ints:
        return np.r_[1:count, np.full(len(self.levels) - 1, -1)]

    def solve(
        self, x: Matrix, weights: Floats, offset: Floats | None, start: Floats | None = None
    ) -> Solution:
        law = LATENT[self.method]
        fit = fit_ordinal(
            x, self.y.codes, weights, len(self.levels), law, offset=offset, start=start
        )
        return Solution(
            fit.coefficients,
            fit.inverse_information,
            fit.score_residuals,
            fit.deviance,
            fit.convergence,
            fit.basis,
            fit.transform,
            float(np.abs(weights).sum()),
            heavy_tails=self.method == "cauchit",
        )

    def scores(self, x: Matrix, residuals: Floats) -> Matrix:
        return hstack([scale_rows(x[:, 1:], residuals[:, 0]), residuals[:, 1:]]).T

    def means(self, x: Floats, offset: Floats | None, beta: Floats) -> tuple[Floats, Floats]:
        law, slopes = LATENT[self.method], x.shape[1] - 1
        limits = beta[slopes:, None] - linear_predictor(x[:, 1:], beta[:slopes], offset)
        ends = np.full((1, len(x)), np.inf)
        means = law.between(np.vstack([-ends, limits]), np.vstack([limits, ends]))
        cumulative = np.zeros((len(limits) + 2, len(x), len(beta)))
        for k, density in enumerate(law.density(limits)):
            cumulative[k + 1, :, :slopes] = -density[:, None] * x[:, 1:]
            cumulative[k + 1, :, slopes + k] = density
        return means, np.diff(cumulative, axis=0)


@dataclass(frozen=True, eq=False)
class Multinomial(Likelihood):
    """log(P(Y = k) / P(Y = first)) = x′β_k, with the columns varying fastest."""

    y: Factor

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(self.y.labels)

    @property
    def description(self) -> tuple[str, ...]:
        return ("Multinomial logistic regression", f"Log odds against {self.levels[0]!r}")

    def names(self, columns: list[str]) -> list[str]:
        return [f"{level}:{column}" for level in self.levels[1:] for column in columns]

    def columns(self, count: int) -> Ints:
        return np.tile(np.arange(count), len(self.levels) - 1)

    def solve(
        self, x: Matrix, weights: Floats, offset: Floats | None, start: Floats | None = None
    ) -> Solution:
        if offset is not None:
            raise SurveyError(
                "A multinomial model takes no offset, nor a likelihood ratio test of null= values "
                'other than zero. Drop the offset, or use method="Wald".'
            )
        others = len(self.levels) - 1
        start = None if start is None else start.reshape(others, -1).T
        fit = fit_multinomial(x, self.y.codes, weights, others + 1, start=start)
        return Solution(
            fit.coefficients.T.ravel(),
            fit.inverse_information,
            fit.score_residuals,
            fit.deviance,
            fit.convergence,
            fit.basis,
            np.kron(np.eye(others), fit.basis.transform),
            float(np.abs(weights).sum()),
        )

    def scores(self, x: Matrix, residuals: Floats) -> Matrix:
        return hstack([scale_rows(x, column) for column in residuals.T]).T

    def means(self, x: Floats, offset: Floats | None, beta: Floats) -> tuple[Floats, Floats]:
        count = len(self.levels)
        means = class_probabilities(x @ beta.reshape(count - 1, -1).T).T
        by_logit = means[:, :, None] * (np.eye(count)[:, None, 1:] - means[1:].T)
        return means, (by_logit[..., None] * x[:, None, :]).reshape(count, len(x), len(beta))
