"""The unit-level model with effects correlated over time or space (Saei and Chambers 2003)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, Ints, Matrix
from pysvydomain.models.basis import Basis
from pysvydomain.models.thin import Columns
from pysvydomain.models.unit.blocks import Blocks, Targets, summed_products
from pysvydomain.models.unit.fit import Errors, Generators, UnitFit, response_sums
from pysvydomain.models.unit.noise import covariance_root
from pysvydomain.models.unit.processes import Process, minimize_deviance

# Z′Wy by block, Q′Wy and y′Wy.
Sums = tuple[Floats, Floats, float]


@dataclass(frozen=True, eq=False)
class _State:
    theta: Floats
    covariance: Floats  # of a block

    @cached_property
    def root(self) -> Floats:
        return covariance_root(self.covariance)


@dataclass(frozen=True, eq=False)
class CorrelatedEffects:
    """Each block has the effects of the `processes` in turn.

    For each of them θ holds t, where the variance over σ² is (exp(t) − 1)/`unit`, and then the
    parameter of its correlation. The weights have a mean of one.
    """

    basis: Basis
    columns: Columns  # Q′
    z: Matrix
    weights: Floats
    blocks: Blocks
    processes: Sequence[Process]
    method: str

    @classmethod
    def of(
        cls,
        x: Matrix,
        z: Matrix,
        weights: Floats,
        places: Ints,
        processes: Sequence[Process],
        method: str,
    ) -> "CorrelatedEffects":
        """Build the cross-products."""
        basis = Basis.of(x, weights)
        q = basis.factored(x)
        return cls(basis, q, z, weights, Blocks.of(z, q, weights, places), processes, method)

    def fit(self, y: Floats) -> UnitFit:
        """Fit a response."""
        return self.refit(y, None)

    def refit(self, y: Floats, near: UnitFit | None) -> UnitFit:
        """The same, with the search also tried from an earlier fit."""
        centre = self.columns @ (self.weights * y) / len(y)
        residuals = y - centre @ self.columns
        weighted = self.weights * residuals
        sums = (
            (weighted @ self.z)[self.blocks.places],
            self.columns @ weighted,
            float(weighted @ residuals),
        )
        return self._fit_sums(sums, centre, near)

    def draw_effects(self, fit: UnitFit, rng: np.random.Generator) -> Floats:
        """New effects with the covariance of `fit`."""
        return self.blocks.flat(rng.standard_normal(self.blocks.places.shape) @ fit.state.root.T)

    def simulate(self, fit: UnitFit, generators: Generators) -> list[Errors]:
        """Draw the sums of an unweighted sample with each generator, and fit them."""
        blocks, zero, sd = self.blocks, np.zeros(self.basis.rank), np.sqrt(fit.residual_variance)
        found: list[Errors] = []
        for rng in generators:
            effects, noise = self.draw_effects(fit, rng), blocks.noise.draw([rng])
            products = blocks.zz, blocks.zq, blocks.qq
            sums = response_sums(products, effects[blocks.places], zero, noise, sd)
            refit = self._fit_sums(sums, zero, fit)
            found.append((refit.coefficients, refit.effects - effects) if refit.converged else None)
        return found

    def mse(self, fit: UnitFit, targets: Targets) -> tuple[Floats, Floats]:
        """By Prasad and Rao, for an unweighted fit."""
        relative, slopes = self._covariance(fit.state.theta)
        in_basis = replace(targets, x=targets.x @ self.basis.transform)
        caps = np.concatenate([each.most_variances() for each in self.processes])
        reml = self.method != "ML"
        return self.blocks.mse(relative, slopes, fit.residual_variance, reml, in_basis, caps)

    def shrinkage(self, fit: UnitFit, loads: Matrix, own: Matrix) -> Floats:
        """As in `UnitModel`."""
        return self.blocks.shrinkage(self._covariance(fit.state.theta)[0], loads, own)

    @cached_property
    def _unit(self) -> float:
        sizes = np.einsum("kii->ki", self.blocks.zz)
        return float(np.median(sizes[sizes > 0]))

    @cached_property
    def _firsts(self) -> Ints:
        """Where each process starts in θ."""
        return np.cumsum([0, *(1 + (each.kind != "independent") for each in self.processes[:-1])])

    def _parts(self, theta: Floats) -> list[tuple[Process, float, Floats]]:
        parts = zip(self.processes, np.split(theta, self._firsts[1:]), strict=True)
        return [(process, float(np.expm1(own[0]) / self._unit), own[1:]) for process, own in parts]

    def _covariance(self, theta: Floats) -> tuple[Floats, Floats]:
        """Γ, and its derivatives in θ."""
        m, start = self.blocks.places.shape[1], 0
        relative, slopes = np.zeros((m, m)), np.zeros((len(theta), m, m))
        for first, (process, ratio, parameters) in zip(
            self._firsts, self._parts(theta), strict=True
        ):
            span, start = slice(start, start + process.size), start + process.size
            correlation, *turn = process.correlations(parameters)
            relative[span, span] = ratio * correlation
            slopes[first, span, span] = (ratio + 1 / self._unit) * correlation
            if turn:
                slopes[first + 1, span, span] = ratio * turn[0]
        return relative, slopes

    def _profile(self, theta: Floats, sums: Sums) -> tuple[float, Floats, tuple[Any, ...]]:
        """The deviance with β and σ² profiled out, its gradient, and the estimates."""
        blocks, (zy, qy, yy), reml = self.blocks, sums, self.method != "ML"
        relative, slopes = self._covariance(theta)
        inner = blocks.zz @ relative + np.eye(len(relative))
        t, determinant = np.linalg.inv(inner), np.linalg.slogdet(inner)[1].sum()
        tq, ty = t @ blocks.zq, (t @ zy[:, :, None])[:, :, 0]
        information = blocks.qq - summed_products(blocks.zq, relative @ tq)
        right = qy - summed_products(blocks.zq, ty @ relative)
        inverse = np.linalg.inv(information)
        beta, degrees = inverse @ right, blocks.rows - reml * len(inverse)
        variance = (yy - (zy * (ty @ relative)).sum() - beta @ right) / degrees
        scores = ty - tq @ beta
        deviance = degrees * np.log(variance) + determinant
        full = blocks.rows * np.log(2 * np.pi * variance) + degrees + determinant
        by_entry = (t @ blocks.zz).sum(axis=0) - scores.T @ scores / variance
        if reml:
            deviance += np.linalg.slogdet(information)[1]
            by_entry -= np.tensordot(tq @ inverse, tq, axes=([0, 2], [0, 2]))
        gradient = slopes.reshape(len(theta), -1) @ by_entry.ravel()
        if self.method == "adjusted":
            deviance -= np.log(np.expm1(theta[self._firsts])).sum()
            gradient[self._firsts] += 1 / np.expm1(-theta[self._firsts])
        return deviance, gradient, (beta, inverse, variance, relative, scores, full)

    def _fit_sums(self, sums: Sums, centre: Floats, near: UnitFit | None) -> UnitFit:
        theta, converged, evaluations = minimize_deviance(
            lambda theta: self._profile(theta, sums)[:2],
            self.processes,
            self.method == "adjusted",
            None if near is None else near.state.theta,
        )
        beta, inverse, variance, relative, scores, deviance = self._profile(theta, sums)[2]
        parts, transform = self._parts(theta), self.basis.transform
        named = [process.components(ratio * variance, own) for process, ratio, own in parts]
        return UnitFit(
            transform @ (centre + beta),
            variance * transform @ inverse @ transform.T,
            self.blocks.flat(scores @ relative),
            {name: float(value) for each in named for name, value in each.items()},
            float(variance),
            -float(deviance) / 2,
            converged,
            evaluations,
            tuple(name for process, ratio, own in parts for name in process.at_limit(ratio, own)),
            _State(theta, variance * relative),
        )
