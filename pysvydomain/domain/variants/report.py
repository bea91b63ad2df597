"""What the user reads of a variant's fit: its coefficients, and notes on weak fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.greg.linear_report import for_each_outcome, weak_fit_notes
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note

_FREE = 1e-6
# The optimal estimator needs about this many clusters for each coefficient.
_STEADY = 15


def fit_notes(
    domains: Groups,
    determined: Bools,
    support: Floats,
    optimal: bool,
    sampled: Bools,
    outcomes: int,
) -> list[Note]:
    """Say which domains have no estimate, and which rest on a fit with no residuals.

    `domains` sorts cells. `support` is the observations for each coefficient in a cell's model.
    """
    exact, thin = support <= 1, optimal & (support < _STEADY)
    cause = "too few units or clusters, collinear columns, or a level that they lack"
    unsteady = Note(
        sampled & ~domains.any(~determined | exact) & domains.any(thin),
        "few units or clusters for optimal slopes, so the standard error may be too small",
    )
    notes = weak_fit_notes(domains, determined, exact, sampled, cause)
    return for_each_outcome([*notes, unsteady], outcomes)


def fit_report(
    description: str,
    frame: ModelFrame,
    outcomes: Sequence[Outcome],
    keys: pd.DataFrame,
    transform: Floats,
    solution: tuple[Floats, Floats],
    residuals: Floats,
) -> FittedModel:
    """Report a model for each row of `keys`, from its standardized coefficients and null space."""
    design, terms = frame.problem.design, frame.matrix.encoding.names
    names, (coefficients, null) = [y.name for y in outcomes], solution
    free = np.linalg.norm(transform @ null, axis=-1) > _FREE * np.linalg.norm(transform, axis=-1)
    values = np.where(free[..., None], np.nan, transform @ coefficients).reshape(-1, len(names))
    labels = keys.take(np.repeat(np.arange(len(keys)), len(terms))).assign(term=terms * len(keys))
    index = pd.MultiIndex.from_frame(labels) if len(keys.columns) else pd.Index(terms, name="term")

    def by_row(columns: Floats) -> pd.DataFrame:
        return pd.DataFrame(columns, design.frame.index, names).loc[design.in_subset]

    fitted = np.column_stack([y.values() for y in outcomes]) - residuals
    return FittedModel(
        description, pd.DataFrame(values, index, names), by_row(fitted), by_row(residuals)
    )
