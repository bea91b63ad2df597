"""What the user reads of a linear assisting model: its coefficients, and notes on weak fits."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.errors import listing
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note

if TYPE_CHECKING:
    from pysvydomain.domain.greg.linear import LinearModel


def linear_notes(model: "LinearModel", determined: Bools) -> list[Note]:
    """Say which domains have no estimate, and which rest on a fit with no residuals."""
    domains, frame = model.known.domains, model.frame
    cause = "too few units, collinear columns, or a level that they lack"
    if frame.model == "group":
        failed = model.cells.crossing.keep(~determined).coarsen(frame.grouping)
        cause += f", in model group {listing(failed.labels, 4)}"
    exact = model.cell_groups.expand(model.fit.residual_df <= 0, False)
    notes = weak_fit_notes(domains, determined, exact, model.domains.occupied, cause)
    return for_each_outcome(notes, len(model.outcomes))


def weak_fit_notes(
    domains: Groups, determined: Bools, exact: Bools, sampled: Bools, cause: str
) -> list[Note]:
    """The notes of any linear fit. `domains` sorts the cells that are `determined` or `exact`."""
    lacking, some, every = domains.any(~determined), domains.any(exact), ~domains.any(~exact)
    given = sampled & ~lacking
    return [
        Note(lacking & ~sampled, "the model has no prediction for it"),
        Note(lacking & sampled, f"the sampled units can't determine its model ({cause})"),
        Note(given & every, "its model fits its units exactly, so no interval", False),
        Note(
            given & some & ~every,
            "a model group is fitted exactly, so the standard error is too small",
        ),
    ]


def for_each_outcome(notes: list[Note], outcomes: int) -> list[Note]:
    """Repeat notes on the domains for several outcomes."""
    return [Note(np.tile(note.rows, outcomes), note.text, note.interval) for note in notes]


def linear_report(model: "LinearModel") -> FittedModel:
    """The coefficients, fitted values and residuals."""
    frame, design = model.frame, model.frame.problem.design
    names, inside = [y.name for y in model.outcomes], model.fit.groups.inside
    y = np.column_stack([each.values() for each in model.outcomes])
    residuals = np.column_stack([model.residuals(k) for k in range(len(names))])
    weights = np.where(inside, design.row_weights, 0.0)
    centred = y - divide(weights @ y, weights.sum())
    explained = 1 - divide(weights @ residuals**2, weights @ centred**2)

    def by_row(values: Floats) -> pd.DataFrame:
        values = np.where(inside[:, None], values, np.nan)
        return pd.DataFrame(values, design.frame.index, names).loc[design.in_subset]

    quality = [np.full(len(names), inside.sum()), explained]
    return FittedModel(
        f"Linear model {frame.scope}: {frame.formula}",
        _coefficients(model, names),
        by_row(y - residuals),
        by_row(residuals),
        {"Fit": pd.DataFrame(quality, ["rows", "weighted R²"], names)},
    )


def _coefficients(model: "LinearModel", outcomes: list[str]) -> pd.DataFrame:
    """Absorbed intercepts are given in full for each cell, as R does for `0 + factor(x)`."""
    fit, grouping, encoding = model.fit, model.frame.grouping, model.frame.matrix.encoding
    columns = encoding.names[int(encoding.intercept) :]
    slopes = np.where(fit.solution.swept.aliased[0, :, :, None], np.nan, fit.solution.slopes[0])
    absorbed = {name: key for name, key in model.intercepts.keys.items() if name not in grouping}
    parts = [[name + key.labels[code] for code in key.codes] for name, key in absorbed.items()]
    intercepts = [":".join(cell) for cell in zip(*parts, strict=True)]
    terms = [*(intercepts or ["(Intercept)"] * fit.cells.count), *columns * fit.groups.count]
    groups = np.concatenate([fit.cell_groups.codes, np.repeat(range(len(slopes)), len(columns))])
    values = np.vstack([model.raw_intercepts(), slopes.reshape(-1, len(outcomes))])
    if not grouping:
        return pd.DataFrame(values, pd.Index(terms, name="term"), outcomes)
    keys = model.groups.table().take(groups.astype(int)).assign(term=terms)
    table = pd.DataFrame(values, pd.MultiIndex.from_frame(keys), outcomes)
    return table.iloc[np.argsort(groups, kind="stable")]
