"""The result of every regression."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.errors import SurveyError, listing, match_choice
from pysvydomain.io.frames import as_frame
from pysvydomain.lazy import Lazy
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Facts, Layout, Note
from pysvydomain.survey.regression.data import ModelData
from pysvydomain.survey.regression.delta import propagate
from pysvydomain.survey.regression.likelihood import Likelihood, Solution
from pysvydomain.survey.regression.summary import ModelSummary, summarize


@dataclass(frozen=True, eq=False)
class NewRows:
    """The model's columns for rows to predict. `complete` is false where a value is missing."""

    labels: pd.Index
    x: Floats
    offset: Floats | None
    complete: Bools


@dataclass(frozen=True, eq=False, repr=False)
class Model(Estimate):
    """A fitted regression: its coefficients as an `Estimate`, and `summary` and `predict`."""

    inputs: ModelData = field(kw_only=True)
    likelihood: Likelihood = field(kw_only=True)
    solution: Solution = field(kw_only=True)
    # The user's `df=`, which models made from this one keep.
    given_df: float | None = field(default=None, kw_only=True)

    @property
    def df_residual(self) -> float:
        """The degrees of freedom of its tests and intervals."""
        return float(self.facts().df[0])

    @property
    def converged(self) -> bool:
        """Whether the fit reached a finite solution."""
        return self.solution.convergence.converged

    def deviance(self) -> float:
        """The weighted deviance."""
        return self.solution.deviance

    def summary(self, correlation: bool = False, df_resid: float | None = None) -> ModelSummary:
        """The coefficients with their t tests. See the function `summary`."""
        return summarize(self, correlation, df_resid)

    def fitted(self) -> pd.Series | pd.DataFrame:
        """The probability of each class in the rows that took part."""
        rows = self._new_rows(None)
        means, _ = self.likelihood.means(rows.x, rows.offset, self.solution.coefficients)
        return pd.DataFrame(means.T, index=rows.labels, columns=list(self.likelihood.levels))

    def predict(self, newdata: Any = None, *, type: str = "probs") -> Estimate | pd.Series:
        """Each class's probability, or the likeliest class. See the function `predict`."""
        type = match_choice("type", type, ("probs", "class"))
        rows = self._new_rows(newdata)
        means, gradients = self.likelihood.means(rows.x, rows.offset, self.solution.coefficients)
        result = self._predictions(rows, self.likelihood.levels, means, gradients, "probabilities")
        if type == "probs":
            return result
        codes = np.where(np.isnan(result.point[: len(rows.x)]), -1, means.argmax(axis=0))
        return pd.Series(pd.Categorical.from_codes(codes, self.likelihood.levels), rows.labels)

    def working_covariance(self) -> Floats:
        """The inverse information: the covariance if the weights counted independent rows."""
        return self.solution.inverse_information[np.ix_(self.solution.kept, self.solution.kept)]

    def _new_rows(self, newdata: Any) -> NewRows:
        data = self.inputs
        if newdata is None:
            offset = None if data.offset is None else data.offset[data.used]
            labels = data.design.frame.index[data.used]
            return NewRows(labels, data.x[data.used], offset, data.used[data.used])
        frame = as_frame(newdata, "newdata", copy=False)
        matrix = data.encoding.replay(frame, what="new data")
        return NewRows(frame.index, matrix.values, matrix.offset, matrix.complete)

    def _predictions(
        self, rows: NewRows, variables: tuple[str, ...], values: Floats, gradients: Floats, of: str
    ) -> Estimate:
        """Wrap a row of values for each variable, given their derivatives in the coefficients."""
        count = len(variables)
        gaps = np.tile(~rows.complete, count)
        unknown = np.tile(~self.solution.basis.estimable(rows.x), count)
        values = np.where(gaps | unknown, np.nan, values.ravel())
        gradients = gradients.reshape(len(values), len(self.solution.kept))[:, self.solution.kept]
        touched = gradients != 0
        notes = [
            Note(gaps, "a covariate is missing"),
            Note(unknown, "not estimable, as it depends on a collinear column"),
            *(Note(touched[:, n.rows].any(axis=1), n.text, n.interval) for n in self.facts().notes),
        ]
        n, df = (np.full(len(values), part[0]) for part in (self.facts().n, self.facts().df))
        uncertainty = propagate(gradients, self.uncertainty)
        return Estimate(
            (f"Predicted {of}", *self.heading),
            _layout(rows.labels, variables),
            values,
            uncertainty.without(np.isnan(values)),
            Lazy.of(Facts(n, df, tuple(note for note in notes if note.rows.any()))),
        )


def _layout(labels: pd.Index, variables: tuple[str, ...]) -> Layout:
    def names() -> list[str]:
        suffixes = [f":{name}" for name in variables] if len(variables) > 1 else [""]
        return [f"{label}{suffix}" for suffix in suffixes for label in labels]

    def columns() -> pd.DataFrame:
        rows = np.tile(labels.to_flat_index(), len(variables))
        return pd.DataFrame({"row": rows, "variable": np.repeat(variables, len(labels))})

    return Layout(Lazy(names), Lazy(columns))


def check_model(model: object, caller: str, *, settled: bool = False) -> Model:
    """Refuse anything but a fitted model, or one with an unsettled coefficient if so asked."""
    if not isinstance(model, Model):
        raise SurveyError(
            f"{caller} needs a model from svyglm, svyolr or svymultinom, "
            f"not {type(model).__name__}."
        )
    if settled and (lost := np.isnan(model.uncertainty.variance())).any():
        raise SurveyError(
            f"{caller} needs the variance of {listing(model.coef().index[lost])}, which is missing "
            "because of separation or a failed fit. Simplify the model."
        )
    return model
