"""A user's function under `svyby`, called once for each domain."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Ints
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.design.summary import headline
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.results.assembly import Places, assemble, detached, has_sources
from pysvydomain.results.draft import unassigned_line, unestimated, variance_method
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Facts, Layout, Note
from pysvydomain.variance.uncertainty import Uncertainty

MOST_LINES = 6


def in_each_domain(
    function: Callable[[Design], Any],
    title: str,
    design: Design,
    table: Crossing,
    crossings: Sequence[tuple[Crossing, Ints]],
    *,
    keep_var: bool,
    covmat: bool,
    verbose: bool,
) -> Estimate:
    """Call the function on the subset of each sampled domain, and match results by name."""
    parts, cells = [], []
    for domains, places in crossings:
        for domain in np.flatnonzero(domains.rows.any(design.active)):
            label, subset = (
                table.labels[places[domain]],
                design.restricted(domains.rows.codes == domain),
            )
            if verbose:
                print(label)
            try:
                part = _as_estimate(function(subset), subset, keep_var)
            except Exception as error:
                error.add_note(f"svyby was at the domain {label!r}.")
                raise
            # Holding every domain's influence values takes memory of order rows × domains.
            parts.append(part if covmat else detached(part))
            cells.append(places[domain])
    names = list(dict.fromkeys(name for part in parts for name in part.layout.names()))
    column = {name: number * table.count for number, name in enumerate(names)}
    where = Places(
        [
            cell + np.array([column[name] for name in part.layout.names()])
            for part, cell in zip(parts, cells, strict=True)
        ],
        len(names) * table.count,
    )
    sampled = np.tile(np.isin(np.arange(table.count), cells), len(names))
    given = np.isin(np.arange(where.size), np.concatenate(where.of_parts))
    vacant = [
        Note(~sampled, "no sample", False),
        Note(sampled & ~given, "FUN gave no such estimate here", False),
    ]
    method = variance_method(design, parts[0].uncertainty.method)
    heading = (
        f"{title} by {' × '.join(table.keys)}",
        f"{headline(design)}; {method}",
        *_left_out(parts, [table.labels[cell] for cell in cells]),
        *unassigned_line(table),
    )
    result = assemble(parts, where, Layout.grid(table, names), heading, design, vacant)
    if covmat and result.uncertainty.replicates is None and not has_sources(parts, design):
        raise SurveyError(
            "covmat=True needs FUN to return the result of a verb such as svymean, computed on the "
            "design that it was given. For any other statistic, use a replicate design and let "
            "FUN return the result of withReplicates."
        )
    return result


def _left_out(parts: Sequence[Estimate], labels: Sequence[str]) -> list[str]:
    """What the parts' own headings say was left out, for the first few domains."""
    lines = [
        f"{line}, in {label}"
        for part, label in zip(parts, labels, strict=True)
        for line in part.heading[1:]
        if line.startswith("Left out")
    ]
    if len(lines) > MOST_LINES:
        lines[MOST_LINES - 1 :] = ["Left out in further domains too"]
    return lines


def _as_estimate(value: Any, subset: Design, keep_var: bool) -> Estimate:
    """Whatever the function returned, as a result."""
    if isinstance(value, Estimate) and keep_var:
        _named_numbers(value.coef())
        return value
    numbers = _named_numbers(value.coef() if callable(getattr(value, "coef", None)) else value)
    count, uncertainty = len(numbers), unestimated(len(numbers), np.nan)
    if keep_var and callable(getattr(value, "vcov", None)):
        method = "linearized" if subset.replication is None else "replicate"
        uncertainty = Uncertainty.given(np.array(value.vcov(), dtype=float), method)
    clusters, df = subset.clusters_and_df(Groups.single(len(subset.active)).where(subset.active))
    lone = Note(
        np.full(count, clusters[0] == 1), "a single cluster in the sample, so no interval", False
    )
    facts = Facts(np.full(count, subset.active.sum()), np.full(count, df[0]), (lone,))
    layout = Layout.of(list(numbers.index))
    return Estimate(("",), layout, numbers.to_numpy(copy=True), uncertainty, Lazy.of(facts))


def _named_numbers(value: Any) -> pd.Series:
    if isinstance(value, pd.DataFrame):
        value = value.unstack()
    if not isinstance(value, pd.Series | Mapping):
        items = list(np.ravel(value, order="F"))
        names = (
            [f"statistic{j + 1}" for j in range(len(items))] if len(items) > 1 else ["statistic"]
        )
        value = dict(zip(names, items, strict=False))
    names = [
        ".".join(map(str, key)) if isinstance(key, tuple) else str(key) for key, _ in value.items()
    ]
    items = [np.nan if item is pd.NA else item for _, item in value.items()]
    numeric = all(isinstance(item, int | float | np.number | np.bool_) for item in items)
    if not items or not numeric or len(set(names)) < len(names):
        raise SurveyError(
            "FUN= must return the result of an estimator, a number, or numbers with distinct "
            f"names, but it gave {str(items)[:80]}."
        )
    return pd.Series(items, index=names, dtype=float)
