"""What benchmarking refuses, warns of, and notes."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.errors import SurveyError, listing, warn
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.smallarea.benchmark_targets import Targets
from pysvydomain.smallarea.kinds import statistic_of


def check_kinds(statistic: str, **given: Any) -> None:
    """Refuse a result, given under its argument's name, that holds the other statistic."""
    for argument, each in given.items():
        if isinstance(each, Estimate) and (own := statistic_of(each)) not in (None, statistic):
            raise SurveyError(
                f"statistic={statistic!r}, but {argument}= holds {own}s: {each.heading[0]}. The "
                "estimates and the target must both be totals, or both be means."
            )


def enforce(result: Estimate, targets: Targets, wrong: Bools, rule: str) -> None:
    """Name the estimates that are to be adjusted, but break a rule."""
    if (wrong := wrong & targets.members.inside).any():
        names = np.array(result.layout.names(), dtype=object)[wrong]
        raise SurveyError(f"{rule}. That fails for {listing(names)}.")


def warn_if_far(sums: Floats, magnitudes: Floats, targets: Targets, statistic: str) -> None:
    """A gap of this size comes from mixing up totals, means or units more often than by chance."""
    far = np.abs(targets.values - sums) > np.minimum(magnitudes, np.abs(targets.values)) / 2
    far &= np.abs(targets.values - sums) > magnitudes / 3
    if far.any():
        first = int(np.argmax(far))
        warn(
            f"The estimates give {sums[first]:,.6g} for {targets.labels[first]!r}, far from the "
            f"target {targets.values[first]:,.6g}. Check that both are {statistic}s of the same "
            "variable in the same population."
        )


def adjustment_notes(
    before: Floats, after: Floats, adjusted: Bools, lost: Bools, statistic: str
) -> list[Note]:
    """On the estimates that left their range, `lost` their se, or were not `adjusted`."""
    old = before[adjusted]
    proportions = statistic == "mean" and bool(((old >= 0) & (old <= 1)).all())
    outside = ((after < 0) & bool((old >= 0).all())) | ((after > 1) & proportions)
    notes = [
        Note(outside & adjusted, "benchmarking took it out of range"),
        Note(lost, "no se, because another domain under the same target has none"),
        Note(~adjusted, "not benchmarked, as the target does not name this variable"),
    ]
    return [note for note in notes if note.rows.any()]
