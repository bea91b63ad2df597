"""The n × D matrices Q and C in factored form. Only a block of their rows exists at a time.

Raking the columns on x and the rows on 1 in turn (section 4.2) only ever multiplies an entry by
exp(x_k′λ_d) and by a factor for its row. So each row of the limit is a softmax over the domains.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.domain.splitting.kernel import BLOCK_ENTRIES, LOG_ZERO, Kernel, in_parts, steps
from pysvydomain.groups import Groups

# OpenBLAS shares out any larger product between threads, which costs these thin ones dearly.
UNTHREADED_PRODUCT = 500_000
SAFE_EXPONENTS: dict[type, float] = {np.float64: 300, np.float32: 50}

_Unscaled = Iterator[tuple[slice, Floats, Floats, Any]]


@dataclass(frozen=True, eq=False)
class Shares:
    """Entry (k, d) is proportional to exp(x_k′λ_d + base_d), and each row adds up to 1.

    In the row's own domain, `own` takes the place of `base`, if it is given.
    """

    x: Floats
    domains: Groups
    multipliers: Floats
    base: Floats
    own: Floats | None = None

    @classmethod
    def proportional(cls, x: Floats, domains: Groups, sizes: Floats) -> "Shares":
        """The start of Q, with N_d / N in every row."""
        return cls(x, domains, np.zeros((domains.count, x.shape[1])), np.log(sizes / sizes.sum()))

    def blended(self, alpha: Floats) -> "Shares":
        """From Q to G = α_d q_kd + (1 − α_d) 1{k in d} (section 5), with its rows scaled to 1."""
        with np.errstate(divide="ignore"):
            base, rest = self.base + np.log(alpha), self.base + np.log1p(-alpha)
        own = np.logaddexp(self.domains.expand(base), self.domains.expand(rest) - self.log_own())
        return replace(self, base=base, own=own)

    def own_logits(self) -> Floats:
        """Each row's logit in its own domain. That of a row in none means nothing."""
        slopes = np.einsum("ij,ij->i", self.x, self.multipliers.take(self.domains.codes, axis=0))
        return slopes + (self.domains.expand(self.base) if self.own is None else self.own)

    def log_own(self) -> Floats:
        """The log of each row's share in its own domain, or 0 if it has none."""
        return np.where(self.domains.inside, self.own_logits() - self._log_sums, 0.0)

    def kernel(self) -> Kernel:
        """The same shares with the rows' sums worked out, which makes each further pass cheap."""
        ones = np.ones(len(self.x))
        return Kernel(
            np.column_stack([self.x, ones, -self._log_sums]),
            np.column_stack([self._coefficients(), np.ones(self.domains.count)]),
            self.domains.codes,
            np.exp(self.log_own()) * self.domains.inside,
        )

    def blocks(self, entries: int = BLOCK_ENTRIES) -> Iterator[tuple[slice, Floats]]:
        """Some rows and their shares."""
        for rows, block, sums, _ in self._unscaled(entries)(slice(0, len(self.x))):
            block *= 1 / sums
            yield rows, block.T

    def sums(self, values: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """Σ c_kd v_k as domains × columns, and the log of what each row was divided by.

        `rough` halves the time by working in single precision.
        """
        kind = np.float32 if rough else np.float64
        width = min(max(self.x.shape[1] + 1, values.shape[1], 4), 20)
        unscaled = self._unscaled(UNTHREADED_PRODUCT // width, kind)
        values, log_sums = values.astype(kind, copy=False), np.empty(len(values))

        def of(run: slice) -> Floats:
            found = np.zeros((self.domains.count, values.shape[1]))
            for rows, block, sums, shift in unscaled(run):
                found += block @ (values[rows] / sums[:, None])
                log_sums[rows] = np.log(sums, dtype=float) + shift
            return found

        first, *others = in_parts(of, len(self.x), self.domains.count)
        if not rough:
            vars(self)["_log_sums"] = log_sums
        return sum(others, first), log_sums

    def totals(self, values: Floats, weights: Floats) -> Floats:
        """Domains × columns: Σ w_k c_kd y_k (eq. 4.3 and 5.1)."""
        return self.sums(values * weights[:, None])[0]

    @cached_property
    def _log_sums(self) -> Floats:
        return self.sums(self.x[:, :0])[1]

    def _coefficients(self) -> Floats:
        return np.column_stack([self.multipliers, np.maximum(self.base, LOG_ZERO)])

    def _unscaled(self, entries: int, kind: type = np.float64) -> Callable[[slice], _Unscaled]:
        """For a run of rows: blocks of exponentials as domains × rows, their sums and shifts."""
        count, p = self.multipliers.shape
        coefficients: Floats = self._coefficients().astype(kind)
        ones: Floats = np.ones(count, kind)
        x: Floats = np.ones((p + 1, len(self.x)), kind)
        x[:p] = self.x.T
        own = None if self.own is None else self.own_logits()
        # Unless an exponential can overflow or vanish, the logits need no shifting.
        reach = np.abs(x[:p]).max(axis=1, initial=0.0) @ np.abs(self.multipliers).T
        constants = max(np.abs(self.base).max(), 0.0 if own is None else np.abs(own).max())
        moderate = reach.max() + constants < SAFE_EXPONENTS[kind]

        def blocks(run: slice) -> _Unscaled:
            for rows in steps(run, entries // count):
                logits = coefficients @ x[:, rows]
                if own is not None:
                    inside = np.flatnonzero(self.domains.inside[rows])
                    logits[self.domains.codes[rows][inside], inside] = own[rows][inside]
                shift = 0.0 if moderate else logits.max(axis=0)
                if not moderate:
                    logits -= shift
                np.exp(logits, out=logits)
                yield rows, logits, ones @ logits, shift

        return blocks

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Shares, (self.x, self.domains, self.multipliers, self.base, self.own)

    def curvature(self, weights: Floats) -> Floats:
        """The Dp × Dp derivative of the columns' totals of x in the multipliers."""
        from scipy.linalg.blas import dsyrk

        count, p = self.multipliers.shape
        matrix = np.zeros((count * p, count * p), order="F")
        for rows, shares in self.blocks(20 * BLOCK_ENTRIES // p):
            for sign in (1.0, -1.0):
                if (kept := sign * weights[rows] > 0).any():
                    x = self.x[rows][kept] * np.sqrt(sign * weights[rows][kept, None])
                    wide = (shares[kept][:, :, None] * x[:, None, :]).reshape(len(x), -1)
                    matrix = dsyrk(-sign, wide.T, 1.0, matrix, overwrite_c=True)
        matrix += np.triu(matrix, 1).T
        each = np.arange(count)
        matrix.T.reshape(count, p, count, p)[each, :, each, :] = self.own_curvatures(weights)
        return matrix

    def own_curvatures(self, weights: Floats) -> Floats:
        """The p × p blocks on its diagonal: Σ w c (1 − c) x x′."""
        count, p = self.multipliers.shape
        left, right = np.triu_indices(p)
        sums = np.zeros((count, len(left)))
        for rows, shares in self.blocks():
            x = self.x[rows]
            sums += (shares * (1 - shares)).T @ (x[:, left] * x[:, right] * weights[rows, None])
        blocks = np.empty((count, p, p))
        blocks[:, left, right] = blocks[:, right, left] = sums
        return blocks

    def curvature_times(self, change: Floats, weights: Floats) -> Floats:
        """The curvature times a D × p change of the multipliers, without forming it."""
        product = np.zeros_like(change)
        for rows, shares in self.blocks():
            moves = self.x[rows] @ change.T
            moves -= np.einsum("ij,ij->i", shares, moves)[:, None]
            moves *= shares
            product += moves.T @ (self.x[rows] * weights[rows, None])
        return product
