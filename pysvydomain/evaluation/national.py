"""How far the domain estimates are from adding up to a national figure."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, divide
from pysvydomain.errors import SurveyError, listing
from pysvydomain.results.display import key_columns
from pysvydomain.results.estimate import Estimate
from pysvydomain.smallarea.kinds import statistic_of


def national_gaps(
    frames: Mapping[str, pd.DataFrame], national: Any, statistic: str | None
) -> pd.DataFrame:
    """A row for each estimator and variable. Means are weighted by the domains' sizes."""
    if statistic is None:
        raise SurveyError(
            "To set them against national=, say how the domains add up: "
            'statistic="total" for a sum, or "mean" for a mean weighted by their sizes.'
        )
    first = next(iter(frames.values()))
    targets = _read(national, list(first["variable"].unique()), statistic)
    sizes = _sizes(frames) if statistic == "mean" else np.ones(len(first))
    rows = []
    for name, frame in frames.items():
        for variable, (value, se) in targets.items():
            own = (frame["variable"] == variable).to_numpy()
            used = own & frame["estimate"].notna().to_numpy()
            aggregate = sizes[used] @ frame["estimate"].to_numpy()[used] if used.any() else np.nan
            if statistic == "mean":
                aggregate = float(divide(aggregate, sizes[used].sum()))
            # A gap that is only rounding would print as a row of noise.
            gap = 0.0 if abs(aggregate - value) <= 1e-12 * abs(value) else aggregate - value
            rows.append(
                {
                    "estimator": name,
                    "variable": variable,
                    "without_estimate": int((own & ~used).sum()),
                    "aggregate": aggregate,
                    "national": value,
                    "national_se": se,
                    "gap": gap,
                    "relative_gap": float(divide(gap, abs(value))),
                }
            )
    return pd.DataFrame(rows)


def _sizes(frames: Mapping[str, pd.DataFrame]) -> Floats:
    sizes = pd.DataFrame({name: frame["N"] for name, frame in frames.items()}, dtype=float)
    low, high = sizes.min(axis=1).to_numpy(), sizes.max(axis=1).to_numpy()
    if np.isnan(low).any():
        raise SurveyError(
            "Domain means add up to a national mean through the domains' sizes, and no result has "
            "them all. Include one made with population=, totals= or means=, such as "
            "svydomain_hajek."
        )
    if not np.allclose(low, high, rtol=1e-6, atol=0):
        raise SurveyError(
            "The results disagree on the domains' sizes N, so their means can't be added up. "
            "Estimate them all from one population."
        )
    return low


def _read(national: Any, variables: list[str], statistic: str) -> dict[str, tuple[float, float]]:
    """The value and the standard error for each variable that has one."""
    given: dict[Any, tuple[Any, float]]
    if isinstance(national, Estimate):
        frame, kind = national.to_frame(), statistic_of(national)
        if key_columns(frame) or kind not in (None, statistic):
            raise SurveyError(
                f"national= must be a {statistic} for the whole population, as svy{statistic} "
                f"gives, and this is: {national.heading[0]}."
            )
        pairs = zip(frame["estimate"], frame["se"], strict=True)
        given = dict(zip(frame["variable"], pairs, strict=True))
        given = {x: given[name] for x in variables for name in (f"{x}TRUE", x) if name in given}
    elif isinstance(national, Mapping | pd.Series):
        given = {name: (value, np.nan) for name, value in national.items()}
    else:
        given = {variables[0]: (national, np.nan)} if len(variables) == 1 else {}
    finite = all(
        isinstance(value, Real) and np.isfinite(float(value)) for value, _ in given.values()
    )
    if not given or not finite or not set(given) <= set(variables):
        raise SurveyError(
            f"national= must give a finite number for {listing(variables)}: a result such as that "
            f"of svy{statistic}, a dict by variable, or for a single variable a number."
        )
    return {name: (float(value), se) for name, (value, se) in given.items()}
