"""The calibration estimator of all domains, and its two variances."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats
from pysvydomain.domain.calibration.batch import Calibrated, GroupEquations
from pysvydomain.domain.calibration.benchmarks import Benchmarks, Columns
from pysvydomain.errors import ConvergenceError, PopulationError, SurveyError, listing
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic
from pysvydomain.weighting.distances import Distance
from pysvydomain.weighting.options import read_limits

LINEARIZATIONS = ("g-weighted", "residual")


def read_distance(calfun: str, bounds: Any) -> Distance:
    """The calibration function, with two numbers as its bounds on g."""
    if bounds is None:
        return Distance(calfun)
    lower, upper = read_limits(bounds, "bounds")
    if lower.ndim or upper.ndim:
        raise SurveyError("bounds= must be two numbers, the limits of g, as in [0.5, 2].")
    return Distance(calfun, float(lower), float(upper))


class Calibration:
    """One system of calibrated `weights`, which are zero in the rows that take no part."""

    def __init__(
        self,
        benchmarks: Benchmarks,
        distance: Distance,
        instruments: Floats | None = None,
        precisions: Floats | None = None,
    ) -> None:
        level = benchmarks.level
        self.benchmarks, self.distance = benchmarks, distance
        self.instruments, self.precisions = instruments, precisions
        self.design_weights = level.problem.design.row_weights
        self.groups = level.groups.rows.where(benchmarks.rows)
        self.domains = level.problem.domains.rows.where(self.groups.inside)
        self.equations = self.equations_for(benchmarks.columns(), self.design_weights)
        self.solution = self.equations.solve(distance)
        self.weights = self.design_weights * self.solution.ratios
        self._refuse_failure()

    def equations_for(self, columns: Columns, weights: Floats) -> GroupEquations:
        """The equations under some weights."""
        return GroupEquations.of(self.groups, *columns, weights, self.instruments, self.precisions)

    def touching(self, groups: Bools) -> Bools:
        """The domains with a row in one of some groups."""
        return self.domains.any(self.groups.expand(groups, False))

    def totals(self, linearization: str) -> Statistic:
        """Σ_sd w y for each outcome (Lehtonen and Veijanen 2009, section 3.4)."""
        y = np.column_stack([each.values() for each in self.benchmarks.outcomes])
        return self._totals(y, linearization)

    def sizes(self, linearization: str) -> Statistic:
        """Σ_sd w, once for each outcome."""
        ones = np.ones((len(self.weights), len(self.benchmarks.outcomes)))
        return self._totals(ones, linearization)

    def _totals(self, y: Floats, linearization: str) -> Statistic:
        def estimates(weights: Floats, solution: Calibrated) -> Floats:
            sums = self.domains.sum(y, weights * solution.ratios)
            sums[self.touching(~solution.met) | (self.domains.sizes == 0) | self._unreached] = (
                np.nan
            )
            return sums.T.ravel()

        def influences() -> Iterator[Influence]:
            weights = self.weights if linearization == "g-weighted" else self.design_weights
            return (self._influence(column, weights * self.groups.inside) for column in y.T)

        def replicate(replicates: ReplicateWeights) -> Floats:
            found = np.full((len(replicates), self.domains.count * y.shape[1]), np.nan)
            for r, columns in enumerate(self.benchmarks.replicated(replicates)):
                if columns is not None:
                    weights = replicates.column(r)
                    solution = self.equations_for(columns, weights).solve(self.distance)
                    found[r] = estimates(weights, solution)
            return found

        return Statistic(estimates(self.design_weights, self.solution), influences, replicate)

    def notes(self) -> list[Note]:
        """Notes on the domains: why one has no estimate, or has weights to be wary of."""
        met, spanned = self.solution.met, self.solution.spanned
        negative = self.domains.any((self.weights < 0) & (self.design_weights > 0))
        return [
            Note(
                self.touching(~spanned),
                "no weights can meet the totals (too few units, or a level that they lack)",
            ),
            Note(self.touching(spanned & ~met), "no positive weights can meet the totals"),
            Note(self._unreached, "some of its units are in a group of level= with no sample"),
            Note(self.exact, "as many totals as units, so no standard error", False),
            Note(negative, "some calibrated weights are negative"),
        ]

    @cached_property
    def exact(self) -> Bools:
        """The domains whose weights are all fixed by the totals, which leaves no residuals."""
        exact = self.equations.exact() & self.solution.met
        return self.touching(exact) & ~self.touching(~exact)

    @cached_property
    def _unreached(self) -> Bools:
        """The sampled domains with a part of their population for which no weight stands."""
        level = self.benchmarks.level
        if (cells := level.problem.known) is None:
            return np.zeros(self.domains.count, dtype=bool)
        empty = level.of_cells(cells).expand(self.groups.sizes == 0)
        return level.problem.domains_of(cells).any(empty) & (self.domains.sizes > 0)

    def _influence(self, y: Floats, weights: Floats) -> Influence:
        """w (y_dk − x′B_cd), which runs over all rows of each group that the domain touches."""
        equations, domains, groups = self.equations, self.domains, self.groups
        cells, in_domain, in_group = domains.cross(groups)
        slopes, x = equations.coefficients(y, cells, in_group), equations.columns
        if self.benchmarks.level.is_domain:
            fitted = np.einsum("ij,ij->i", x, cells.expand(slopes))
            return Influence(domains.matrix(weights * (y - fitted)))
        by_domain = Groups(in_domain, domains.count).matrix().T
        loadings = sparse.csr_array(by_domain @ Groups(in_group, groups.count).blocks(-slopes))
        if groups.count == 1:
            term = LowRank(x, loadings.toarray(), weights)
        else:
            term = LowRank(groups.blocks(x), loadings, weights)
        return Influence(domains.matrix(weights * y), (term,))

    def _refuse_failure(self) -> None:
        """Bounds that can't be kept are an error, and so is a failure in every group."""
        solution, level = self.solution, self.benchmarks.level
        failed = solution.spanned & ~solution.met
        if self.distance.bounded and failed.any():
            raise ConvergenceError(
                f"No weights within bounds= meet the totals. {self._worst_gaps(failed)} Widen the "
                "bounds, or calibrate on fewer variables"
                + (", or at a higher level=." if level.groups.keys else ".")
            )
        if not self.groups.inside.any():
            raise SurveyError("No sampled row is complete, so there are no weights to calibrate.")
        if not solution.met.any():
            positive = solution.spanned.any()
            raise PopulationError(
                f"No {'positive ' * bool(positive)}weights meet the totals {level.scope}. "
                f"{self._worst_gaps(self.groups.sizes > 0)} Check those totals, or calibrate on "
                "fewer variables" + (", or at a higher level=." if level.groups.keys else ".")
            )

    def _worst_gaps(self, failed: Bools) -> str:
        (x, totals), crossing = self.benchmarks.columns(), self.benchmarks.level.groups
        misfits = np.nan_to_num(np.abs(self.solution.misfits))
        estimates = self.groups.sum(x, self.design_weights * self.solution.reached)
        worst = [g for g in np.argsort(-misfits.max(axis=1)) if failed[g]]
        gaps = [
            f"{self.benchmarks.names[j]!r}{f' in {crossing.labels[g]!r}' * bool(crossing.keys)} "
            f"reaches {estimates[g, j]:,.6g} for a total of {totals[g, j]:,.6g}"
            for g, j in ((g, misfits[g].argmax()) for g in worst[:3])
        ]
        where = f"It fails in {listing([crossing.labels[g] for g in worst])}. "
        return f"{where * (len(worst) > 3)}The worst gaps: {'; '.join(gaps)}."
