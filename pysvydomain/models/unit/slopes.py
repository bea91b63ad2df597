"""Any of lme4's random terms as a `UnitModel`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, Ints, Matrix
from pysvydomain.models.basis import Basis
from pysvydomain.models.mixed.fit import MixedFit
from pysvydomain.models.mixed.linear import LinearMixedModel, ResponseSums
from pysvydomain.models.mixed.terms import Factor, RandomTerm
from pysvydomain.models.unit.blocks import MOST_IN_BLOCK, Blocks, Targets
from pysvydomain.models.unit.fit import Errors, Generators, UnitFit, effect_matrix, response_sums
from pysvydomain.models.unit.noise import NoiseSums, covariance_root


@dataclass(frozen=True, eq=False)
class NamedTerms:
    """Random terms with independent groups, and a name for each of their columns."""

    terms: Sequence[RandomTerm]
    names: Sequence[Sequence[str]]

    @cached_property
    def places(self) -> Ints:
        """The blocks: one for each group if the terms share their groups, and otherwise one."""
        shapes = [(term.groups.count, term.z.shape[1]) for term in self.terms]
        ends = np.cumsum([count * q for count, q in shapes])
        first = self.terms[0].groups
        if any(not np.array_equal(term.groups.codes, first.codes) for term in self.terms) or any(
            count != first.count for count, _ in shapes
        ):
            return np.arange(ends[-1])[None]
        parts = np.split(np.arange(ends[-1]), ends[:-1])
        return np.hstack([part.reshape(first.count, -1) for part in parts])

    @property
    def manageable(self) -> bool:
        """Whether a block is small enough to invert."""
        return self.places.shape[1] <= MOST_IN_BLOCK

    def in_block(self, covariances: Sequence[Floats]) -> Floats:
        """A block's covariance from those of the terms."""
        from scipy.linalg import block_diag

        copies = [np.eye(term.groups.count // len(self.places)) for term in self.terms]
        return block_diag(*map(np.kron, copies, covariances))

    def slopes(self) -> Floats:
        """Its derivative in each variance and covariance."""
        zeros, found = [np.zeros((term.z.shape[1],) * 2) for term in self.terms], []
        for place, term in enumerate(self.terms):
            for i, j in zip(*np.tril_indices(term.z.shape[1]), strict=True):
                if i == j or term.correlated:
                    entries = [each.copy() for each in zeros]
                    entries[place][i, j] = entries[place][j, i] = 1.0
                    found.append(self.in_block(entries))
        return np.array(found)

    def draw(self, fit: MixedFit, rng: np.random.Generator) -> list[Floats]:
        """New effects, groups × q for each term."""
        pairs = zip(fit.effects, fit.effect_covariances, strict=True)
        return [rng.standard_normal(old.shape) @ covariance_root(each).T for old, each in pairs]

    def describe(self, fit: MixedFit) -> UnitFit:
        """Name the variances and the correlations."""
        components: dict[str, float] = {}
        for term, names, each in zip(self.terms, self.names, fit.effect_covariances, strict=True):
            components |= {f"{name} variance": float(each[j, j]) for j, name in enumerate(names)}
            for i, j in itertools.combinations(range(len(names) * term.correlated), 2):
                scale = np.sqrt(each[i, i] * each[j, j])
                name = f"{names[i]}, {names[j]} correlation"
                components[name] = float(each[i, j] / scale) if scale else 0.0
        limits = [
            name
            for name, value in components.items()
            if (value == 0 if name.endswith("variance") else abs(value) > 1 - 1e-9)
        ]
        return UnitFit(
            fit.coefficients,
            fit.covariance,
            flatten(fit.effects),
            components,
            fit.residual_variance,
            fit.log_likelihood,
            fit.convergence.converged,
            fit.convergence.iterations,
            tuple(limits or ["covariance of the effects"]) if fit.singular else (),
            fit,
        )

    def shrinkage(self, fit: MixedFit, weights: Floats, loads: Matrix, own: Matrix) -> Floats:
        """As in `UnitModel`. Missing if crossed terms have too many effects."""
        if not self.manageable:
            return np.full(loads.shape[0], np.nan)
        nothing = np.empty((0, len(weights)))
        blocks = Blocks.of(effect_matrix(self.terms), nothing, weights, self.places)
        relative = self.in_block(fit.effect_covariances) / fit.residual_variance
        return blocks.shrinkage(relative, loads, own)


def flatten(effects: Sequence[Floats]) -> Floats:
    """The terms' effects in the order of `effect_matrix`."""
    return np.concatenate([each.ravel() for each in effects])


@dataclass(frozen=True, eq=False)
class RandomSlopes:
    """A linear mixed model, whose likelihood has weights with a mean of one."""

    model: LinearMixedModel
    named: NamedTerms
    method: str

    @property
    def basis(self) -> Basis:
        """Of X."""
        return self.model.basis

    def fit(self, y: Floats) -> UnitFit:
        """Fit a response."""
        fit = self.named.describe(self._fit_sums(self.model.sums(y), None))
        if self.method == "ML":
            return fit
        # REML's deviance has log|X′V⁻¹X| more than the full one, and p terms of log 2πσ² fewer.
        kept = ~self.basis.aliased
        surplus = np.linalg.slogdet(2 * np.pi * fit.covariance[np.ix_(kept, kept)])[1] / 2
        return replace(fit, log_likelihood=fit.log_likelihood - float(surplus))

    def refit(self, y: Floats, near: UnitFit) -> UnitFit:
        """The same, for a response like that of an earlier fit."""
        return self.named.describe(self._fit_sums(self.model.sums(y), near.state))

    def draw_effects(self, fit: UnitFit, rng: np.random.Generator) -> Floats:
        """New effects with the covariance of `fit`."""
        return flatten(self.named.draw(fit.state, rng))

    def simulate(self, fit: UnitFit, generators: Generators) -> list[Errors]:
        """Draw the sums of an unweighted sample with each generator, and fit them."""
        return [self._simulate(fit, rng) for rng in generators]

    def mse(self, fit: UnitFit, targets: Targets) -> tuple[Floats, Floats]:
        """By Prasad and Rao, for an unweighted fit."""
        model, named, variance = self.model, self.named, fit.residual_variance
        z = effect_matrix(named.terms)
        blocks = Blocks.of(z, model.columns, model.rows.weights, named.places)
        relative = named.in_block(fit.state.effect_covariances) / variance
        in_basis = replace(targets, x=targets.x @ self.basis.transform)
        return blocks.mse(relative, named.slopes(), variance, self.method != "ML", in_basis)

    def shrinkage(self, fit: UnitFit, loads: Matrix, own: Matrix) -> Floats:
        """As in `UnitModel`."""
        return self.named.shrinkage(fit.state, self.model.rows.weights, loads, own)

    def _fit_sums(self, sums: ResponseSums, start: MixedFit | None) -> MixedFit:
        reml, adjusted = self.method != "ML", self.method == "adjusted"
        return self.model.fit_sums(sums, reml=reml, adjusted=adjusted, start=start)

    @cached_property
    def _noise(self) -> NoiseSums:
        return NoiseSums.of(self.model.zz, self.model.za, self.model.aa, self.model.rows.count)

    def _simulate(self, fit: UnitFit, rng: np.random.Generator) -> Errors:
        model, effects = self.model, self.named.draw(fit.state, rng)
        widest, *others = (_in_own_columns(effects, factor) for factor in model.factors)
        shared, centre = flatten([*others, np.zeros(self.basis.rank)]), np.zeros(self.basis.rank)
        products, sd = (model.zz, model.za, model.aa), np.sqrt(fit.residual_variance)
        sums = response_sums(products, widest, shared, self._noise.draw([rng]), sd)
        refit = self._fit_sums(ResponseSums(centre, *sums), fit.state)
        errors = refit.coefficients, flatten(refit.effects) - flatten(effects)
        return errors if refit.convergence.converged else None


def _in_own_columns(effects: list[Floats], factor: Factor) -> Floats:
    """The sampled groups' effects, in the columns that the fit works with."""
    parts = [effects[i] @ np.linalg.pinv(to).T for i, to in factor.transforms.items()]
    return np.sum(parts, axis=0)[factor.sampled]
