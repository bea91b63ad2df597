"""What every kind of model supplies: a solution for any weights, and its scores."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.models.basis import Basis
from pysvydomain.models.newton import Convergence

# Under separation a coefficient keeps about 1e-12 of the information that its column would give.
_VANISHED = 1e8


@dataclass(frozen=True, eq=False)
class Solution:
    """The K coefficients that solve the weighted score equations, zero where they are aliased.

    Attributes
    ----------
    score_residuals : what `Likelihood.scores` needs of each row.
    transform : leads to the coefficients from those on orthonormal columns.
    total : the sum of the weights' sizes.
    heavy_tails : whether separated rows fade too slowly for the other coefficients to be trusted.
    """

    coefficients: Floats
    inverse_information: Floats
    score_residuals: Floats
    deviance: float
    convergence: Convergence
    basis: Basis
    transform: Floats
    total: float
    heavy_tails: bool = False

    @property
    def kept(self) -> Bools:
        """The coefficients that are not aliased."""
        return np.asarray(self.transform.any(axis=1))

    @property
    def unsettled(self) -> Bools:
        """The coefficients that separation drives to infinity, or all if the search failed."""
        if self.convergence.converged:
            return np.zeros(len(self.coefficients), dtype=bool)
        usual = (self.transform**2).sum(axis=1) / self.total
        lost = self.kept & ~(np.abs(np.diag(self.inverse_information)) < _VANISHED * usual)
        confined = self.convergence.separated and lost.any() and not self.heavy_tails
        return lost if confined else self.kept


class Likelihood(ABC):
    """A response and a model for it. Subclasses are frozen dataclasses, so that they pickle."""

    @property
    @abstractmethod
    def description(self) -> tuple[str, ...]:
        """The model's name, and further lines for the heading."""

    @abstractmethod
    def names(self, columns: list[str]) -> list[str]:
        """R's names of the coefficients, from those of the model matrix."""

    @abstractmethod
    def columns(self, count: int) -> Ints:
        """The column of the model matrix that each coefficient multiplies, or -1."""

    @abstractmethod
    def solve(
        self, x: Matrix, weights: Floats, offset: Floats | None, start: Floats | None = None
    ) -> Solution:
        """Fit the model to a dense or sparse model matrix."""

    @abstractmethod
    def scores(self, x: Matrix, residuals: Floats) -> Matrix:
        """The K × n scores, from a solution's `score_residuals`."""

    @abstractmethod
    def means(self, x: Floats, offset: Floats | None, beta: Floats) -> tuple[Floats, Floats]:
        """The m × n means or class probabilities, and their m × n × K derivatives."""

    @property
    def levels(self) -> tuple[str, ...]:
        """The classes that `means` gives a row for, if the response is categorical."""
        return ()

    @property
    def is_linear(self) -> bool:
        """Whether the fit is least squares."""
        return False

    def residual_df(self, design_df: float, rank: int) -> float:
        """The design's df less one for each column beyond the first (Korn and Graubard 1999)."""
        return design_df + 1 - rank
