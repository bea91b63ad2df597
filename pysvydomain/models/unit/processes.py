"""Sets of random intercepts that are independent, or correlated over time or space."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.errors import SurveyError
from pysvydomain.models.newton import invert, is_positive_definite

MOST_CORRELATION = 0.999
# The range stays between these multiples of the shortest and of the longest distance.
_SHORTEST, _LONGEST = 0.05, 3.0
_MOST_T = 20.0
# The step of a difference quotient in θ.
_NUDGE = 1e-5
_MOST_VARIANCE = {"independent": [], "serial": [1 / 3], "spatial": [4.0]}


@dataclass(frozen=True, eq=False)
class Process:
    """`copies` independent series of effects, each with the correlations that `gaps` imply.

    The `kind` is "independent"; "serial", with correlation ρ^gap and the parameter ρ; or
    "spatial", with correlation exp(−gap/range) and the parameter log(range).
    """

    name: str
    kind: str
    gaps: Floats
    copies: int = 1

    @classmethod
    def independent(cls, name: str, count: int) -> "Process":
        """Uncorrelated effects."""
        return cls(name, "independent", np.zeros((1, 1)), count)

    @property
    def size(self) -> int:
        """The number of effects."""
        return self.copies * len(self.gaps)

    def bounds(self) -> list[tuple[float, float]]:
        """Of the correlation's parameter, if it has one."""
        if self.kind == "spatial":
            return [self._log_ranges]
        return [(-MOST_CORRELATION, MOST_CORRELATION)] if self.kind == "serial" else []

    @cached_property
    def _log_ranges(self) -> tuple[float, float]:
        """Distances that no map could show, such as travel times, allow only shorter ranges."""
        positive = self.gaps[self.gaps > 0]
        low, high = np.log(_SHORTEST * positive.min()), np.log(_LONGEST * positive.max())
        while high > low:
            try:
                np.linalg.cholesky(
                    np.exp(-self.gaps / np.exp(high)) + 1e-10 * np.eye(len(self.gaps))
                )
            except np.linalg.LinAlgError:
                high -= 0.25
            else:
                return low, high
        raise SurveyError(
            "distances= gives no valid correlation matrix at any range. Areas at distance zero "
            "from each other must be equally far from every other area."
        )

    def most_variances(self) -> list[float]:
        """Caps on the variances with which its estimated parameters enter an MSE.

        Where the data say almost nothing of a correlation, the linear approximation would let it
        stray far beyond ±1.
        """
        return [np.inf, *_MOST_VARIANCE[self.kind]]

    def starts(self) -> list[list[float]]:
        """Parameters to try first."""
        if self.kind == "spatial":
            typical = np.median(self.gaps[self.gaps > 0])
            return [
                [float(np.clip(np.log(typical * k), *self.bounds()[0]))] for k in (0.04, 0.2, 1)
            ]
        return [[-0.6], [0.1], [0.7]] if self.kind == "serial" else [[]]

    def correlations(self, parameters: Floats) -> list[Floats]:
        """The correlation matrix, and then its derivative in the parameter."""
        found: list[Floats] = [np.ones((1, 1))]
        if self.kind == "spatial":
            scaled = self.gaps * np.exp(-parameters[0])
            # Subnormal numbers would slow every product down.
            found = [np.exp(-scaled) * (scaled < 60)]
            found.append(found[0] * scaled)
        elif self.kind == "serial":
            rho = parameters[0]
            found = [rho**self.gaps, self.gaps * rho ** np.maximum(self.gaps - 1, 0)]
        return found if self.copies == 1 else [np.kron(np.eye(self.copies), each) for each in found]

    def components(self, variance: float, parameters: Floats) -> dict[str, float]:
        """By name. A serial variance is that of the innovations, as in an area-level model."""
        name = f"{self.name} variance"
        if self.kind == "spatial":
            return {name: variance, "spatial range": float(np.exp(parameters[0]) * (variance > 0))}
        if self.kind == "serial":
            rho = float(parameters[0]) if variance > 0 else 0.0
            return {name: variance * (1 - rho**2), f"{self.name} correlation": rho}
        return {name: variance}

    def at_limit(self, variance: float, parameters: Floats) -> list[str]:
        """The component, if any, that ended at a limit. The shortest range is independence."""
        names = list(self.components(variance, parameters))
        if variance == 0:
            return names[:1]
        ends = zip(parameters, self.bounds(), strict=True)
        return [
            names[1] for x, (low, high) in ends if x >= high or (x <= low and self.kind == "serial")
        ]


