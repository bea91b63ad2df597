"""The influence values of split totals.

Row k adds w_k c_kd y_k to domain d's total, and moves every domain's multipliers so that the totals
of x still hold. That leaves the residual c_kd y_k − Σ_e c_ke x_k′B_ed, where B is the inverse
curvature times the totals' derivative in the multipliers. The overall calibration then takes out
this residual's regression on x, and an estimated α adds its own error. Left out is the change in
the q_kd with which G blends each row's own domain, as that is of a smaller order.

The values are n × D by nature, so they come in blocks of columns. Where the design's variance needs
only their totals in clusters, the shares are summed before they meet B, which saves the n D².
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, dense, divide
from pysvydomain.design.design import Design
from pysvydomain.domain.splitting.equations import Equations
from pysvydomain.domain.splitting.estimator import Splitter
from pysvydomain.domain.splitting.kernel import in_parts, steps
from pysvydomain.domain.splitting.slopes import find_slopes
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import WIDEST_TERM
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.variance.stages import StageVariance

# The most multipliers, domains times columns, whose curvature is formed and factored.
MOST_MULTIPLIERS = 8_000
COLUMN_BLOCK_ENTRIES = 4_000_000
# Clusters of fewer rows than this, on average, are not worth summing first.
SMALLEST_CLUSTERS = 2


class Linearized:
    """What the influence values of all estimates have in common."""

    def __init__(self, splitter: Splitter, design: Design) -> None:
        overall, x, weights = splitter.overall, splitter.x, splitter.split.weights
        self.splitter, self.kernel = splitter, splitter.split.composite.kernel()
        # The totals of x have no error, so taking x out of y changes nothing and saves digits.
        y = splitter.y - x @ (x.T @ splitter.y / len(x))
        self.units = np.maximum(np.abs(y).max(axis=0), np.finfo(float).tiny)
        self.y, typical = y / self.units, np.abs(weights).mean()
        equations = Equations(self.kernel, x, self.y, weights / typical, splitter.sizes / typical)
        self.slopes = find_slopes(equations)
        self.tuned = splitter.tuning.influence(
            splitter.variances, splitter.domains, splitter.design_weights
        )
        if self.tuned is not None:
            self.by_alpha = self.slopes.by_constant * typical + self._own_alpha_slopes()
        ratios = overall.solution.ratios[splitter.rows]
        self.fitting = splitter.design_weights * overall.distance.slopes(ratios)
        self.clusters = _finest_clusters(design, splitter.rows)

    def influences(self) -> Iterator[Influence]:
        """The influence values of all estimates, or values with the same totals in each cluster."""
        splitter, count = self.splitter, self.kernel.shape[1]
        size, x, clusters = len(splitter.overall.weights), splitter.x, self.clusters
        inverse = np.linalg.pinv((x.T * self.fitting) @ x)
        places, tuned = splitter.rows, self.tuned
        weighted: Floats = x * splitter.split.weights[:, None]
        if clusters is not None:
            places, weighted = clusters.pick(places), clusters.sum(weighted)
            tuned = None if tuned is None else tuned.map_rows(Clusters(clusters).totals)
        residuals = self._by_row if clusters is None else self._by_cluster
        step = max(1, COLUMN_BLOCK_ENTRIES // (size if clusters is None else clusters.count))
        for outcome, unit in enumerate(self.units):
            for start in range(0, count, step):
                chosen = slice(start, start + step)
                found, fitted = residuals(outcome, chosen)
                found -= weighted @ (inverse @ fitted)
                if tuned is not None:
                    by_alpha = self.by_alpha[outcome, :, chosen]
                    found += dense(tuned.combine(by_alpha).columns(slice(None)))
                found *= unit
                yield from self._placed(found, places)

    def _placed(self, found: Floats, places: Ints) -> Iterator[Influence]:
        """Put values in these rows of the design. A cluster's total goes in any one of its rows."""
        size, (count, width) = len(self.splitter.overall.weights), found.shape
        if self.clusters is not None and count > WIDEST_TERM:
            # So wide a term is multiplied out only once it has been summed to clusters.
            rows = sparse.csr_array((np.ones(count), (places, np.arange(count))), (size, count))
            yield Influence(sparse.csr_array((size, width)), (LowRank(rows, found.T),))
            return
        for chosen in steps(slice(0, width), COLUMN_BLOCK_ENTRIES // size):
            values = np.zeros((size, chosen.stop - chosen.start))
            values[places] = found[:, chosen]
            yield Influence(values)

    def _by_row(self, outcome: int, chosen: slice) -> tuple[Floats, Floats]:
        """The chosen domains' weighted residuals, and their products with x for the regression."""
        x, y, (size, count) = self.splitter.x, self.y[:, outcome], self.kernel.shape
        part = self.slopes.loadings[outcome, :, :, chosen]
        loadings, found = part.transpose(1, 0, 2).reshape(count, -1), np.empty((size, len(part.T)))

        def fill(run: slice) -> None:
            for rows, block in self.kernel.blocks(run, loadings.shape[1] // 4):
                mixed = (block.T @ loadings).reshape(block.shape[1], len(part), -1)
                found[rows] = (block[chosen] * y[rows]).T - np.einsum("ki,kid->kd", x[rows], mixed)

        in_parts(fill, size, count)
        fitted = (x.T * self.fitting) @ found
        found *= self.splitter.split.weights[:, None]
        return found, fitted

    def _by_cluster(self, outcome: int, chosen: slice) -> tuple[Floats, Floats]:
        """The same, with the residuals summed in each cluster."""
        assert self.clusters is not None
        x, part = self.splitter.x, self.slopes.loadings[outcome, :, :, chosen]
        z, p = np.column_stack([x, self.y[:, outcome]]), x.shape[1]
        loadings = part.reshape(-1, len(part.T))
        found = np.empty((self.clusters.count, len(part.T)))

        def residuals(sums: Floats) -> Floats:
            return sums[:, p, chosen] - sums[:, :p].reshape(len(sums), -1) @ loadings

        def store(clusters: Ints, sums: Floats) -> None:
            found[clusters] = residuals(sums)

        def moments(rows: slice, block: Floats) -> Floats:
            fitting = x[rows] * self.fitting[rows, None]
            return block @ (fitting[:, :, None] * z[rows, None]).reshape(len(fitting), -1)

        weighted = z * self.splitter.split.weights[:, None]
        self.kernel.by_group(self.clusters.codes, weighted.__getitem__, p + 1, store)
        return found, residuals(self.kernel.total(moments, p * (p + 1)).T.reshape(p, p + 1, -1))

    def _own_alpha_slopes(self) -> Floats:
        """Outcomes × e × d: the part of total d's derivative in log α_e that e's own rows add.

        Raising log α_e raises the logit of column e by 1, less 1 / g_ke in its own rows.
        """
        splitter, kernel, loadings = self.splitter, self.kernel, self.slopes.loadings
        (m, p, count, _), split = loadings.shape, splitter.split
        alpha = splitter.domains.expand(split.alpha, 1.0)
        blend = alpha * np.exp(split.extra.log_own()) + 1 - alpha
        z = np.column_stack([splitter.x, self.y])
        z *= divide(split.weights * kernel.own, blend, 0.0)[:, None]
        found = np.zeros((m, count, count))

        def store(domains: Ints, sums: Floats) -> None:
            # These become sums of z (c_kd − 1{k in d}), which add up to 0 over the domains.
            own = np.arange(len(domains)), slice(None), domains
            sums[own] = 0.0
            sums[own] = -sums.sum(axis=2)
            fitted = sums[:, :p].reshape(len(sums), -1) @ loadings.reshape(m, -1, count)
            found[:, domains] = sums[:, p:].transpose(1, 0, 2) - fitted

        kernel.by_group(kernel.codes, z.__getitem__, p + m, store)
        return found


def _finest_clusters(design: Design, rows: Ints) -> Groups | None:
    """These rows' clusters of the last stage, if the variance needs only totals in them."""
    stages = [part for part in design.components if isinstance(part, StageVariance)]
    if design.adjustments or len(stages) < len(design.components):
        return None
    groups = [Groups(s.clusters.groups.codes[rows], s.clusters.groups.count) for s in stages]
    finest = reduce(lambda a, b: a.cross(b)[0], groups, Groups.single(len(rows)))
    return finest if finest.complete and SMALLEST_CLUSTERS * finest.count <= len(rows) else None
