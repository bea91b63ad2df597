"""From the totals of a model-assisted estimator to its result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pysvydomain.domain.greg.assisted import Assisted
from pysvydomain.domain.greg.corrections import Correction
from pysvydomain.domain.greg.estimator import g_weights
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.greg.result import AssistedEstimate, GWeights
from pysvydomain.domain.intervals.publishing import Kind
from pysvydomain.domain.results import as_means, joined_notes, publish_domains
from pysvydomain.lazy import Lazy
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.variance.statistic import Statistic


def publish_assisted(
    estimator: str,
    statistic: str,
    totals: Statistic,
    frame: ModelFrame,
    fits: Sequence[Assisted],
    corrections: Sequence[Correction],
    details: Sequence[str],
    finish: Callable[[Draft, Kind], Estimate] | None = None,
) -> Estimate:
    """Publish the totals of a model-assisted estimator, or their means."""
    problem, design = frame.problem, frame.problem.design
    if problem.per_unit:
        if statistic == "total" or frame.model == "group":
            problem.require_sizes("A total" if statistic == "total" else "A mean over model groups")
    elif statistic == "mean":
        totals = as_means(totals, problem, frame.gaps.rows)

    def factored_weights() -> GWeights:
        pairs = zip(fits, corrections, strict=True)
        matrices = [(fit, g_weights(fit, design.row_weights, each)) for fit, each in pairs]
        by_outcome = {y.name: matrix for fit, matrix in matrices for y in fit.outcomes}
        index = design.frame.index
        return GWeights(by_outcome, problem.domains, index, design.in_subset, design.row_weights)

    result = partial(
        AssistedEstimate,
        fitted_model=Lazy(lambda: FittedModel.join([fit.fitted_model() for fit in fits])),
        factored_weights=Lazy(factored_weights),
    )
    predicted = np.tile(~frame.gaps.rows.any(design.active), len(frame.outcomes))
    only_model = Note(predicted & np.isfinite(totals.values), "the model's prediction, uncorrected")
    return publish_domains(
        estimator,
        statistic,
        totals,
        problem,
        frame.outcomes,
        frame.gaps,
        details=(*details, *frame.details),
        notes=(only_model, *joined_notes([(fit.notes(), fit.predicted.size) for fit in fits])),
        result=result,
        finish=finish,
        fitted=len(frame.matrix.encoding.names) if frame.model == "domain" else 1,
        factors=np.ones_like if problem.per_unit else replace(corrections[0], weight=1.0).factors,
    )