def minimize_deviance(
    deviance: Callable[[Floats], tuple[float, Floats]],
    processes: Sequence[Process],
    positive: bool,
    near: Floats | None,
) -> tuple[Floats, bool, int]:
    """θ, whether it is a minimum, and the search's evaluations. `deviance` gives its gradient too.

    For each process, θ holds a variance t, which is above zero if `positive`, and any parameter.
    """
    from scipy.optimize import Bounds, minimize

    limits = [[(1e-6 * positive, _MOST_T), *each.bounds()] for each in processes]
    low, high = np.concatenate(limits).T
    choices = itertools.product(*([[1.0, *start] for start in each.starts()] for each in processes))
    grid, is_variance = np.array([np.concatenate(each) for each in choices]), high == _MOST_T

    def descend(start: Floats, level: float) -> Any:
        def shifted(theta: Floats) -> tuple[float, Floats]:
            value, gradient = deviance(theta)
            return (value - level, gradient) if np.isfinite(value) else (1e30, np.zeros(len(theta)))

        options = {"ftol": 1e-13, "gtol": 1e-6 if near is None else 1e-3, "maxiter": 300}
        bounds = Bounds(low, high)
        return minimize(shifted, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)

    def is_flat(end: Any) -> bool:
        return bool(np.abs(np.clip(end.x - end.jac, low, high) - end.x).max() < 0.02)

    with np.errstate(all="ignore"):
        starts = grid if near is None else near[None]
        levels = np.nan_to_num([deviance(start)[0] for start in starts], nan=1e30)
        ends = [descend(starts[levels.argmin()], levels.min())]
        if not is_flat(ends[0]):
            ends.append(descend(ends[0].x, levels.min()))
        # A correlation has no slope at a zero variance or a tiny range, so a better peak may lie
        # elsewhere. The first fit always looks.
        if near is None or (ends[-1].x == low).any():
            ends += [descend(start, levels.min()) for start in grid[[0, -1]]]
    best = min(ends, key=lambda end: end.fun)
    found = is_flat(best) and best.fun < 1e30 and (best.x[is_variance] < _MOST_T).all()
    evaluations = len(starts) + sum(end.nfev for end in ends)
    if not found or near is not None:
        return best.x, bool(found), evaluations
    free = (low + _NUDGE < best.x) & (best.x < high - _NUDGE)
    with np.errstate(all="ignore"):
        theta = _polished(lambda theta: deviance(theta)[1], best.x, free)
    return np.clip(theta, low, high), True, evaluations


def _polished(gradient: Callable[[Floats], Floats], theta: Floats, free: Bools) -> Floats:
    """One Newton step in the `free` parameters, if it is short and flattens the deviance.

    The search stops where rounding hides the deviance's fall, with about half the digits right.
    """
    if not free.any():
        return theta
    slope, nudges = gradient(theta)[free], _NUDGE * np.eye(len(theta))[free]
    curvature = np.array([gradient(theta + nudge)[free] - slope for nudge in nudges]) / _NUDGE
    curvature = (curvature + curvature.T) / 2
    if not is_positive_definite(curvature):
        return theta
    moved = theta.copy()
    moved[free] -= invert(curvature) @ slope
    if np.abs(moved - theta).max() > 1e-3:
        return theta
    return moved if np.abs(gradient(moved)[free]).max() < np.abs(slope).max() else theta
