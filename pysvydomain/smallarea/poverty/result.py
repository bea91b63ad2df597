"""The result of `svydomain_ebp`, and what it reports of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Spec
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.indicators.choice import POWERS, Indicator, title
from pysvydomain.errors import counted
from pysvydomain.lazy import Lazy
from pysvydomain.models.unit.nested_mse import coefficient_covariance
from pysvydomain.smallarea.poverty.model import IncomeFit, IncomeModel
from pysvydomain.smallarea.poverty.prediction import Predictor
from pysvydomain.smallarea.report import Convergence, ModelReport
from pysvydomain.smallarea.result import ModelEstimate
from pysvydomain.variance.intervals import symmetric_limits


@dataclass(frozen=True, eq=False, repr=False)
class PovertyEstimate(ModelEstimate):
    """A ModelEstimate with the `threshold`, and the `power` and `shift` of the model's scale.

    The power is 0 for a logarithm and None for the raw scale. An unused threshold is None.
    """

    threshold: float | None = field(kw_only=True)
    power: float | None = field(kw_only=True)
    shift: float = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class IncomeReport(ModelReport):
    """Its likelihood is that of the incomes, so that the criteria can compare scales."""

    scale_parameters: int

    def criteria(self) -> pd.Series:
        """With an estimated power or shift among the parameters."""
        penalties = np.array([0, 2, np.log(self.observations)])
        return super().criteria() + self.scale_parameters * penalties

    def sections(self) -> list[str]:
        """With the shape of the residuals, on which the predictions depend."""
        z = self.residuals()["residual"]
        shape = f"Residuals: skewness {z.skew():z.2f}, excess kurtosis {z.kurt():z.2f}"
        return [*super().sections(), f"{shape} (both 0 if normal)"]


def describe_fit(frame: ModelFrame, model: IncomeModel, fit: IncomeFit) -> ModelReport:
    """Gather the coefficients, the components and the diagnostics."""
    nested, scale, domains = fit.nested, fit.chosen.scale, frame.problem.domains
    index, unknown = frame.problem.design.frame.index, model.choice.unknown

    def residuals() -> pd.DataFrame:
        fitted = model.x @ nested.coefficients + model.offset + model.areas.expand(nested.effects)
        residual = scale.forward(fit.incomes) - fitted
        columns = {"fitted": fitted, "residual": residual}
        columns["standardized"] = residual / np.sqrt(nested.residual_variance)
        return pd.DataFrame(columns, index=index[model.rows]).iloc[np.argsort(model.rows)]

    known = np.where(model.nested.basis.aliased, np.nan, 1.0)
    limits = {"area variance": nested.area_variance == 0, str(unknown): fit.chosen.at_limit}
    boundary = tuple(name for name, reached in limits.items() if reached)
    return IncomeReport(
        model.nested.method,
        tuple(frame.matrix.encoding.names),
        nested.coefficients * known,
        coefficient_covariance(model.nested, nested) * np.outer(known, known),
        components={
            "area variance": float(nested.area_variance),
            "residual variance": float(nested.residual_variance),
        },
        log_likelihood=float(nested.log_likelihood + scale.log_slopes(fit.incomes).sum()),
        observations=len(model.rows),
        convergence=Convergence(bool(nested.converged), int(nested.evaluations), boundary),
        shrinkage=Lazy(lambda: pd.Series(nested.shrinkage, domains.labels, name="shrinkage")),
        residuals=Lazy(residuals),
        effects=Lazy(lambda: pd.DataFrame({"area": nested.effects}, index=domains.labels)),
        scale_parameters=int(unknown is not None),
    )


@dataclass(frozen=True, eq=False)
class Limits:
    """Normal limits, cut off where an indicator's range ends."""

    point: Floats
    mse: Floats
    indicators: Sequence[str | None]

    @classmethod
    def of(cls, point: Floats, mse: Floats, indicators: Sequence[Indicator]) -> "Limits":
        """Keep only the kinds, since a user's function may not pickle."""
        return cls(point, mse, [each.kind for each in indicators])

    def __call__(self, level: float) -> Floats:
        kinds = np.repeat(np.array(self.indicators), len(self.point) // len(self.indicators))
        shares = np.isin(kinds, [*POWERS, "median_poverty_gap", "gini"]) & (self.point >= 0)
        low, high = symmetric_limits(self.point, np.sqrt(self.mse), np.inf, level).T
        low = np.maximum(low, np.where(shares, 0, -np.inf))
        high = np.minimum(high, np.where(kinds == "poverty_rate", 1, np.inf))
        return np.column_stack([low, high])


def heading(
    frame: ModelFrame, model: IncomeModel, fit: IncomeFit, predictor: Predictor, size: Spec
) -> list[str]:
    """The lines above the table."""
    scale = model.choice.describe(fit.chosen)
    weighted, problem = model.nested.weighted is not model.nested.plain, frame.problem
    linked = predictor.census.sampled_people is not None
    name = f"{'' if linked else 'Census '}{'pseudo-EB' if weighted else 'EB'}"
    lines = [
        f"{title(predictor.indicators)} of {frame.outcomes[0].name}",
        f"{name[0].upper()}{name[1:]} from {frame.formula.text} on {scale}",
        f"Fitted to {counted(len(model.rows), 'row')} by {model.nested.method}, "
        f"{'with' if weighted else 'without'} the survey weights",
    ]
    if size is not None:
        lines.append("Each unit counts for its household's members")
    if predictor.simulations:
        lines.append(f"{predictor.simulations:,} simulated censuses where there is no closed form")
    if unplaced := (problem.design.active & ~problem.domains.rows.inside).sum():
        lines.append(f"Left out of the fit for a missing domain: {counted(unplaced, 'row')}")
    return [*lines, *frame.gaps.details, *frame.details, *problem.details]
