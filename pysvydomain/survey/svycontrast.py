"""`svycontrast`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Matrix
from pysvydomain.checks import check_flags
from pysvydomain.errors import SurveyError, listing
from pysvydomain.formula import Context
from pysvydomain.groups import occurring
from pysvydomain.lazy import Lazy
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import FAILED_REPLICATES, Facts, Layout, Note
from pysvydomain.results.plain import as_estimate, lasting_details
from pysvydomain.survey.contrast_terms import Contrast, read_contrasts
from pysvydomain.variance.delta import mapped
from pysvydomain.variance.uncertainty import Uncertainty

TITLE = "Contrasts of: "
INHERITED = "in an estimate that it uses: "


def svycontrast(
    stat: Any, contrasts: Any, add: bool = False, *, context: Context = None
) -> Estimate:
    """Estimate linear or nonlinear functions of estimates, as R's `svycontrast` does.

    As in R, variances come from the delta method, unless `stat` was made with
    `return_replicates=True`: then each replicate is transformed.

    Parameters
    ----------
    stat
        Any result, or another object with the methods `coef` and `vcov`.
    contrasts
        One contrast: a list with a coefficient for each estimate, a dict of coefficients by name,
        or an R expression in quotes. Or several of these in a list, or by name in a dict.
    add
        Whether the estimates of `stat` follow the contrasts in the result.
    context
        Constants and smooth functions that the expressions may use.

    Returns
    -------
    Estimate
        The `df` of a contrast is the smallest among the estimates that it uses.

    Examples
    --------
    >>> from pysvydomain import datasets, svyby, svycontrast, svydesign, svymean
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> means = svyby("~api00", "~stype", design, svymean)
    >>> svycontrast(means, {"gap": {"E": 1, "H": -1}, "ratio": "E / H"})
    Contrasts of: Mean of api00 by stype
      Cluster sample: 183 rows in 15 clusters; linearized standard errors
    <BLANKLINE>
    variable  estimate      se  ci_low  ci_high     cv  df    n
    gap           30.3    30.0   -40.7    101.3  0.991   7  158
    ratio       1.0490  0.0510  0.9284   1.1696  0.049   7  158
    """
    check_flags(add=add)
    source = as_estimate(stat, "stat=")
    names = source.layout.names()
    given = read_contrasts(contrasts, names, context)
    if add and (taken := [name for name in given if name in names]):
        raise SurveyError(
            f"With add=True, {listing(taken)} would name both a contrast and an estimate. "
            'Give the contrast a name of its own, as in {"gap": ...}.'
        )
    parts = list(given.values())
    if add:
        parts += [Contrast(np.array([place]), np.ones(1)) for place in range(len(names))]
    point, slopes = _linearize(parts, source.point)
    uncertainty = _uncertainty(source, parts, point, slopes)
    uncertainty.variance()
    return Estimate(
        (TITLE + source.heading[0].removeprefix(TITLE), *lasting_details(source)),
        replace(Layout.of([*given, *(names if add else ())]), overlapping=True),
        point,
        uncertainty,
        Lazy(lambda: _facts(source, parts, len(given), point, uncertainty)),
        returns_replicates=uncertainty.replicates is not None,
    )


def _linearize(parts: Sequence[Contrast], estimates: Floats) -> tuple[Floats, Matrix]:
    """The values, and the Jacobian with an entry for each estimate used, even a zero one."""
    values, gradients = zip(*(part.at(estimates) for part in parts), strict=True)
    point = np.array(values, dtype=float)
    starts = np.cumsum([0, *(len(part.uses) for part in parts)])
    entries = (np.concatenate(gradients), np.concatenate([part.uses for part in parts]), starts)
    slopes = sparse.csr_array(entries, shape=(len(parts), len(estimates)))
    return np.where(np.isfinite(point), point, np.nan), slopes


def _uncertainty(
    source: Estimate, parts: Sequence[Contrast], point: Floats, slopes: Matrix
) -> Uncertainty:
    before = source.uncertainty
    replicates, rule = before.replicates, before.replication
    # Only the estimates that some contrast uses need their covariances.
    used = occurring(slopes.indices, slopes.shape[1])
    entries = (slopes.data, (np.cumsum(used) - 1)[slopes.indices], slopes.indptr)
    narrow = sparse.csr_array(entries, shape=(len(parts), used.sum()))
    covariances: dict[str, Lazy[Any]] = {
        method: Lazy(partial(lambda m: mapped(narrow, before.covariance(m, used)), method))
        for method in before.with_covariance()
    }
    transformed = None
    if source.returns_replicates and replicates is not None and rule is not None:
        transformed = np.column_stack([part.at(replicates())[0] for part in parts])
        covariances[before.method] = Lazy.of(rule.covariance(transformed, point))
    methods = {
        method: (Lazy(partial(lambda c: np.diag(c()).copy(), covariance)), covariance)
        for method, covariance in covariances.items()
    }
    after = Uncertainty.by_method(before.method, methods).without(np.isnan(point))
    if transformed is None:
        return after
    return replace(after, replicates=Lazy.of(transformed), replication=rule)


def _facts(
    source: Estimate, parts: Sequence[Contrast], new: int, point: Floats, after: Uncertainty
) -> Facts:
    facts, is_new = source.facts(), np.arange(len(parts)) < new

    def uses(flagged: Bools) -> Bools:
        return np.array([flagged[part.uses].any() for part in parts])

    notes = []
    for note in facts.notes:
        rows = uses(note.rows)
        inherited = note.text if note.text.startswith(INHERITED) else INHERITED + note.text
        notes += [Note(rows & is_new, inherited, note.interval), replace(note, rows=rows & ~is_new)]
    variances, has_value = after.variance(), ~np.isnan(point)
    without_se = has_value & ~(variances >= 0) & ~uses(~(source.uncertainty.variance() >= 0))
    smooth = np.array([np.isfinite(part.at(source.point)[1]).all() for part in parts])
    notes += [
        Note(~has_value & ~uses(np.isnan(source.point)), "not defined at these estimates"),
        Note(without_se & ~smooth, "no derivative here, so no standard error"),
        Note(without_se & smooth & (variances < 0), "a negative variance, so no standard error"),
        Note(
            without_se & smooth & np.isnan(variances),
            "no standard error without covariances (svyby gives them with covmat=True)",
        ),
    ]
    if (failed := after.failed_replicates()) is not None:
        notes.append(Note(is_new & has_value & (failed > 0), FAILED_REPLICATES))
    return Facts(
        _rows_used(source, parts),
        np.array([facts.df[part.uses].min() for part in parts]),
        tuple(note for note in notes if note.rows.any()),
        whole=None
        if facts.whole is None or new == len(parts)
        else np.append(np.full(new, np.nan), facts.whole),
    )


def _rows_used(source: Estimate, parts: Sequence[Contrast]) -> Any:
    """The rows of the distinct domains that each contrast uses; missing if those may overlap."""
    n, table = source.facts().n, source.layout.columns()
    keys = list(table.columns[: table.columns.get_loc("variable")])
    domains = np.zeros(len(n), dtype=int)
    if keys:
        domains = table.groupby(keys, dropna=False, observed=True, sort=False).ngroup().to_numpy()

    def count(uses: Any) -> float:
        if len(uses) > 1 and source.layout.overlapping:
            return np.nan
        return n[uses[np.unique(domains[uses], return_index=True)[1]]].sum()

    return np.array([count(part.uses) for part in parts])
