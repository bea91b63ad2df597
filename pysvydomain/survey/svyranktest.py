"""`svyranktest`: the rank tests of Lumley and Scott (2013)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, divide, scale_rows
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.outcomes import Outcome
from pysvydomain.errors import FormulaError, SurveyError, match_choice
from pysvydomain.formula import Context
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey.comparison import Comparison
from pysvydomain.variance.quadratic_tails import f_tail
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.wald import wald_chisq

Score = Callable[[Floats, float], Any]
TITLES = {
    "wilcoxon": "Wilcoxon",
    "vanderWaerden": "van der Waerden",
    "median": "median",
    "KruskalWallis": "Kruskal–Wallis",
}


def svyranktest(
    formula: str,
    design: Design,
    test: str | Score = "wilcoxon",
    *,
    df: float | None = None,
    context: Context = None,
) -> HypothesisTest:
    """Compare the ranks of two or more groups, as R's `svyranktest` does.

    Parameters
    ----------
    formula
        `"y ~ g"`, with a numeric, logical or ordered `y`. Rows with a missing value are left out.
    design
        The survey design.
    test
        `"wilcoxon"` or its synonym `"KruskalWallis"`, `"vanderWaerden"`, `"median"`, or a function
        `f(r, N)` that scores the array of estimated ranks, given the estimated population size.
    df
        The denominator degrees of freedom. By default the design's, less one for each group
        after the first.
    context
        Constants and functions that the formula may use.

    Returns
    -------
    HypothesisTest
        For two groups a t test of the difference in mean score. For more, a Wald χ² that is
        divided by its `df` and compared with F(`df`, `ddf`).

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svyranktest
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svyranktest("api00 ~ stype", design)
    Design-based Kruskal–Wallis test
      api00 by stype: E, H, M
      Cluster sample: 183 rows in 15 clusters; linearized variance
    <BLANKLINE>
    Chisq = 2.224, df = 2, ddf = 12, p-value = 0.3605
    """
    if not callable(test):
        test = match_choice("test", test, TITLES)
    sample = Comparison.read(formula, check_design(design), True, context, ordinal=True)
    if sample.by is None:
        raise FormulaError("A rank test compares groups, so name them, as in 'y ~ g'.")
    rows, ndf = sample.groups.inside, sample.groups.count - 1
    weights, values = design.row_weights[rows], np.zeros(len(rows))
    ranks = estimated_ranks(sample.outcome.values()[rows], weights)
    values[rows] = _scores(test, ranks, float(weights.sum()))
    scores = Outcome(sample.outcome.name, values, ~rows)
    differences = _linear(sample.differences(sample.means(scores)), design)
    name = "KruskalWallis" if test == "wilcoxon" and ndf > 1 else test
    title = f"Design-based {TITLES[name] if isinstance(name, str) else 'rank'} test"
    if ndf == 1:
        return sample.t_test(title, "difference in mean rank score", differences, scores, df)
    ddf, covariance = sample.degrees(df), design.uncertainty(differences).covariance()
    sample.check_variances(np.diag(covariance), scores)
    chisq = wald_chisq(differences.values, covariance)
    if chisq is None:
        raise SurveyError(
            f"The mean scores of the {ndf + 1} groups of {sample.by!r} have a singular covariance "
            "matrix, because some groups have too few clusters or equal scores. Merge groups."
        )
    return HypothesisTest.of(
        sample.heading(title),
        ("Chisq", chisq),
        {"df": ndf, "ddf": ddf},
        f_tail(chisq / ndf, ndf, ddf),
    )


def estimated_ranks(values: Floats, weights: Floats) -> Floats:
    """The weight below each row plus half its own. As in R, ties share the plain mean of theirs."""
    order = np.argsort(values, kind="stable")
    middles = np.cumsum(weights[order]) - weights[order] / 2
    ties = np.append(0, np.cumsum(np.diff(values[order]) != 0))
    ranks = np.empty(len(values))
    ranks[order] = (np.bincount(ties, middles) / np.bincount(ties))[ties]
    return ranks


def _scores(test: str | Score, ranks: Floats, size: float) -> Floats:
    from scipy import special

    if callable(test):
        scores = np.asarray(test(ranks, size))
    elif test == "median":
        # A rank that is N / 2 but for rounding is not above it.
        scores = ranks > size / 2 * (1 + 1e-11)
    else:
        scores = special.ndtri(ranks / size) if test == "vanderWaerden" else ranks / size
    numeric = scores.shape == ranks.shape and scores.dtype.kind in "biuf"
    if not (numeric and np.isfinite(scores).all()):
        raise SurveyError(
            f"test= must give a finite score for each of the {len(ranks):,} ranks, and did not. "
            'Negative weights can put a rank outside 0 to N, which test="wilcoxon" allows.'
        )
    return scores.astype(float)


def _linear(statistic: Statistic, design: Design) -> Statistic:
    """Let the replicates total the influence values, as R does, instead of refitting the means."""
    assert statistic.influences is not None
    (influence,) = statistic.influences()
    per_weight = scale_rows(influence.direct, divide(1.0, design.row_weights, 0.0))
    return replace(
        statistic,
        influences=lambda: [influence],
        replicates=lambda weights: statistic.values + weights.totals(per_weight),
    )
