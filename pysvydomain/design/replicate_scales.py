"""The multipliers of the squared deviations that each type of supplied replicates implies."""

from numbers import Real
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.errors import DesignError, match_choice, warn

TYPES = (
    "BRR", "Fay", "JK1", "JKn", "bootstrap", "ACS", "successive-difference", "JK2", "other",
)  # fmt: skip


def multipliers(
    kind: str,
    matrix: Floats,
    combined: bool,
    rho: float | None,
    average: float | None,
    scale: float | None,
    rscales: Any,
) -> tuple[float, Floats]:
    """The overall multiplier, and that of each replicate."""
    count = matrix.shape[1]
    only_for("rho", rho, kind, ("Fay",))
    only_for("bootstrap_average", average, kind, ("bootstrap",))
    scale = None if scale is None else _positive("scale", scale)
    each = np.ones(count) if rscales is None else _by_replicate("rscales", rscales, count)
    if not each.any():
        raise DesignError("rscales= is zero for every replicate, which leaves no variance.")
    if (fixed := _fixed_scale(kind, count, rho, average)) is not None:
        if scale is not None and not np.isclose(scale, fixed, rtol=1e-6, atol=0):
            raise DesignError(
                f'With {count} replicates, type="{kind}" fixes the scale at {fixed:.6g}, which '
                f'scale={scale:.6g} contradicts. Leave it out, or pass type="other".'
            )
        if kind != "bootstrap" and (each != 1).any():
            raise DesignError(
                f'type="{kind}" gives every replicate the same multiplier, which rscales= '
                'contradicts. Leave it out, or pass type="other" with scale=.'
            )
        return fixed, each
    if kind == "JKn" and rscales is None:
        each = _guessed_rscales(matrix, combined)
    if scale is None and kind == "JK1":
        scale = _guessed_scale(matrix, combined)
    if scale is None and kind == "other" and rscales is None:
        warn(
            'type="other" was given neither scale= nor rscales=, so both are 1. '
            "Take them from the survey's documentation."
        )
    return scale or (1 / (count - 1) if kind == "bootstrap" else 1.0), each


def corrections(kind: str, fpc: Any, fpctype: str | None, count: int) -> Floats:
    """Each replicate's finite population correction."""
    only_for("fpc", fpc, kind, ("JK1", "JKn", "other"))
    if fpc is None:
        if fpctype is not None:
            raise DesignError("fpctype= says how to read fpc=, which is missing. Pass both.")
        return np.ones(count)
    values = _by_replicate("fpc", fpc, count)
    if (values > 1).any():
        raise DesignError(
            f"fpc= must be between 0 and 1 for replicate weights, not {values.max():g}. Pass each "
            "replicate's sampling fraction, not a population size."
        )
    return values if read_fpctype(fpctype) == "correction" else 1 - values


def read_fpctype(fpctype: str | None) -> str:
    """What the numbers in `fpc` are."""
    return match_choice("fpctype", fpctype or "fraction", ("fraction", "correction"))


def only_for(argument: str, value: object, kind: str, kinds: tuple[str, ...]) -> None:
    """Refuse an argument that this type of replicates would ignore."""
    if value is not None and kind not in kinds:
        allowed = " or ".join(f'"{each}"' for each in kinds)
        raise DesignError(
            f'type="{kind}" takes no {argument}=, which goes with type={allowed}. '
            "Leave it out, or change the type."
        )


def check_rho(argument: str, rho: Any) -> float:
    """Fay's shrinkage factor."""
    if not isinstance(rho, Real) or not 0 <= float(rho) < 1:
        raise DesignError(
            f"Fay's method needs {argument}=, at least 0 and less than 1, not {rho!r}. It is the "
            "factor on the weights of the half-sample that is left out, often 0.3 or 0.5."
        )
    return float(rho)


def _fixed_scale(kind: str, count: int, rho: float | None, average: float | None) -> float | None:
    if kind == "Fay":
        return 1 / (count * (1 - check_rho("rho", rho)) ** 2)
    if average is not None:
        return _positive("bootstrap_average", average) / (count - 1)
    fixed = {"BRR": 1 / count, "ACS": 4 / count, "successive-difference": 4 / count, "JK2": 1.0}
    return fixed.get(kind)


def _guessed_scale(matrix: Floats, combined: bool) -> float:
    count = matrix.shape[1]
    scale = (count - 1) / count if combined else float(_inverse_largest(matrix[:, :1])[0])
    source = "number of replicates" if combined else "first replicate's largest factor"
    warn(f'type="JK1" without scale=: (n − 1)/n is taken as {scale:.6g}, from the {source}.')
    return scale


def _guessed_rscales(matrix: Floats, combined: bool) -> Floats:
    remedy = "rscales=, which is (n − 1)/n for a replicate from a stratum of n clusters"
    if combined:
        raise DesignError(f'type="JKn" with combined weights needs {remedy}.')
    warn(f'type="JKn" was given no {remedy}. It is guessed from each replicate\'s largest factor.')
    return _inverse_largest(matrix)


def _inverse_largest(matrix: Floats) -> Floats:
    largest = matrix.max(axis=0)
    if (largest <= 0).any():
        raise DesignError("repweights: a replicate has no positive weight. Check the columns.")
    return 1 / largest


def _positive(argument: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise DesignError(f"{argument}= must be one positive number, not {value!r}.")
    return float(value)


def _by_replicate(argument: str, given: Any, count: int) -> Floats:
    wanted = f"{argument}= must be one number, or one for each of the {count} replicates"
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise DesignError(f"{wanted}, not {given!r}.") from None
    if values.shape not in ((1,), (count,)):
        raise DesignError(f"{wanted}, but it has {values.size:,}.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise DesignError(f"{wanted}, and none may be negative, missing or infinite.")
    return np.resize(values, count)
