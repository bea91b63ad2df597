"""The split weights w_k c_kd, under the design's weights and under each replicate's."""

from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.domain.calibration.estimator import Calibration
from pysvydomain.domain.splitting.raking import ALLOWED, Raked, rake
from pysvydomain.domain.splitting.shares import Shares
from pysvydomain.domain.splitting.tuning import Tuning
from pysvydomain.errors import PopulationError, SurveyError, listing
from pysvydomain.groups import Groups
from pysvydomain.models.fitting_constants import NestedVariances, fitting_constants
from pysvydomain.variance.replicates import ReplicateWeights

# A direction of x this much weaker than the strongest marks a redundant column.
_REDUNDANT = 1e-10


@dataclass(frozen=True, eq=False)
class Split:
    """The overall weights w, the matrices Q and C, and the α that leads from one to the other."""

    weights: Floats
    extra: Shares
    composite: Shares
    alpha: Floats


class Splitter:
    """Splits the weights of an overall calibration. Its arrays hold only the `rows` taking part."""

    def __init__(self, overall: Calibration, totals: Floats, sizes: Floats, tuning: Tuning) -> None:
        benchmarks, problem = overall.benchmarks, overall.benchmarks.level.problem
        self.overall, self.sizes, self.tuning = overall, sizes, tuning
        self.rows = rows = np.flatnonzero(overall.groups.inside)
        self.labels, self.design_weights = problem.domains.labels, overall.design_weights[rows]
        self.domains = Groups(overall.domains.codes[rows], overall.domains.count)
        self.y = np.column_stack([y.values()[rows] for y in benchmarks.outcomes])
        self.observed = [~y.missing[rows] for y in benchmarks.outcomes]
        self.x, self.totals = self._standardized(benchmarks.x[rows], totals)
        copies = np.ones(len(rows))
        self.variances = self._variances(copies)
        alpha = self._alpha(self.variances, copies)
        if np.isnan(alpha).any():
            raise SurveyError(
                "α can't be estimated, since the sample can't tell the variance between domains "
                "from that within them. That takes several domains, and some with several units. "
                'Give alpha= a number, or "sample-size".'
            )
        self.split = self._split(overall.weights[rows], alpha, None)

    def estimates(self, split: Split) -> Floats:
        """Σ w_k c_kd y_k, with the domains varying fastest."""
        return split.composite.totals(self.y, split.weights).T.ravel()

    def replicate(self, replicates: ReplicateWeights) -> Floats:
        """Calibrate, estimate α and split again for each replicate. Missing where that fails."""
        overall = self.overall
        found = np.full((len(replicates), self.domains.count * self.y.shape[1]), np.nan)
        for r, weights in enumerate(replicates):
            equations = overall.equations_for(overall.benchmarks.columns(), weights)
            solution = equations.solve(overall.distance)
            copies = np.maximum(weights[self.rows] / self.design_weights, 0.0)
            variances = self._variances(copies) if self.tuning.needs_variances else []
            if solution.met.all() and np.isfinite(alpha := self._alpha(variances, copies)).all():
                try:
                    split = self._split((weights * solution.ratios)[self.rows], alpha, self.split)
                except PopulationError:
                    continue
                found[r] = self.estimates(split)
        return found

    def squared_bias(self) -> Floats:
        """Its expectation under the nested-error model (6.2), for each estimate.

        A domain's total errs by each domain's mean residual times the weight that it takes from
        that domain, less its own size.
        """
        taken = -np.diag(self.sizes)
        for rows, shares in self.split.composite.blocks():
            donors = Groups(self.domains.codes[rows], self.domains.count)
            taken += donors.sum(shares, self.split.weights[rows])
        squares = taken**2
        return np.ravel([(v.between + v.within / self.sizes) @ squares for v in self.variances])

    def _variances(self, copies: Floats) -> list[NestedVariances]:
        return [
            fitting_constants(self.x, y, self.domains, copies * observed)
            for y, observed in zip(self.y.T, self.observed, strict=True)
        ]

    def _alpha(self, variances: list[NestedVariances], copies: Floats) -> Floats:
        return self.tuning.alpha(variances, self.domains, self.design_weights, copies)

    def _split(self, weights: Floats, alpha: Floats, near: Split | None) -> Split:
        # The overall calibration's rounding error is spread, so that the equations agree exactly.
        excess = weights @ self.x - self.totals.sum(axis=0)
        totals = self.totals + np.outer(self.sizes / self.sizes.sum(), excess)
        start = (
            Shares.proportional(self.x, self.domains, self.sizes) if near is None else near.extra
        )
        extra = self._met(rake(start, weights, totals, self.sizes), None)
        if (alpha == 1).all():
            return Split(weights, extra, extra, alpha)
        if not alpha.any() and not self.domains.complete:
            raise PopulationError("With α = 0 the rows in no domain go nowhere. Raise alpha=.")
        start = extra.blended(alpha)
        if near is not None:
            start = replace(start, multipliers=near.composite.multipliers)
        return Split(
            weights, extra, self._met(rake(start, weights, totals, self.sizes), alpha), alpha
        )

    def _met(self, raked: Raked, alpha: Floats | None) -> Shares:
        if raked.met:
            return raked.shares
        # What some domains can't take is spread evenly over all the others.
        gaps = raked.gaps / self.sizes[:, None]
        apart = np.linalg.norm(gaps - np.median(gaps, axis=0), axis=1)
        worst = [self.labels[d] for d in np.argsort(-apart) if apart[d] >= apart.max() / 10]
        remedy = (
            "Their means of the covariates lie beyond the sample's, or ask more of its extreme "
            "units than these have to give. Check those totals, use fewer covariates, or merge "
            "the domains with others."
            if alpha is None
            else "Their α is too small to let them exchange weight with the others. Raise alpha=."
        )
        raise PopulationError(
            f"No split of the weights meets the totals of every domain. The gaps are widest in "
            f"{listing(worst)}. {remedy}"
        )

    def _standardized(self, x: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """Independent columns of unit variance that span x, and their totals."""
        names, slack = self.overall.benchmarks.names, ALLOWED * np.abs(x).max(axis=0)
        if (x[:, 0] == 1).all():
            means = totals / totals[:, :1]
            beyond = (means < x.min(axis=0) - slack) | (means > x.max(axis=0) + slack)
            if beyond.any():
                d, j = np.argwhere(beyond)[0]
                raise PopulationError(
                    f"No split of the weights meets the totals of {self._named(beyond)}, whose "
                    f"means lie outside the sample's range: {names[j]!r} has a mean of "
                    f"{means[d, j]:,.6g} in {self.labels[d]!r}, but runs from {x[:, j].min():,.6g} "
                    f"to {x[:, j].max():,.6g}. Check those totals, use fewer covariates, or merge "
                    "the domains with others."
                )
        scales = divide(1.0, np.sqrt(np.mean(x**2, axis=0)), 1.0)
        x, totals = x * scales, totals * scales
        _, strengths, directions = np.linalg.svd(np.linalg.qr(x, mode="r") / np.sqrt(len(x)))
        rank = np.count_nonzero(strengths > _REDUNDANT * strengths[0])
        unmet = np.abs(totals @ directions[rank:].T) > 10 * ALLOWED * self.sizes[:, None]
        if unmet.any():
            raise PopulationError(
                f"No split of the weights meets the totals of {self._named(unmet)}: the columns "
                f"{listing(names)} are collinear in the sample, but not in those totals. Drop a "
                "covariate, or correct the totals."
            )
        basis = directions[:rank].T / strengths[:rank]
        return x @ basis, totals @ basis

    def _named(self, flags: np.ndarray) -> str:
        return listing([self.labels[d] for d in np.flatnonzero(flags.any(axis=1))])
