"""The outcome and groups of a formula `y ~ g`, and tests of the groups' means."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats
from pysvydomain.design.design import Design
from pysvydomain.design.domains import whole
from pysvydomain.design.outcomes import Outcome, as_outcomes
from pysvydomain.errors import FormulaError, SurveyError, listing, warn
from pysvydomain.formula import (
    Context,
    Factor,
    as_factor,
    parse_formula,
    response,
    unlabelled,
    variables,
)
from pysvydomain.groups import Groups
from pysvydomain.results.draft import Draft, publish
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey import direct
from pysvydomain.survey.hypotheses import closing_lines, degrees_left, find_gaps
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.quadratic_tails import f_tail
from pysvydomain.variance.statistic import Statistic

# A standard error this far below the outcome's size is rounding error.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Comparison:
    """An outcome in the groups that occur. `by` is None, and there is one group, for `y ~ 0`."""

    design: Design
    outcome: Outcome
    by: str | None
    groups: Groups
    labels: list[str]
    gaps: Gaps

    @classmethod
    def read(
        cls, formula: str, design: Design, na_rm: bool | None, context: Context, *, ordinal: bool
    ) -> "Comparison":
        """With `na_rm=None`, incomplete rows are left out only where there are groups, as in R."""
        parsed = parse_formula(formula)
        outcome = _outcome(formula, design, context, ordinal)
        right = variables(f"~{parsed.right.text}", design.frame, context)
        if len(right) > 1 or parsed.offsets:
            raise FormulaError(
                f"The test takes one grouping variable, as in 'y ~ g', not {listing(right)}. "
                "Cross several with interaction(), or adjust for others with svyglm."
            )
        na_rm = bool(right) if na_rm is None else na_rm
        if not right:
            gaps = find_gaps(outcome.missing, design, na_rm)
            return cls(design, outcome, None, gaps.used[0], [""], gaps)
        ((by, values),) = right.items()
        factor = as_factor(values)
        gaps = find_gaps(outcome.missing | (factor.codes < 0), design, na_rm)
        factor = factor.drop_unused(gaps.used[0].inside)
        groups = Groups(factor.codes, len(factor.levels)).where(gaps.used[0].inside)
        if groups.count < 2:
            raise SurveyError(
                f"{by!r} is {listing(factor.labels)} in every row that takes part, so there are "
                "no groups to compare. Check the design's subset and the missing values."
            )
        return cls(design, outcome, by, groups, factor.labels, gaps)

    def means(self, outcome: Outcome) -> Statistic:
        """The groups' means, as estimates about all their rows together, like a regression's."""
        weights = self.design.row_weights
        means = direct.ratios([outcome], direct.ones(len(weights)), weights, self.groups)
        influences, rows = means.influences, self.gaps.used[0]
        assert influences is not None
        return replace(means, influences=lambda: (replace(z, support=rows) for z in influences()))

    def differences(self, means: Statistic) -> Statistic:
        """Each later group's mean minus the first group's."""
        influences, replicates = means.influences, means.replicates
        assert influences is not None and replicates is not None
        self._warn_of_single_clusters()
        later = self.groups.count - 1
        steps = np.vstack([-np.ones(later), np.eye(later)])
        # Sparse, so that many groups make no dense n × groups array.
        sparse_steps = sparse.csr_array(steps)
        return Statistic(
            means.values @ steps,
            lambda: (replace(z.combine(sparse_steps), support=z.support) for z in influences()),
            lambda weights: replicates(weights) @ steps,
        )

    def degrees(self, df: float | None) -> float:
        """R's denominator degrees of freedom."""
        if self.by is None:
            return degrees_left(self.design.degf(), 1, df)
        available = self.design.clusters_and_df(self.gaps.used[0])[1][0]
        return degrees_left(available, self.groups.count - 1, df)

    def heading(self, title: str) -> tuple[str, ...]:
        """The test's name, what it compares, and the data that it rests on."""
        subject = f"Mean of {self.outcome.name}, against 0"
        if self.by is not None:
            groups = listing(self.labels, quote=False)
            if self.groups.count == 2:
                groups = f"{self.labels[1]} minus {self.labels[0]}"
            subject = f"{self.outcome.name} by {self.by}: {groups}"
        return (title, subject, *closing_lines(self.design, self.gaps))

    def t_test(
        self, title: str, name: str, statistic: Statistic, tested: Outcome, df: float | None
    ) -> HypothesisTest:
        """The two-sided test that one mean or difference of `tested` is zero."""
        gaps, heading, degrees = self.gaps, self.heading(title), self.degrees(df)
        draft = Draft(name, [name], gaps.blank(statistic), gaps.used, gaps.details, (gaps.note,))
        effect = publish(replace(draft, df=np.array([degrees])), self.design, whole(self.design))
        if not gaps.spoiled.any():
            self.check_variances(effect.uncertainty.variance(), tested)
        t = effect.point[0] / effect.SE().iloc[0]
        return HypothesisTest.of(
            heading, ("t", t), {"df": degrees}, f_tail(t * t, 1, degrees), effect
        )

    def check_variances(self, variances: Floats, tested: Outcome) -> None:
        """Refuse to divide by a standard error that is zero but for rounding."""
        size = np.abs(tested.values()[self.groups.inside]).max()
        if not (variances > (ROUNDING * size) ** 2).all():
            raise SurveyError(
                f"The design gives no positive variance for this test of {self.outcome.name!r}. "
                "That happens if the values are constant, calibrated, or all from one cluster or "
                "a census. Test another variable, or use more of the sample."
            )

    def _warn_of_single_clusters(self) -> None:
        alone = np.flatnonzero(self.design.spread(self.groups)[0] == 1)
        if len(alone):
            warn(
                f"{self.by} = {listing(self.labels[i] for i in alone)} has a single cluster or "
                "unit in the sample, so the test leaves out its sampling error and the p-value "
                "is too small. Merge it with another group."
            )


def _outcome(formula: str, design: Design, context: Context, ordinal: bool) -> Outcome:
    left = response(formula, design.frame, context)
    if len(left) > 1:
        raise FormulaError(f"The test takes one outcome, not {listing(left)}. Test each in turn.")
    ((name, values),) = left.items()
    values = unlabelled(values)
    if isinstance(values, Factor) and not values.logical:
        if not (ordinal and values.ordered):
            remedy = "order its levels with ordered(x, levels = c(...)), " if ordinal else ""
            raise SurveyError(
                f"The outcome {name!r} holds categories, not numbers. To test it, {remedy}"
                f"take one level as in I({name} == 'level'), or use svychisq."
            )
        values = np.where(values.codes < 0, np.nan, values.codes)
    return as_outcomes({name: values}, design, split_logicals=False)[0]
