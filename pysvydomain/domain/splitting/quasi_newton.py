"""Steps for a large raking that take one pass over the shares each, where Newton's take several."""

from dataclasses import replace

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.domain.splitting.shares import Shares
from pysvydomain.groups import Groups

# The curvature is estimated from about this many rows, and anew after a move of this length.
SAMPLED_ROWS, STALE = 8_000, 0.3


class QuasiNewton:
    """Limited-memory BFGS, which starts from an estimate of each domain's own curvature."""

    def __init__(self, x: Floats, weights: Floats) -> None:
        self.weights = np.abs(weights)
        # Rows are drawn by their leverage, so that no rare kind of row is missed.
        sizes = self.weights * np.einsum("ij,ij->i", x, x)
        chances = np.minimum(SAMPLED_ROWS * sizes / sizes.sum(), 1.0)
        self.rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chances)), prepend=0.0))
        self.drawn_weights = self.weights[self.rows] / chances[self.rows]
        self.history: list[tuple[Floats, Floats]] = []
        self.moved = np.inf

    def step(self, shares: Shares, log_sums: Floats, gaps: Floats, ridge: Floats) -> Floats:
        """The change of the multipliers that should close the gaps."""
        if self.moved > STALE:
            blocks = self._own_curvatures(shares, log_sums)
            self.inverses = np.linalg.inv(blocks + ridge[:, None, None] * np.eye(gaps.shape[1]))
            self.history, self.moved = [], 0.0
        change, parts = gaps.copy(), []
        for move, closed in reversed(self.history):
            parts.append(np.vdot(move, change) / np.vdot(move, closed))
            change -= parts[-1] * closed
        change = np.einsum("dij,dj->di", self.inverses, change)
        for (move, closed), part in zip(self.history, reversed(parts), strict=True):
            change += (part - np.vdot(closed, change) / np.vdot(move, closed)) * move
        return change

    def learn(self, move: Floats, closed: Floats) -> None:
        """Take note of a change of the multipliers, and of how much it took off the gaps."""
        self.moved += np.linalg.norm(move, axis=1).max()
        if np.vdot(move, closed) > 0:
            self.history.append((move, closed))

    def _own_curvatures(self, shares: Shares, log_sums: Floats) -> Floats:
        """Σ w c (1 − c) x x′, from all of a domain's own rows and from a sample of the others."""
        rows, x, domains = self.rows, shares.x, shares.domains
        count, p = shares.multipliers.shape
        drawn = replace(
            shares,
            x=x[rows],
            domains=Groups(domains.codes[rows], count),
            own=None if shares.own is None else shares.own[rows],
        )
        blocks = drawn.own_curvatures(self.drawn_weights)
        if shares.own is None:
            return blocks

        def spread(logs: Floats) -> Floats:
            own = np.exp(np.minimum(logs, 0.0))
            return own * (1 - own)

        # The drawn rows have stood in for their own domains too, where all rows now replace them.
        weights = self.weights * spread(shares.own_logits() - log_sums)
        weights[rows] -= self.drawn_weights * spread(drawn.log_own())
        return blocks + (domains.blocks(x * weights[:, None]).T @ x).reshape(count, p, p)
