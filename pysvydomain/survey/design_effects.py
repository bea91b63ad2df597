"""The denominators of design effects."""

from collections.abc import Iterable

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.design import Design
from pysvydomain.errors import check_choice, warn
from pysvydomain.groups import Groups
from pysvydomain.survey.direct import srs_variance


def srs_variances(
    columns: Iterable[Floats], design: Design, domains: Groups, deff: bool | str
) -> Floats | None:
    """The variances of the columns' totals under simple random sampling, if `deff` asks."""
    check_choice("deff", deff, (False, True, "replace"))
    if not deff:
        return None
    weights, replace = design.row_weights, deff == "replace"
    variances = np.concatenate([srs_variance(y, weights, domains, replace) for y in columns])
    # The margin is for weights that were scaled to mean one and then rounded.
    if not replace and weights.sum() <= np.count_nonzero(weights) * 1.001:
        warn(
            "The weights add up to no more than the sample size, so they do not give the "
            'population size that deff=True needs. Use deff="replace".'
        )
        return np.full(len(variances), np.nan)
    return variances
