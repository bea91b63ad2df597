"""What the tests of means, ranks and tables share."""

import numpy as np

from pysvydomain.checks import check_df
from pysvydomain.design.design import Design
from pysvydomain.design.summary import headline
from pysvydomain.errors import SurveyError, counted
from pysvydomain.groups import Groups
from pysvydomain.survey.missing import Gaps


def find_gaps(missing: np.ndarray, design: Design, na_rm: bool) -> Gaps:
    """Apply `na_rm` to the rows of the design's subset that have a weight."""
    gaps = Gaps.find([missing], design, Groups.single(len(missing)).where(design.active), na_rm)
    if not gaps.used[0].inside.any():
        raise SurveyError(
            "No row has a weight and all the values that the test needs. Check the variables "
            "and the design's subset."
        )
    return gaps


def closing_lines(design: Design, gaps: Gaps) -> tuple[str, ...]:
    """The lines of a test's heading that say which data it rests on."""
    how = "linearized variance"
    if design.replication is not None:
        kind = f"{design.replication.kind} replicate"
        how = f"variance from {counted(len(design.replication.weights), kind)}"
    spoiled = (f"No result, because of {gaps.note.text}",) if gaps.spoiled.any() else ()
    return (*gaps.details, f"{headline(design)}; {how}", *spoiled)


def degrees_left(available: float, spent: int, df: float | None) -> float:
    """The design's degrees of freedom less those that the test spends, unless `df` is given."""
    if df is not None:
        check_df("df", df)
        return float(df)
    if available <= spent:
        raise SurveyError(
            f"This test needs at least {counted(spent + 1, 'degree')} of freedom, and these rows "
            f"have {available:g} (clusters minus strata). Use fewer categories or more of the "
            "sample, or set them yourself with df=."
        )
    return float(available - spent)
