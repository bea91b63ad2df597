"""One result made of several, such as a table and its total rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.design import Design
from pysvydomain.lazy import Lazy
from pysvydomain.results.draft import NO_METHOD
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Facts, Layout, Note
from pysvydomain.results.limits import OwnLimits
from pysvydomain.results.source import Source
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Places:
    """Where the estimates of each part stand among `size` in all. Some places may stay empty."""

    of_parts: Sequence[Ints]
    size: int

    def fill(self, pieces: Sequence[np.ndarray | None], empty: float = np.nan) -> np.ndarray:
        """Put each part's values, or rows of values, in their places."""
        width = next((piece.shape[1:] for piece in pieces if piece is not None), ())
        result = np.full((self.size, *width), empty)
        for places, piece in zip(self.of_parts, pieces, strict=True):
            if piece is not None:
                result[places] = piece
        return result

    def fill_if_any(self, pieces: Sequence[Floats | None]) -> Floats | None:
        """The same, or None if no part has any."""
        return None if all(piece is None for piece in pieces) else self.fill(pieces)


def assemble(
    parts: Sequence[Estimate],
    places: Places,
    layout: Layout,
    heading: tuple[str, ...],
    design: Design,
    vacant: Sequence[Note] = (),
) -> Estimate:
    """Join results. Covariances between them are missing, unless all come from this design."""
    point = places.fill([part.point for part in parts])
    methods = [part.uncertainty.method for part in parts]
    method = next((each for each in methods if each != NO_METHOD), NO_METHOD)
    own = [part.uncertainty for part in parts]

    def variances(name: str) -> Lazy[Floats]:
        if name == method:
            return Lazy(lambda: places.fill([each.variance() for each in own]))
        return Lazy(lambda: places.fill([each.variances[name]() for each in own]))

    names = [n for n in own[0].variances if all(n in each.variances for each in own)]
    replicates = _replicates(own, places, design)
    joint: Lazy[Floats | Callable[[], Floats]]
    rule = None
    if replicates is not None and design.replication is not None:
        rule = design.replication.without_weights()
        joint = Lazy(lambda: partial(rule.covariance, replicates(), point))
    elif has_sources(parts, design):
        joint = Lazy(lambda: partial(_from_joint, _joint(parts, design), places))
    else:
        joint = Lazy(lambda: partial(_from_blocks, own, places))
    uncertainty = Uncertainty(
        method, {n: variances(n) for n in [*names, method]}, joint, replicates, replication=rule
    )
    return Estimate(
        heading,
        layout,
        point,
        uncertainty,
        Lazy(lambda: _facts([part.facts() for part in parts], places, vacant)),
        places.fill_if_any([part.srs_variances for part in parts]),
        limits=OwnLimits(partial(_limits, parts, places), parts[0]._frame_level(), False),
    )


def has_sources(parts: Sequence[Estimate], design: Design) -> bool:
    """Whether the design can give the covariances between the parts by linearization."""
    return all(
        isinstance(part.source, Source)
        and part.uncertainty.method == "linearized"
        and part.source.shares_variance_with(design)
        and np.array_equal(part.source.statistic.values, part.point, equal_nan=True)
        for part in parts
    )


def detached(part: Estimate) -> Estimate:
    """The result with its lazy work done, so that it lets go of its design and its rows."""
    part.facts(), part.layout.names(), part.layout.columns()
    uncertainty = part.uncertainty
    for variances in uncertainty.variances.values():
        variances()
    source: Lazy = Lazy.of(uncertainty.covariance())
    source()
    return replace(part, source=None, uncertainty=replace(uncertainty, covariance_source=source))


def _replicates(own: Sequence[Uncertainty], places: Places, design: Design) -> Lazy[Floats] | None:
    sources = [each.replicates for each in own if each.replicates is not None]
    if design.replication is None or len(sources) < len(own):
        return None
    if any(len(source()) != len(design.replication.weights) for source in sources):
        return None
    return Lazy(lambda: places.fill([source().T for source in sources]).T)


def _joint(parts: Sequence[Estimate], design: Design) -> Uncertainty:
    statistics = [part.source.statistic for part in parts if part.source is not None]
    return Uncertainty.of(Statistic.join(statistics), design.linearization, None)


def _from_joint(joint: Uncertainty, places: Places) -> Floats:
    matrix, order = np.full((places.size, places.size), np.nan), np.concatenate(places.of_parts)
    matrix[np.ix_(order, order)] = joint.covariance()
    return matrix


def _from_blocks(own: Sequence[Uncertainty], places: Places) -> Floats:
    matrix = np.full((places.size, places.size), np.nan)
    fixed = places.fill([each.variance() for each in own]) == 0
    matrix[fixed] = matrix[:, fixed] = 0.0
    for each, chosen in zip(own, places.of_parts, strict=True):
        matrix[np.ix_(chosen, chosen)] = each.covariance()
    return matrix


def _limits(parts: Sequence[Estimate], places: Places, level: float) -> Floats:
    return places.fill([part._frame_limits(level) for part in parts])


def _facts(own: Sequence[Facts], places: Places, vacant: Sequence[Note]) -> Facts:
    rows: dict[tuple[str, bool], np.ndarray] = {}
    for facts, chosen in zip(own, places.of_parts, strict=True):
        for note in facts.notes:
            key = (note.text, note.interval)
            if key not in rows:
                rows[key] = np.zeros(places.size, dtype=bool)
            rows[key][chosen] |= note.rows
    notes = [Note(flagged, text, interval) for (text, interval), flagged in rows.items()]
    return Facts(
        places.fill([facts.n for facts in own], 0),
        places.fill([facts.df for facts in own], 0.0),
        tuple(note for note in (*vacant, *notes) if note.rows.any()),
        places.fill_if_any([facts.sizes for facts in own]),
    )
