"""The scales on which an area-level model is fitted, and the way back."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.errors import SurveyError
from pysvydomain.variance.intervals import symmetric_limits

TRANSFORMS = (None, "none", "log", "logit", "arcsine")
# The trapezoidal rule for a standard normal, which converges very fast on smooth functions.
_NODES = np.linspace(-7, 7, 141)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


@dataclass(frozen=True)
class Scale:
    """One of TRANSFORMS, with None for "none"."""

    name: str | None

    def allows(self, y: Floats) -> Bools:
        """Which direct estimates have a finite value on this scale."""
        if self.name == "arcsine":
            return (y > -1e-12) & (y < 1 + 1e-12)
        if self.name == "logit":
            return (y > 0) & (y < 1 - 1e-12)
        return y > 0 if self.name == "log" else np.isfinite(y)

    def forward(self, y: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Transformed estimates, and their delta-method variances: NaN where there are none."""
        if self.name is None:
            return y, variances
        if self.name == "log":
            return np.log(y), variances / y**2
        y = np.clip(y, 0, 1)
        binomial = np.where(y * (1 - y) < 1e-12, 0.0, y * (1 - y))
        if self.name == "logit":
            return np.log(y / (1 - y)), divide(variances, binomial**2)
        return np.arcsin(np.sqrt(y)), divide(variances, 4 * binomial)

    def back(self, eta: Floats) -> Floats:
        """The inverse transformation."""
        if self.name == "arcsine":
            return np.sin(np.clip(eta, 0, np.pi / 2)) ** 2
        if self.name == "logit":
            return (1 + np.tanh(eta / 2)) / 2
        return np.exp(eta) if self.name == "log" else eta

    def moments(self, centres: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The mean and variance on the original scale of normal values on this one."""
        if self.name is None:
            return centres, variances
        if self.name == "log":
            if (centres + variances).max() > 300:
                raise SurveyError(
                    "The model's variances are too large to take back from the log scale. Check "
                    "that vardir= is on the scale of the direct estimates."
                )
            means = np.exp(centres + variances / 2)
            return means, means**2 * np.expm1(variances)
        values = self.back(centres[:, None] + np.sqrt(variances)[:, None] * _NODES)
        means = values @ _WEIGHTS
        return means, (values - means[:, None]) ** 2 @ _WEIGHTS

    def limits(self, centres: Floats, mse: Floats, level: float) -> Floats:
        """Normal limits on this scale, taken back."""
        return self.back(symmetric_limits(centres, np.sqrt(mse), np.inf, level))
