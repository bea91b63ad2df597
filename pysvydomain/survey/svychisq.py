"""`svychisq`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, read_factors
from pysvydomain.design.design import Design, check_design
from pysvydomain.errors import SurveyError, counted, listing, match_choice
from pysvydomain.groups import Groups
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey.cells import Cells, check_variance
from pysvydomain.survey.hypotheses import closing_lines, degrees_left, find_gaps
from pysvydomain.variance import independence
from pysvydomain.variance.quadratic_tails import f_tail, satterthwaite, upper_tail

TITLES = {
    "F": "Pearson's χ² test with the second-order Rao–Scott adjustment",
    "Chisq": "Pearson's χ² test with the first-order Rao–Scott adjustment",
    "Wald": "Design-based Wald test of association",
    "adjWald": "Design-based adjusted Wald test of association",
    "lincom": "Pearson's χ² test against its exact asymptotic distribution",
    "saddlepoint": "Pearson's χ² test with the saddlepoint approximation",
}
# The statistic with its name, the reference distribution's parameters, and the p-value.
Finding = tuple[tuple[str, float], dict[str, float], float]


@dataclass(frozen=True, eq=False, repr=False)
class TableTest(HypothesisTest):
    """A test of independence, with its table."""

    _observed: pd.DataFrame = field(kw_only=True)

    @property
    def observed(self) -> pd.DataFrame:
        """The estimated table, scaled to the size of the sample."""
        return self._observed.copy()

    @property
    def expected(self) -> pd.DataFrame:
        """The table with the same margins under independence."""
        counts = self._observed.to_numpy()
        expected = counts.sum() * independence.expected(counts / counts.sum())
        return pd.DataFrame(expected, self._observed.index, self._observed.columns)


def svychisq(
    formula: Spec,
    design: Design,
    statistic: str = "F",
    na_rm: bool = True,
    *,
    df: float | None = None,
    context: Context = None,
) -> TableTest:
    """Test whether two categorical variables are independent, as R's `svychisq` does.

    Parameters
    ----------
    formula
        The two variables, as in `"~a + b"`. Levels that do not occur are left out.
    design
        The survey design.
    statistic
        `"F"` and `"Chisq"` are Rao and Scott's second- and first-order corrections to Pearson's
        test. `"lincom"` and `"saddlepoint"` use its asymptotic distribution, exactly or nearly.
        `"Wald"` and `"adjWald"` are the Wald tests of Koch, Freeman and Freeman.
    na_rm
        Whether to leave out rows with a missing value, which otherwise makes the result missing.
    df
        The design's degrees of freedom, in place of `degf(design)`. Not for `"Chisq"`.
    context
        Constants and functions that the formula may use.

    Returns
    -------
    HypothesisTest
        It also has the tables `observed` and `expected`.

    Examples
    --------
    >>> from pysvydomain import datasets, svychisq, svydesign
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svychisq("~stype + sch.wide", design)
    Pearson's χ² test with the second-order Rao–Scott adjustment
      stype by sch.wide: 3 × 2 table
      Cluster sample: 183 rows in 15 clusters; linearized variance
    <BLANKLINE>
    F = 5.1934, ndf = 1.4946, ddf = 20.925, p-value = 0.02175
    """
    statistic = match_choice("statistic", statistic, TITLES)
    if statistic == "Chisq" and df is not None:
        raise SurveyError('statistic="Chisq" has no denominator degrees of freedom. Leave out df=.')
    factors = read_factors(formula, check_design(design).frame, context, "formula")
    if len(factors) != 2:
        raise SurveyError(
            'svychisq tests a two-way table, as in "~a + b", but the formula has '
            f"{counted(len(factors), 'variable')}. For one, use svygofchisq."
        )
    gaps = find_gaps(np.any([f.codes < 0 for f in factors.values()], axis=0), design, na_rm)
    rows = gaps.used[0]
    first, second = (factor.drop_unused(rows.inside) for factor in factors.values())
    for name, factor in zip(factors, (first, second), strict=True):
        if len(factor.levels) < 2:
            raise SurveyError(
                f"{name!r} is {listing(factor.labels)} in every row that takes part, so there is "
                "no association to test. Check the design's subset and the missing values."
            )
    shape = len(first.levels), len(second.levels)
    codes = first.codes.astype(np.intp) * shape[1] + second.codes
    table = _Table(
        Cells(design, Groups(codes, shape[0] * shape[1]).where(rows.inside), rows), shape
    )
    test = table.wald if statistic.endswith("Wald") else table.rao_scott
    (name, value), parameter, p_value = test(statistic, df)
    if gaps.spoiled.any():
        value = p_value = np.nan
    lines = [TITLES[statistic], f"{' by '.join(factors)}: {shape[0]} × {shape[1]} table"]
    if name == "X-squared":
        lines.append(f"X-squared is for {counted(table.n, 'row')}; only the p-value is adjusted")
    heading = (*lines, *closing_lines(design, gaps))
    down, across = (
        pd.Index(factor.labels, name=variable)
        for variable, factor in zip(factors, (first, second), strict=True)
    )
    counts = table.cells.shares.reshape(shape) * (np.nan if gaps.spoiled.any() else table.n)
    found = HypothesisTest.of(heading, (name, value), parameter, p_value)
    return TableTest(**vars(found), _observed=pd.DataFrame(counts, down, across))


@dataclass(frozen=True, eq=False)
class _Table:
    cells: Cells
    shape: tuple[int, int]

    @property
    def n(self) -> int:
        """As in R, rows with a missing value count. No p-value depends on it."""
        return int(self.cells.design.active.sum())

    @property
    def ndf(self) -> int:
        return (self.shape[0] - 1) * (self.shape[1] - 1)

    def wald(self, statistic: str, df: float | None) -> Finding:
        available = degrees_left(self.cells.design.degf(), 0, df)
        covariance = self.cells.count_covariance()
        check_variance(np.trace(covariance) / self.cells.counts.sum() ** 2)
        chisq = independence.wald(self.cells.counts.reshape(self.shape), covariance)
        if chisq is None or (statistic == "adjWald" and available < self.ndf):
            raise SurveyError(
                f"The sample can't estimate the covariance of the table's {self.ndf} contrasts: "
                f"it has {available:g} degrees of freedom, and cells may be empty or calibrated. "
                'Merge categories, or use statistic="F".'
            )
        value, ddf = chisq / self.ndf, available
        if statistic == "adjWald":
            value, ddf = value * (1 - (self.ndf - 1) / available), available - self.ndf + 1
        return ("F", value), {"ndf": self.ndf, "ddf": ddf}, f_tail(value, self.ndf, ddf)

    def rao_scott(self, statistic: str, df: float | None) -> Finding:
        shares, design = self.cells.shares.reshape(self.shape), self.cells.design
        pearson = self.n * independence.pearson(shares, independence.expected(shares))
        effects = self._effects(shares)
        adjusted = pearson / effects.sum()
        if statistic == "Chisq":
            return ("X-squared", pearson), {"df": self.ndf}, f_tail(adjusted, self.ndf)
        ndf = satterthwaite(effects)[1]
        if statistic != "F" and design.replication is not None and df is None:
            # R allows for the design's degrees of freedom here only without replicates.
            df = np.inf
        ddf = ndf * degrees_left(design.degf(), 0, df)
        if statistic == "F":
            return ("F", adjusted), {"ndf": ndf, "ddf": ddf}, f_tail(adjusted, ndf, ddf)
        if statistic == "lincom":
            p_value = upper_tail(pearson, effects, ddf, "integration")
        else:
            # R's denominator is χ² on the whole part of ddf, over all of ddf.
            whole = max(np.floor(ddf + 1e-9), 1.0)
            p_value = upper_tail(pearson * (whole / ddf if ddf < np.inf else 1), effects, whole)
        return ("X-squared", pearson), {"df": self.ndf, "ddf": ddf}, p_value

    def _effects(self, shares: Floats) -> Floats:
        effects = independence.design_effects(shares, self.cells.share_covariance(), self.n)
        if effects is None:
            raise SurveyError(
                f"{(shares == 0).sum():,} of the table's {shares.size:,} cells are empty, which "
                'leaves its design effects undefined. Merge categories, or try statistic="Wald".'
            )
        check_variance(effects.sum() / self.n)
        return effects
