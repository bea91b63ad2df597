"""The result of every hypothesis test."""

import html
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysvydomain.errors import SurveyError
from pysvydomain.results.estimate import Estimate, Parm
from pysvydomain.results.printing import html_heading
from pysvydomain.results.reportable import Reportable

# Below this a p-value prints as a bound. The attribute keeps all of it.
SMALLEST_SHOWN = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest(Reportable):
    """A test's result, like R's `htest`. Read-only.

    Attributes
    ----------
    heading : the name of the test, and then lines that say what was tested and how.
    statistic_name : such as "t" or "F".
    statistic, p_value : numbers.
    degrees : the reference distribution's parameters as (name, value) pairs. See `parameter`.
    effect : what was compared with zero, where the test has such an estimate. It answers
        `coef`, `SE`, `vcov` and `confint`.
    """

    heading: tuple[str, ...]
    statistic_name: str
    statistic: float
    degrees: tuple[tuple[str, float], ...]
    p_value: float
    effect: Estimate | None = None

    @classmethod
    def of(
        cls,
        heading: tuple[str, ...],
        statistic: tuple[str, float],
        parameter: Mapping[str, float],
        p_value: float,
        effect: Estimate | None = None,
    ) -> "HypothesisTest":
        """As in `of(("Wald test",), ("F", 4.2), {"ndf": 2, "ddf": 14}, 0.037)`."""
        degrees = tuple((name, float(value)) for name, value in parameter.items())
        return cls(heading, statistic[0], float(statistic[1]), degrees, float(p_value), effect)

    @property
    def method(self) -> str:
        """The name of the test."""
        return self.heading[0]

    @property
    def parameter(self) -> float | pd.Series:
        """The degrees of freedom: a number, or a series with R's names if there are several."""
        if len(self.degrees) == 1:
            return self.degrees[0][1]
        return pd.Series(dict(self.degrees), name="parameter", dtype=float)

    @property
    def estimate(self) -> float:
        """The mean or difference that was tested."""
        return float(self._effect().point[0])

    @property
    def conf_int(self) -> tuple[float, float]:
        """The 95 % confidence limits of `estimate`."""
        low, high = self.confint().iloc[0]
        return float(low), float(high)

    def coef(self) -> pd.Series:
        """The tested estimate, with its name."""
        return self._effect().coef()

    def SE(self) -> pd.Series:
        """The standard error of the tested estimate."""
        return self._effect().SE()

    def vcov(self) -> pd.DataFrame:
        """The variance of the tested estimate."""
        return self._effect().vcov()

    def confint(
        self,
        parm: Parm = None,
        level: float = 0.95,
        df: float | None = None,
        *,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Confidence limits for the tested estimate, by default with the test's own df."""
        method = "t" if method is None and df is None else method
        return self._effect().confint(parm, level, df, method=method)

    def to_frame(self) -> pd.DataFrame:
        """The test as one row, for collecting many in a table."""
        row = {"test": self.method, "statistic": self.statistic, **dict(self.degrees)}
        table = pd.DataFrame([row | {"p_value": self.p_value}])
        if self.effect is None:
            return table
        return table.join(self.effect.to_frame()[["estimate", "se", "ci_low", "ci_high"]])

    def __repr__(self) -> str:
        above = [self.method, *(f"  {line}" for line in self.heading[1:])]
        return "\n".join([*above, "", *self._findings()])

    def _repr_html_(self) -> str:
        below = map(html.escape, self._findings())
        return f"<div>{html_heading(self.heading)}<p>{'<br>'.join(below)}</p></div>"

    def _findings(self) -> list[str]:
        numbers = [(self.statistic_name, self.statistic), *self.degrees]
        tiny = self.p_value < SMALLEST_SHOWN
        p_value = f"< {SMALLEST_SHOWN:g}" if tiny else f"= {_shown(self.p_value, 4)}"
        lines = [", ".join([*(f"{k} = {_shown(v)}" for k, v in numbers), f"p-value {p_value}"])]
        if self.effect is not None:
            low, high = map(_shown, self.conf_int)
            lines.append(
                f"{self.coef().index[0]}: {_shown(self.estimate)} "
                f"(SE {_shown(self.SE().iloc[0])}; 95 % interval {low} to {high})"
            )
        return lines

    def _effect(self) -> Estimate:
        if self.effect is None:
            raise NoEstimateError(
                "This test has no single estimate or interval. Read its statistic, parameter and "
                "p_value, or estimate the quantities themselves with svyby or svyglm."
            )
        return self.effect


class NoEstimateError(SurveyError, AttributeError):
    """Also an AttributeError, so that `hasattr(test, "estimate")` answers."""


def _shown(value: float, digits: int = 5) -> str:
    if np.isnan(value):
        return "NA"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:z.{digits}g}"
