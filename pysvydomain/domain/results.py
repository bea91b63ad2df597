"""From domain totals to the result: means, range checks and the heading."""

from collections.abc import Callable, Sequence

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.intervals.publishing import Kind, publish_pooled
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import check_choice
from pysvydomain.groups import Groups
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate, at_boundary
from pysvydomain.results.layout import Note
from pysvydomain.survey import direct
from pysvydomain.survey.means import names_of, proportions
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.statistic import Statistic

_ROUNDING = 1e-9


def check_statistic(statistic: str) -> None:
    """Refuse anything but "total" and "mean"."""
    check_choice("statistic", statistic, ("total", "mean"))


def as_means(totals: Statistic, problem: Problem, rows: Groups) -> Statistic:
    """Divide totals by the known sizes, or else by those estimated from the rows."""
    count = len(totals.values) // problem.domains.count
    if (sizes := problem.sizes) is not None:
        return totals.times(np.tile(1 / sizes, count))
    weights = problem.design.row_weights
    return totals.over(direct.totals([direct.ones(len(weights))] * count, weights, rows))


def publish_domains(
    estimator: str,
    statistic: str,
    estimates: Statistic,
    problem: Problem,
    outcomes: Sequence[Outcome],
    gaps: Gaps,
    *,
    details: Sequence[str] = (),
    notes: Sequence[Note] = (),
    without_se: Bools | None = None,
    result: Callable[..., Estimate] = DomainEstimate,
    finish: Callable[[Draft, Kind], Estimate] | None = None,
    fitted: float = 1,
    factors: Callable[[Floats], Floats] = np.ones_like,
) -> Estimate:
    """Publish totals or means. A domain with no usable sample gets no standard error.

    `finish` takes the place of `publish`, for an estimator whose error is not just a variance.
    `fitted` and `factors` are as in `Kind`.
    """
    design, sizes = problem.design, problem.sizes
    estimates = gaps.blank(estimates)
    everyone = np.ones(problem.domains.count) if statistic == "mean" else sizes
    if everyone is None:
        everyone = np.full(problem.domains.count, np.nan)
    empty = np.tile(~gaps.rows.any(design.active), len(outcomes))
    draft = Draft(
        f"{estimator} {statistic} of {names_of(outcomes)}",
        [y.name for y in outcomes],
        estimates,
        gaps.used,
        (*details, *gaps.details, *problem.details),
        (gaps.note, *notes, *_range_notes(estimates.values, outcomes, everyone, problem)),
        sizes,
        whole=lambda: _whole(estimates.values, outcomes, everyone, problem, gaps.rows),
        without_se=empty if without_se is None else empty | without_se,
        result=result,
    )
    bounds = np.where(np.isnan(everyone), np.inf, everyone)
    kind = Kind(statistic == "total", lambda: proportions(outcomes, bounds), fitted, (), factors)
    if finish is not None:
        return finish(draft, kind)
    return publish_pooled(draft, design, problem.domains, kind)


def _whole(
    values: Floats, outcomes: Sequence[Outcome], everyone: Floats, problem: Problem, rows: Groups
) -> Floats:
    """What 100 % would be, where the sample has no events or nothing else."""
    estimated = np.tile(rows.sum(problem.design.row_weights), len(outcomes))
    whole = proportions(outcomes, everyone)
    binary = np.repeat([y.binary for y in outcomes], len(everyone))
    whole = np.where(binary & np.isnan(whole) & (values == 0), estimated, whole)
    # A weighted count can equal the domain's size by chance, with non-events in its sample.
    active = rows.where(problem.design.active)
    mixed = np.concatenate([active.any(y.values() != 1) for y in outcomes])
    whole = np.where(mixed & at_boundary(values, whole)[1], np.nan, whole)
    return np.where(np.tile(problem.sampled, len(outcomes)), whole, np.nan)


def _range_notes(
    values: Floats, outcomes: Sequence[Outcome], everyone: Floats, problem: Problem
) -> list[Note]:
    by_outcome = values.reshape(len(outcomes), -1)
    below, above = np.zeros((2, *by_outcome.shape), dtype=bool)
    for j, (y, estimates) in enumerate(zip(outcomes, by_outcome, strict=True)):
        negative = estimates < -_ROUNDING * np.abs(np.nan_to_num(estimates)).max()
        if negative.any() and (y.values()[problem.design.active] >= 0).all():
            below[j] = negative
        if (excess := divide(estimates, everyone) > 1 + _ROUNDING).any() and y.binary:
            above[j] = excess
    return [
        Note(below.ravel(), "out of range: negative, though no sampled value is"),
        Note(above.ravel(), "out of range: a share above 100 %"),
    ]


def joined_notes(parts: Sequence[tuple[Sequence[Note], int]]) -> list[Note]:
    """Notes on all estimates, from the notes and the length of each run of them.

    A note on the domains is repeated for each variable of its run.
    """
    joined, start, count = [], 0, sum(length for _, length in parts)
    for notes, length in parts:
        for note in notes:
            rows = np.zeros(count, dtype=bool)
            rows[start : start + length] = np.resize(note.rows, length)
            joined.append(Note(rows, note.text, note.interval))
        start += length
    return joined
