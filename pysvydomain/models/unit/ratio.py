"""The REML or ML estimate of λ = σu²/σe² in the nested-error model, for many responses at once.

With a = the areas' sizes and m = a/(1 + λa), the products [X y]′V⁻¹[X y] are those within areas
plus Σ m·[x̄ ȳ][x̄ ȳ]′. The search runs over t = log(1 + λ·mean(a)), in which the score is mild.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.models import thin

# The likelihood may have two peaks, so a grid picks the one to climb.
_GRID = np.array([0, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.3, 3, 4, 5, 6.5, 8, 11, 15, 20, 28, 45])
_MOST_STEPS = 80
_TOLERANCE = 1e-10
# The most numbers in a stack of p × p matrices.
_MOST_STACKED = 1_000_000


@dataclass(frozen=True, eq=False)
class AreaSums:
    """B responses: their area means (B × D), and x′y (B × p) and y′y (B) within areas."""

    means: Floats
    cross: Floats
    squares: Floats

    def __getitem__(self, chosen: slice) -> "AreaSums":
        return AreaSums(self.means[chosen], self.cross[chosen], self.squares[chosen])


@dataclass(frozen=True, eq=False)
class AreaMoments:
    """The covariates: the areas' sizes and means, and x′x within areas. No area is empty."""

    sizes: Floats
    means: Floats
    within: Floats

    @property
    def wide(self) -> bool:
        """Whether a p × p matrix for each area, or for each response, is too much to hold."""
        return len(self.within) >= thin.WIDE

    def runs(self, count: int) -> list[slice]:
        """Cut so many λ's or responses into runs whose p × p matrices can be held at once."""
        step = max(_MOST_STACKED // self.within.size, 1) if self.wide else count
        return [slice(start, start + step) for start in range(0, count, step)]

    @cached_property
    def _outer(self) -> Floats:
        return (self.means[:, :, None] * self.means[:, None]).reshape(len(self.means), -1)

    def between(self, weights: Floats) -> Floats:
        """Σ weight·x̄x̄′ for each row of weights."""
        if self.wide:
            return np.array([self.means.T * each @ self.means for each in weights])
        return (weights @ self._outer).reshape(len(weights), *self.within.shape)

    def precisions(self, ratios: Floats) -> Floats:
        """m for each λ."""
        return self.sizes / (1 + ratios[:, None] * self.sizes)

    def solve(self, sums: AreaSums, m: Floats) -> tuple[Floats, Floats, Floats]:
        """Generalized least squares: the inverse of X′V⁻¹X, β, and the residual sum of squares."""
        inverse, weighted = np.linalg.inv(self.within + self.between(m)), m * sums.means
        right = sums.cross + weighted @ self.means
        beta = np.einsum("bij,bj->bi", inverse, right)
        total = sums.squares + np.einsum("bd,bd->b", weighted, sums.means)
        return inverse, beta, total - (beta * right).sum(axis=1)


class Profile(Protocol):
    """The deviances of B responses as functions of λ alone, up to constants."""

    def deviances(self, grid: Floats) -> Floats:
        """Grid × B."""

    def slopes(self, ratios: Floats) -> Floats:
        """The derivative of each response's deviance at its own λ."""


@dataclass(frozen=True, eq=False)
class DirectProfile:
    """A `Profile` that solves for β at each λ."""

    x: AreaMoments
    sums: AreaSums
    degrees: int
    reml: bool

    def deviances(self, grid: Floats) -> Floats:
        """As in `Profile`."""
        return np.vstack([self._deviances(grid[run]) for run in self.x.runs(len(grid))])

    def slopes(self, ratios: Floats) -> Floats:
        """As in `Profile`."""
        x, m = self.x, self.x.precisions(ratios)
        inverse, beta, squares = x.solve(self.sums, m)
        scaled = m * (self.sums.means - beta @ x.means.T)
        found = m.sum(axis=1) - self.degrees * np.einsum("bd,bd->b", scaled, scaled) / squares
        if self.reml:
            found -= np.einsum("bij,bij->b", inverse, x.between(m * m))
        return found

    def _deviances(self, grid: Floats) -> Floats:
        x, sums, m = self.x, self.sums, self.x.precisions(grid)
        information = x.within + x.between(m)
        right = sums.cross + sums.means @ (m[:, :, None] * x.means)
        inverse = np.linalg.pinv(information, 1e-300, hermitian=True)
        squares = sums.squares + m @ (sums.means**2).T - (right @ inverse * right).sum(axis=2)
        shared = np.log(x.sizes / m).sum(axis=1) + self.reml * np.linalg.slogdet(information)[1]
        return self.degrees * np.log(squares) + shared[:, None]


def best_ratios(profile: Profile, unit: float, adjusted: bool) -> tuple[Floats, Bools, int]:
    """For each response λ and whether it was found, and the number of evaluations.

    `unit` is the areas' mean size. `adjusted` multiplies the likelihood by √λ, which keeps λ
    above zero (Chung et al. 2013).
    """

    def slope(t: Floats) -> Floats:
        """The deviance's derivative in t."""
        found = profile.slopes(np.expm1(t) / unit)
        if adjusted:
            found -= unit / np.expm1(t)
        return found * np.exp(t) / unit

    with np.errstate(all="ignore"):
        grid = np.expm1(_GRID) / unit
        deviances = profile.deviances(grid)
        deviances = np.where(np.isfinite(deviances), deviances, np.inf)
        best = (deviances - np.log(grid)[:, None] if adjusted else deviances).argmin(axis=0)
        low, high = _GRID[np.maximum(best - 1, 0)], _GRID[np.minimum(best + 1, len(_GRID) - 1)]
        t, before, old = _GRID[best], np.full(len(best), np.nan), np.full(len(best), np.nan)
        done, steps = np.zeros(len(best), dtype=bool), 0
        while not done.all() and steps < _MOST_STEPS:
            # Secant steps, with bisection where they leave the bracket.
            new, steps = slope(t), steps + 1
            low, high = np.where(new < 0, t, low), np.where(new < 0, high, t)
            secant = t - new * (t - before) / (new - old)
            target = np.where((secant >= low) & (secant <= high), secant, (low + high) / 2)
            target = np.where(done, t, target)
            done, before, old, t = np.abs(target - t) <= _TOLERANCE, t, new, target
    return np.expm1(t) / unit, done & (t < _GRID[-1] - 1e-6), len(_GRID) + steps
