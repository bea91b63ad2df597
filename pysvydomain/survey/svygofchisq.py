"""`svygofchisq`: the goodness-of-fit test of Rao and Scott (1981)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, read_factors
from pysvydomain.design.design import Design, check_design
from pysvydomain.errors import SurveyError, counted, listing
from pysvydomain.formula import Factor, level_key
from pysvydomain.groups import Groups
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey.cells import Cells, check_variance
from pysvydomain.survey.hypotheses import closing_lines, find_gaps
from pysvydomain.variance.independence import pearson
from pysvydomain.variance.quadratic_tails import f_tail, satterthwaite


def svygofchisq(
    formula: Spec, p: Any, design: Design, *, na_rm: bool = False, context: Context = None
) -> HypothesisTest:
    """Test whether a categorical variable has given probabilities, like R's `svygofchisq`.

    The correction is Rao and Scott's (1981) second-order one, from the linearized covariance of
    the Pearson residuals.

    Parameters
    ----------
    formula
        One variable, as in `"~region"`.
    p
        The probabilities, or counts in proportion to them: a list in the order of the levels,
        or a dict or series by level.
    design
        The survey design.
    na_rm
        Whether to leave out rows with a missing value, which otherwise makes the result missing.
    context
        Constants and functions that the formula may use.

    Returns
    -------
    HypothesisTest
        Pearson's statistic for the estimated population counts. Divided by `scale`, it is
        compared with χ²(`df`).

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svygofchisq
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svygofchisq("~stype", {"E": 0.7, "H": 0.1, "M": 0.2}, design)
    Design-based χ² test for given probabilities
      stype against E 0.7, H 0.1, M 0.2
      Cluster sample: 183 rows in 15 clusters; linearized variance
    <BLANKLINE>
    X-squared = 225.44, scale = 73.156, df = 1.5163, p-value = 0.1433
    """
    factors = read_factors(formula, check_design(design).frame, context, "formula")
    if len(factors) != 1:
        raise SurveyError(
            'svygofchisq tests one variable, as in "~a", but the formula has '
            f"{len(factors)}. Cross several with interaction(), or use svychisq."
        )
    ((name, factor),) = factors.items()
    gaps = find_gaps(factor.codes < 0, design, na_rm)
    rows = gaps.used[0]
    labels, null = _probabilities(p, name, factor, factor.used(rows.inside))
    cells = Cells(design, Groups(factor.codes, len(null)).where(rows.inside), rows)
    size, possible = cells.counts.sum(), null > 0
    statistic = size * pearson(cells.shares[possible], null[possible])
    effects = np.linalg.eigvalsh(_residual_covariance(cells, null))
    scale, df = satterthwaite(effects)
    statistic = np.nan if gaps.spoiled.any() else statistic
    shown = (f"{label} {share:.4g}" for label, share in zip(labels, null, strict=True))
    heading = (
        "Design-based χ² test for given probabilities",
        f"{name} against {listing(shown, quote=False)}",
        *closing_lines(design, gaps),
    )
    p_value = f_tail(statistic / (scale * df), df)
    return HypothesisTest.of(heading, ("X-squared", statistic), {"scale": scale, "df": df}, p_value)


def _residual_covariance(cells: Cells, null: Floats) -> Floats:
    """The delta method for (count − Np) / √(Np), where N is the sum of the counts."""
    possible = null > 0
    slopes = (np.eye(len(null)) - ((null + cells.shares) / 2)[:, None])[possible]
    slopes /= np.sqrt(cells.counts.sum() * null[possible])[:, None]
    # If the shares never vary, the variance of N alone must not pass for a test.
    check_variance(np.trace(cells.share_covariance()))
    return slopes @ cells.count_covariance() @ slopes.T


def _probabilities(p: Any, name: str, factor: Factor, seen: np.ndarray) -> tuple[list[str], Floats]:
    """The factor's levels and then any that only `p` names, with shares that add up to one."""
    labels = factor.labels
    if isinstance(p, Mapping | pd.Series):
        given = {level_key(key): value for key, value in p.items()}
        if len(given) < len(p):
            raise SurveyError("p= names a level twice. Give each level one probability.")
        keys = [
            key if key in given else label for key, label in zip(factor.keys, labels, strict=True)
        ]
        if lacking := [key for key, used in zip(keys, seen, strict=True) if used > (key in given)]:
            raise SurveyError(
                f"p= has no probability for {listing(lacking)}, which {name!r} takes in the "
                f"sample. It names {listing(given)}."
            )
        extra = [key for key in given if key not in keys]
        labels, p = labels + extra, [given.get(key, 0) for key in keys + extra]
    null = np.asarray(p)
    if null.shape != (len(labels),) or null.dtype.kind not in "iuf":
        raise SurveyError(
            f"p= must hold {counted(len(labels), 'number')}, one for each level of {name!r}: "
            f"{listing(labels)}. A dict can name them."
        )
    if not (np.isfinite(null) & (null >= 0)).all() or np.count_nonzero(null) < 2:
        raise SurveyError("p= needs two or more positive numbers, and none negative or missing.")
    if barred := [labels[i] for i in np.flatnonzero(seen) if null[i] == 0]:
        raise SurveyError(
            f"p= gives {listing(barred)} no probability, but the sample has such rows. Give "
            "them one, or leave them out with subset()."
        )
    return labels, null / null.sum()
