"""`svyttest`."""

from pysvydomain.design.design import Design, check_design
from pysvydomain.errors import SurveyError, listing
from pysvydomain.formula import Context
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey.comparison import Comparison
from pysvydomain.survey.hypotheses import degrees_left


def svyttest(
    formula: str,
    design: Design,
    *,
    na_rm: bool | None = None,
    df: float | None = None,
    context: Context = None,
) -> HypothesisTest:
    """Test whether a mean, or the difference of two, is zero, as R's `svyttest` does.

    Parameters
    ----------
    formula
        `"y ~ g"` compares two groups: the second level of `g` minus the first. `"y ~ 0"` or
        `"y ~ 1"` tests one mean. A logical outcome counts TRUE as 1.
    design
        The survey design.
    na_rm
        Whether to leave out rows with a missing value, which otherwise makes the result missing.
        As in R, the default leaves them out of a two-sample test only.
    df
        The degrees of freedom of t. By default one fewer than the design's.
    context
        Constants and functions that the formula may use.

    Returns
    -------
    HypothesisTest
        With `statistic`, `parameter`, `p_value`, `estimate` and `conf_int`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svyttest
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svyttest("api00 ~ sch.wide", design)
    Design-based t-test
      api00 by sch.wide: Yes minus No
      Cluster sample: 183 rows in 15 clusters; linearized variance
    <BLANKLINE>
    t = 2.109, df = 13, p-value = 0.05491
    difference in mean: 41.319 (SE 19.592; 95 % interval -1.0066 to 83.645)
    """
    sample = Comparison.read(formula, check_design(design), na_rm, context, ordinal=False)
    if sample.groups.count > 2:
        raise SurveyError(
            f"A t-test compares two groups, but {sample.by!r} has {sample.groups.count:,}: "
            f"{listing(sample.labels)}. Pick two with subset(), or use svyranktest or svyglm."
        )
    means = sample.means(sample.outcome)
    if sample.by is None:
        return sample.t_test("Design-based one-sample t-test", "mean", means, sample.outcome, df)
    if design.replication is not None:  # As in R's svyglm, missing values cost these designs no df.
        df = degrees_left(design.degf(), 1, df)
    difference = sample.differences(means)
    return sample.t_test(
        "Design-based t-test", "difference in mean", difference, sample.outcome, df
    )
