"""Calibrating all columns of a matrix of shares at once, while its rows add up to 1.

The paper's alternating steps (section 4.2) minimize the convex function
Σ_k w_k log Σ_d g_kd exp(x_k′λ_d) − Σ_d λ_d′t_d. They crawl when α is small, so Newton's method is
used to reach the same limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.domain.splitting.quasi_newton import QuasiNewton
from pysvydomain.domain.splitting.shares import Shares

# Gaps are measured in standard deviations of a domain's mean. The search aims at the first.
WANTED, ALLOWED = 1e-11, 1e-8
MOST_STEPS, MOST_HALVINGS, MOST_GRADIENTS = 200, 30, 100
# The search gives up after this many steps that leave the worst gap nearly as it was.
PATIENCE = 12
# Damping in step with the worst gap keeps steps short where no solution exists.
DAMPING, LEAST_DAMPING = 0.05, 1e-13
# Below this gap, slow progress eases the damping.
NEAR = 1e-3
# Past this many multiplications the curvature is not formed, and conjugate gradients take over.
MOST_DIRECT = 3e8
# A large raking starts with cheaper steps, in single precision while the worst gap is above ROUGH.
MOST_CHEAP_STEPS, CHEAP_HALVINGS, CHEAP_PATIENCE, ROUGH = 60, 6, 4, 3e-5


@dataclass(frozen=True, eq=False)
class Raked:
    """Shares, each domain's totals less their estimates, and the function that is minimized."""

    shares: Shares
    gaps: Floats
    misfits: Floats
    objective: float
    log_sums: Floats

    @property
    def worst(self) -> float:
        """The largest gap, for a domain of one unit."""
        return float(self.misfits.max())

    @property
    def met(self) -> bool:
        """Whether every total is met."""
        return self.worst <= ALLOWED


def rake(start: Shares, weights: Floats, totals: Floats, sizes: Floats) -> Raked:
    """Meet the D × p totals of the standardized x, which must add up to the weights' own."""
    weighted = start.x * weights[:, None]

    def at(multipliers: Floats, rough: bool = False) -> Raked:
        shares = replace(start, multipliers=multipliers)
        reached, log_sums = shares.sums(weighted, rough)
        gaps, objective = totals - reached, float(weights @ log_sums - np.vdot(multipliers, totals))
        return Raked(shares, gaps, np.linalg.norm(gaps, axis=1) / sizes, objective, log_sums)

    now = at(start.multipliers) if _is_small(start) else _head_start(at, start, weights, sizes)
    least, idle, damping = now.worst, 0, DAMPING
    for _ in range(MOST_STEPS):
        if now.worst <= WANTED or idle >= (1 if now.met else PATIENCE):
            break
        change = _newton_step(now, weights, sizes * max(damping * now.worst, LEAST_DAMPING))
        for halvings in range(MOST_HALVINGS):  # noqa: B007
            trial = at(now.shares.multipliers + change)
            promised = float(np.vdot(now.gaps, change))
            # Near the solution the objective changes by less than its rounding error.
            if trial.objective <= now.objective - promised / 10 or trial.worst < 0.7 * least:
                break
            if now.met:
                return now
            change /= 2
        else:
            break
        # Where a domain's mean lies at the edge of the sample, its curvature shrinks with its gap,
        # and full damping would make the last stretch a crawl.
        if halvings:
            damping = min(10 * damping, DAMPING)
        elif now.worst / 2 < trial.worst < NEAR:
            damping /= 10
        now = trial
        least, idle = (now.worst, 0) if now.worst < 0.98 * least else (least, idle + 1)
    return now


def _is_small(shares: Shares) -> bool:
    unknowns = shares.multipliers.size
    return (len(shares.x) + unknowns) * unknowns**2 <= MOST_DIRECT


def _head_start(
    at: Callable[[Floats, bool], Raked], start: Shares, weights: Floats, sizes: Floats
) -> Raked:
    """Take cheap steps while they pay, which is usually to the end. The answer is never rough."""
    search, now, rough = QuasiNewton(start.x, weights), at(start.multipliers, True), True
    least, idle = now.worst, 0
    for _ in range(MOST_CHEAP_STEPS):
        if now.worst <= WANTED or idle >= CHEAP_PATIENCE:
            break
        ridge = sizes * max(DAMPING * now.worst, LEAST_DAMPING)
        change = search.step(now.shares, now.log_sums, now.gaps, ridge)
        roughly = rough and now.worst > ROUGH and not idle
        for _ in range(CHEAP_HALVINGS):
            trial = at(now.shares.multipliers + change, roughly)
            # The function is convex, so it has fallen if it still falls at the end of the step.
            slopes = float(np.vdot(now.gaps, change)), float(np.vdot(trial.gaps, change))
            fallen = trial.objective <= now.objective - slopes[0] / 10 or slopes[1] >= 0
            if fallen or trial.worst < 0.7 * least:
                break
            change /= 2
        else:
            break
        # The difference between a rough pass and a fine one is largely rounding error.
        if roughly == rough:
            search.learn(change, now.gaps - trial.gaps)
        now, rough = trial, roughly
        least, idle = (now.worst, 0) if now.worst < 0.9 * least else (least, idle + 1)
    return at(now.shares.multipliers, False) if rough else now


def _newton_step(now: Raked, weights: Floats, ridge: Floats) -> Floats:
    shares, gaps = now.shares, now.gaps
    if _is_small(shares):
        from scipy.linalg import lu_factor, lu_solve

        matrix = shares.curvature(weights)
        matrix[np.diag_indices_from(matrix)] += np.repeat(ridge, gaps.shape[1])
        factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
        return lu_solve(factors, gaps.ravel()).reshape(gaps.shape)
    blocks = shares.own_curvatures(np.abs(weights)) + ridge[:, None, None] * np.eye(gaps.shape[1])
    inverses = np.linalg.inv(blocks)
    change, rest = np.zeros_like(gaps), gaps.copy()
    direction = np.einsum("dij,dj->di", inverses, rest)
    size = first = np.vdot(rest, direction)
    for _ in range(MOST_GRADIENTS):
        bent = shares.curvature_times(direction, weights) + ridge[:, None] * direction
        if (bend := np.vdot(direction, bent)) <= 0:
            return change if change.any() else direction
        change += size / bend * direction
        rest -= size / bend * bent
        scaled = np.einsum("dij,dj->di", inverses, rest)
        size, before = np.vdot(rest, scaled), size
        if size <= first * np.clip(now.worst, 1e-6, 1e-2):
            break
        direction = scaled + size / before * direction
    return change
