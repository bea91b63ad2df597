"""A model's table of t tests, laid out as R prints it."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, divide
from pysvydomain.checks import check_df, check_flags
from pysvydomain.errors import listing
from pysvydomain.results.estimate import Estimate

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


@dataclass(frozen=True, eq=False, repr=False)
class ModelSummary:
    """What `summary` gives for a model.

    Attributes
    ----------
    coefficients : R's table: "Estimate", "Std. Error", "t value" and "Pr(>|t|)".
    df_resid : the degrees of freedom of the tests.
    dispersion : for `svyglm`, the population variance of the Pearson residuals.
    correlation : the correlations of the coefficients, if they were asked for.
    """

    heading: tuple[str, ...]
    coefficients: pd.DataFrame
    df_resid: float
    remarks: tuple[str, ...]
    dispersion: float | None = None
    correlation: pd.DataFrame | None = None

    def coef(self) -> pd.DataFrame:
        """The table, as R's `coef(summary(model))`."""
        return self.coefficients.copy()

    def __repr__(self) -> str:
        estimates, se, t, p = self.coefficients.to_numpy().T
        cells = [
            [_shown(value, "z.5g") for value in estimates],
            [_shown(value, ".5g") for value in se],
            [_shown(value, "z.3f") for value in t],
            ["<2e-16" if value < 2e-16 else _shown(value, ".3g") for value in p],
        ]
        shown = pd.DataFrame(cells, self.coefficients.columns, self.coefficients.index).T
        stars = ["", *(next((mark for at, mark in _STARS if value < at), "") for value in p)]
        table = zip(shown.to_string().splitlines(), stars, strict=True)
        lines = [self.heading[0], *(f"  {line}" for line in self.heading[1:]), ""]
        lines += [f"{row} {mark}".rstrip() for row, mark in table]
        lines += ["---", "Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1", ""]
        lines.append(f"Degrees of freedom for the tests: {self.df_resid:g}")
        if self.dispersion is not None:
            lines.append(f"Dispersion: {self.dispersion:.5g}")
        lines += self.remarks
        if self.correlation is not None:
            lines += ["", "Correlation of coefficients:", self.correlation.round(2).to_string()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def summarize(
    model: Estimate, correlation: bool, df: float | None, dispersion: float | None = None
) -> ModelSummary:
    """Test each coefficient against zero."""
    check_flags(correlation=correlation)
    check_df("df_resid", df)
    facts, se = model.facts(), model.SE()
    used_df = float(facts.df[0] if df is None else df)
    t = np.where(facts.without_interval(), np.nan, divide(model.point, se.to_numpy()))
    columns = {"Estimate": model.point, "Std. Error": se, "t value": t}
    table = pd.DataFrame(columns | {"Pr(>|t|)": _two_sided(t, used_df)}, index=se.index)
    remarks = tuple(
        f"Note on {'every row' if note.rows.all() else listing(se.index[note.rows])}: {note.text}"
        for note in facts.notes
    )
    correlations = model.vcov().div(se, axis=0).div(se, axis=1) if correlation else None
    return ModelSummary(model.heading, table, used_df, remarks, dispersion, correlations)


def _two_sided(t: Floats, df: float) -> Floats:
    from scipy import special

    if np.isinf(df):
        return 2 * special.ndtr(-np.abs(t))
    return 2 * special.stdtr(df if df > 0 else np.nan, -np.abs(t))


def _shown(value: float, spec: str) -> str:
    return "NA" if np.isnan(value) else format(value, spec)
