"""From an estimator's numbers to a result: the steps that all design-based estimators share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.checks import check_flags
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.design.summary import headline
from pysvydomain.errors import SurveyError, counted
from pysvydomain.formula.labelled import label_lines
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.results.estimate import Estimate, at_boundary
from pysvydomain.results.layout import FAILED_REPLICATES, NO_DF, Facts, Layout, Note
from pysvydomain.results.limits import OwnLimits
from pysvydomain.results.source import Source
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty

NO_METHOD = "none"


@dataclass(frozen=True, eq=False)
class Draft:
    """Estimates of some variables in some domains, before the design gives them variances.

    Attributes
    ----------
    title : what was estimated, such as "Mean of api00".
    used : for each variable, the rows that took part, by domain.
    details : further lines for the heading.
    sizes : the known population size of each domain.
    whole : gives, for each estimate that is a proportion or count, what 100 % would be; else NaN.
    without_se : the estimates whose design-based standard error has no meaning.
    result : makes the result. A subclass of Estimate, with any fields of its own bound.
    uncertainty : the variances, if the estimator has had to compute them already.
    df : the degrees of freedom, if they are not those of the rows used.
    limits : the estimator's own interval.
    without_replicates : why `return_replicates` is refused, if it is.
    """

    title: str
    variables: Sequence[str]
    statistic: Statistic
    used: Sequence[Groups]
    details: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    sizes: Floats | None = None
    whole: Callable[[], Floats] | None = None
    srs_variances: Floats | None = None
    without_se: Bools | None = None
    result: Callable[..., Estimate] = Estimate
    uncertainty: Uncertainty | None = None
    df: Floats | None = None
    limits: OwnLimits | None = None
    without_replicates: str | None = None

    def without_variances(self) -> "Draft":
        """The same estimates, for a user who wants no standard errors."""
        count = len(self.statistic.values)
        return replace(
            self,
            uncertainty=unestimated(count, np.nan),
            without_se=np.ones(count, dtype=bool),
            limits=None,
            whole=None,
            without_replicates="standard errors were turned off",
        )


def unestimated(count: int, variance: float) -> Uncertainty:
    """For numbers whose variance is not estimated: it is zero, or it is missing."""
    variances = {NO_METHOD: Lazy.of(np.full(count, variance))}
    return Uncertainty(NO_METHOD, variances, Lazy(lambda: partial(np.zeros, (count, count))))


def publish(
    draft: Draft, design: Design, domains: Crossing, return_replicates: bool = False
) -> Estimate:
    """Compute the variances, and wrap it all as a result."""
    check_return_replicates(return_replicates, design, draft.without_replicates)
    layout = Layout.grid(domains, draft.variables)
    values = draft.statistic.values
    without_se = (
        np.isnan(values) if draft.without_se is None else np.isnan(values) | draft.without_se
    )
    uncertainty = (draft.uncertainty or design.uncertainty(draft.statistic)).without(without_se)
    return draft.result(
        heading=_heading(draft, design, domains, uncertainty.method),
        layout=layout,
        point=values,
        uncertainty=uncertainty,
        facts=Lazy(lambda: _facts(draft, design, domains, uncertainty, ~without_se)),
        srs_variances=draft.srs_variances,
        limits=draft.limits,
        returns_replicates=return_replicates,
        source=Source(draft.statistic, design),
    )


def check_return_replicates(asked: bool, design: Design, obstacle: str | None = None) -> None:
    """Refuse `return_replicates=True` where there are none to return."""
    check_flags(return_replicates=asked)
    if asked and design.replication is None:
        raise SurveyError(
            "return_replicates=True needs a replicate design. Make one with as_svrepdesign or "
            "svrepdesign."
        )
    if asked and obstacle:
        raise SurveyError(f"return_replicates=True has nothing to return, as {obstacle}.")


def degrees_of_freedom(used: Sequence[Groups], design: Design) -> Floats:
    """For each estimate, those of the rows that took part. `used` is as in `Draft`."""
    found = {rows: design.clusters_and_df(rows)[1] for rows in set(used)}
    return np.concatenate([found[rows] for rows in used])


def variance_method(design: Design, method: str) -> str:
    """Say in words how the standard errors were made."""
    if method == NO_METHOD:
        return "no standard errors"
    if method != "replicate" or design.replication is None:
        return f"{method} standard errors"
    count = len(design.replication.weights)
    return f"standard errors from {counted(count, f'{design.replication.kind} replicate')}"


def _heading(draft: Draft, design: Design, domains: Crossing, method: str) -> tuple[str, ...]:
    by = " × ".join(domains.keys)
    labels = label_lines(design.frame, [*draft.variables, *domains.keys])
    lines = [draft.title + (f" by {by}" if by else ""), *labels, *draft.details]
    lines.append(f"{headline(design)}; {variance_method(design, method)}")
    return (*lines, *unassigned_line(domains))


def unassigned_line(domains: Crossing) -> tuple[str, ...]:
    """A line for the heading, if some rows are in no domain."""
    by, rows = " × ".join(domains.keys), counted(domains.unassigned, "row")
    return (f"In no domain, because {by} is missing: {rows}",) if domains.unassigned else ()


def _facts(
    draft: Draft, design: Design, domains: Crossing, uncertainty: Uncertainty, has_se: Bools
) -> Facts:
    distinct = {id(groups): groups for groups in draft.used}
    counts = {
        key: (groups.where(design.active).sizes, *design.clusters_and_df(groups))
        for key, groups in distinct.items()
    }
    n, clusters, df = map(np.concatenate, zip(*(counts[id(g)] for g in draft.used), strict=True))
    df = df if draft.df is None else draft.df
    sampled = np.tile(domains.rows.any(design.active), len(draft.variables))
    whole = None if draft.whole is None else draft.whole()
    none, every = at_boundary(draft.statistic.values, whole)
    unit = "unit" if design.sampling is None or design.sampling.first.name is None else "cluster"
    one_sided = (none | every) & (clusters > 1)
    notes = [
        Note(~sampled, "no sample", interval=False),
        Note(sampled & (n == 0), "every sampled value is missing", interval=False),
        Note(has_se & (clusters == 1), f"a single {unit} in the sample, so no interval", False),
        Note(
            has_se & (clusters > 1) & (df <= 0) & ~one_sided,
            f"{NO_DF} {unit}s",
        ),
        Note(one_sided & none, "no events in the sample, so the interval is one-sided"),
        Note(one_sided & every, "only events in the sample, so the interval is one-sided"),
        *draft.notes,
        *_variance_notes(uncertainty, has_se, clusters > 1),
    ]
    sizes = None if draft.sizes is None else np.tile(draft.sizes, len(draft.variables))
    return Facts(n, df, tuple(note for note in notes if note.rows.any()), sizes, whole)


def _variance_notes(uncertainty: Uncertainty, has_se: Bools, spread: Bools) -> list[Note]:
    variances = uncertainty.variance()
    notes = [
        Note(has_se & (variances < 0), "the variance estimate is negative, so no standard error"),
        Note(has_se & np.isnan(variances), "the design gives no variance estimate here"),
    ]
    if (failed := uncertainty.failed_replicates()) is not None:
        notes.append(Note(has_se & spread & (failed > 0), FAILED_REPLICATES))
    return notes
