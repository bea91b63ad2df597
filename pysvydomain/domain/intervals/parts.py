"""The parts of the sample, each a first-stage cluster's rows in one domain, and their moments.

The working model gives a part with the weight W an error of variance σ² W^h. Independent units
have h = 2, clusters less, and πPS sampling of an outcome that grows with the size down to 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.design import Design
from pysvydomain.groups import Groups
from pysvydomain.variance.moderated import Moments

# The values of h to choose from. The first wins a tie.
POWERS = (2.0, 1.5, 1.0, 0.5, 0.0)
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of all domains.

    Attributes
    ----------
    rows, domains : rows into parts, and parts into domains.
    weights : each part's W, the sum of its absolute weights.
    unsampled : its 1 − f, over all stages.
    cells, drawn : parts into pairs of stratum and domain, and the clusters drawn in that stratum.
    """

    rows: Groups
    domains: Groups
    weights: Floats
    unsampled: Floats
    cells: Groups
    drawn: Floats

    @classmethod
    def of(cls, domains: Groups, design: Design) -> "Parts":
        """Where the design does not know its clusters, each row is one."""
        count, sampling = len(design.row_weights), design.sampling
        clusters, strata = Groups(np.arange(count), count), Groups.single(count)
        taken = np.zeros(count)
        if sampling is not None:
            clusters, strata = sampling.first.clusters.groups, sampling.first.strata
            if sampling.method != "twophase":
                taken += 1
                for stage in sampling.stages[: 1 if sampling.ultimate_cluster else None]:
                    taken *= stage.clusters.groups.expand(1 - stage.corrections())
        rows, domain, cluster = domains.where(design.active).cross(clusters)
        by_domain, absolute = Groups(domain, domains.count), np.abs(design.row_weights)
        cells, _, stratum = by_domain.cross(Groups(strata.codes[cluster], strata.count))
        weights = rows.sum(absolute)
        unsampled = rows.sum(1 - taken, absolute) / weights
        return cls(rows, by_domain, weights, unsampled, cells, strata.sizes[stratum].astype(float))

    @cached_property
    def estimated(self) -> Floats:
        """Each domain's estimated size."""
        return self.domains.sum(self.weights)

    def moments(self, values: Floats, reach: Floats, fitted: float, shortfall: Floats) -> Moments:
        """From each row's influence on its own domain, which is about weight × error × reach.

        `fitted` is the number of coefficients that the errors were centred on in each domain.
        """
        totals, domains = self.rows.sum(values), self.domains
        means = self.cells.sum(totals) / self.drawn
        deviations = totals - self.cells.expand(means)
        power = self._power(divide(deviations, domains.expand(reach), 0.0), fitted > 0)
        variances = self.weights**power
        parts = variances * self.unsampled
        scale, retained = domains.sum(parts), np.ones(domains.count)
        df = divide(scale**2, domains.sum(parts**2), 0.0)
        if fitted:
            left = self._left(variances) * self.unsampled
            kept = np.maximum(1 - fitted * (1 - divide(domains.sum(left), scale, 1.0)), 0)
            # The design's own n/(n − 1) gives some of it back, and all in a planned domain.
            restored = self.cells.expand(self.drawn / np.maximum(self.drawn - 1, 1))
            retained = kept * divide(domains.sum(left, restored), domains.sum(left), 1.0)
            df = df * kept
        # The stratum's clusters with no rows in the domain deviate from its mean too.
        absent = self.cells.expand((self.drawn / self.cells.sizes - 1) * means**3)
        cubes = deviations * deviations * deviations - absent
        lean = divide(domains.sum(parts * np.sqrt(parts * self.unsampled)), scale**1.5, 0.0)
        cumulants = (
            domains.sum(deviations**2, self.unsampled),
            domains.sum(cubes, self.unsampled**2),
        )
        return Moments(scale * reach**2, np.minimum(retained, 1), df, *cumulants, lean, shortfall)

    def _left(self, variances: Floats) -> Floats:
        """What is left of each part's variance when its domain's weighted mean is taken out."""
        shares = self.weights / self.domains.expand(self.estimated)
        everyone = self.domains.expand(self.domains.sum(variances))
        return np.maximum(variances * (1 - 2 * shares) + shares**2 * everyone, 0)

    def _power(self, errors: Floats, centred: bool) -> float:
        """The h with the greatest normal likelihood."""
        telling = (self.unsampled > 0) & self.domains.expand(self.domains.sizes > centred)
        squares = errors[telling] ** 2
        if not squares.any() or np.ptp(self.weights) == 0:
            return POWERS[0]
        deviances = []
        for power in POWERS:
            expected = self.weights**power
            if centred:
                expected = np.maximum(self._left(expected), _TIE * expected)
            expected = expected[telling]
            deviances.append(np.log(expected).mean() + np.log((squares / expected).mean()))
        return POWERS[int(np.argmax(np.array(deviances) <= min(deviances) + _TIE))]
