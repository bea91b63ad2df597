"""The result of `svyglm`."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, divide
from pysvydomain.checks import check_flags
from pysvydomain.errors import SurveyError, match_choice
from pysvydomain.models.rows import linear_predictor
from pysvydomain.results.estimate import Estimate, Parm
from pysvydomain.survey.regression.generalized import Generalized
from pysvydomain.survey.regression.model import Model
from pysvydomain.survey.regression.profile import likelihood_limits
from pysvydomain.survey.regression.summary import ModelSummary, summarize


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedModel(Model):
    """A fitted generalized linear model."""

    likelihood: Generalized = field(kw_only=True)

    def summary(self, correlation: bool = False, df_resid: float | None = None) -> ModelSummary:
        """The coefficients with their t tests. See the function `summary`."""
        pearson, data = self.residuals("pearson").to_numpy(), self.inputs
        weights, n = data.design.row_weights[data.used], len(pearson)
        deviations = pearson - np.average(pearson, weights=weights)
        dispersion = np.average(deviations**2, weights=weights) * divide(n, n - 1)
        return summarize(self, correlation, df_resid, float(dispersion))

    def fitted(self) -> pd.Series:
        """The fitted means of the rows that took part."""
        return self.inputs.series(self._fitted()[0], "fitted")

    def residuals(self, type: str = "deviance") -> pd.Series:
        """The residuals of the rows that took part. See the function `residuals`."""
        type = match_choice("type", type, ("deviance", "pearson", "working", "response"))
        data, y, law = self.inputs, self.likelihood.y, self.likelihood.family.distribution
        mu, slope = self._fitted()
        values = y - mu
        with np.errstate(all="ignore"):  # Rows that took no part may have impossible means.
            if type == "deviance":
                values = np.sign(values) * np.sqrt(np.abs(data.weights * law.deviances(y, mu)))
            elif type == "pearson":
                values = values * np.sqrt(data.prior / law.variance(mu))
            elif type == "working":
                values = values / slope
        return data.series(values, type)

    def null_deviance(self) -> float:
        """The deviance of the model with the intercept and offset alone."""
        data, family = self.inputs, self.likelihood.family
        if data.encoding.intercept:
            return self.likelihood.solve(data.columns[:, :1], data.weights, data.offset).deviance
        mu = family.mean(np.zeros(len(data.used)) if data.offset is None else data.offset)
        with np.errstate(all="ignore"):
            deviances = family.distribution.deviances(self.likelihood.y, mu)
        return float(data.weights[data.used] @ deviances[data.used])

    def predict(
        self,
        newdata: Any = None,
        total: float | None = None,
        type: str = "link",
        se_fit: bool = True,
        vcov: bool = False,
    ) -> Estimate | pd.Series:
        """Predictions with their standard errors. See the function `predict`."""
        type = match_choice("type", type, ("link", "response"))
        check_flags(se_fit=se_fit, vcov=vcov)
        rows, beta = self._new_rows(newdata), self.solution.coefficients
        if total is not None:
            self._check_total(total, newdata)
            if self.inputs.encoding.intercept:
                rows = replace(rows, x=rows.x * np.r_[total, np.ones(len(beta) - 1)])
        if type == "link":
            values, gradients = linear_predictor(rows.x, beta, rows.offset), rows.x
        else:
            values, gradients = self.likelihood.means(rows.x, rows.offset, beta)
        what = "totals" if total else "means" if type == "response" else "values on the link scale"
        result = self._predictions(rows, (type,), values, gradients, what)
        if vcov:
            result.uncertainty.covariance_source()
        return result if se_fit else pd.Series(result.point, rows.labels, name=type, copy=True)

    def confint(
        self,
        parm: Parm = None,
        level: float | None = None,
        df: float | None = None,
        *,
        method: str | None = None,
        ddf: float | None = None,
    ) -> pd.DataFrame:
        """Wald limits with the residual df, or with `method="likelihood"` Rao–Scott ones."""
        if ddf is not None and df is not None:
            raise SurveyError("ddf= is R's name for df= in a model's limits. Pass one of them.")
        df = df if ddf is None else ddf
        if method is not None:
            method = match_choice("method", method, ("Wald", "likelihood", "normal", "t"))
        basic = method if method in ("normal", "t") else None
        table = super().confint(parm, level, df, method=basic)
        if method == "likelihood":
            positions = range(len(self)) if parm is None else self.layout.positions(parm).tolist()
            for row, position in enumerate(positions):
                table.iloc[row] = likelihood_limits(self, position, table.iloc[row].to_numpy())
        return table

    def _default_limits(self, level: float) -> Floats:
        return self._symmetric(level, self.facts().df)

    def _fitted(self) -> tuple[Floats, Floats]:
        eta = linear_predictor(self.inputs.columns, self.solution.coefficients, self.inputs.offset)
        return self.likelihood.means_and_slopes(eta)

    def _check_total(self, total: object, newdata: Any) -> None:
        if not isinstance(total, Real) or not 0 < float(total) < np.inf or newdata is None:
            raise SurveyError(
                f"total= must be the population's size, with the covariates' totals in newdata=; "
                f"got total={total!r}."
            )
        if self.likelihood.family.link.name != "identity" or self.inputs.encoding.factors:
            raise SurveyError(
                "total= needs the identity link and numeric covariates, as only then do their "
                "totals determine the response's. Use svydomain_greg or calibrate."
            )


def check_glm(model: object, caller: str) -> GeneralizedModel:
    """Refuse anything but a result of `svyglm`."""
    if not isinstance(model, GeneralizedModel):
        raise SurveyError(f"{caller} needs a model from svyglm, not {type(model).__name__}.")
    return model


def check_comparable(models: list[GeneralizedModel], caller: str, *, nested: bool = False) -> None:
    """Refuse models of different rows or responses. Nested ones also share link and offset."""
    first = models[0].inputs
    if not all(np.array_equal(model.inputs.weights, first.weights) for model in models):
        raise SurveyError(
            f"The models were fitted to different rows or weights, so {caller} can't compare them. "
            "Subset the design to the rows where no variable of any model is missing."
        )
    laws = [model.likelihood for model in models]
    if len({(law.family.distribution.name, law.y[first.used].tobytes()) for law in laws}) > 1:
        raise SurveyError(
            f"The models differ in their response or its distribution, so {caller} can't compare "
            f"them. Change only the terms{'' if nested else ' or the link'}."
        )
    offsets = [model.inputs.offset for model in models]
    distinct = {None if offset is None else offset[first.used].tobytes() for offset in offsets}
    if nested and (len(distinct) > 1 or len({law.family.link.name for law in laws}) > 1):
        raise SurveyError(
            "The models differ in their link or offset, so they are not nested. Use AIC."
        )
