"""Weighted least squares in many model groups at once, with intercepts absorbed by cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, divide
from pysvydomain.compact import CompactMatrix, Pairs
from pysvydomain.groups import Groups
from pysvydomain.models.collinearity import ALIASED, CONSTANT
from pysvydomain.models.cross_products import cross_products, grouped_products, whole_products
from pysvydomain.models.sweep import Swept, sweep
from pysvydomain.variance.replicates import ReplicateWeights

# How far from the sample's span, in its own spread, a point may lie and still be predicted.
_OFF_SPAN = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """Coefficients on the centred columns, with a leading axis for the sets of weights.

    Attributes
    ----------
    slopes : R × groups × p × outcomes.
    intercepts : R × cells × outcomes.
    masses : R × cells, the sums of the fitting weights.
    x_means : R × cells × p, under the whole sample's weights zero for the centred columns.
    """

    slopes: Floats
    intercepts: Floats
    masses: Floats
    x_means: Floats
    swept: Swept


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Regressions of some outcomes on x: slopes for each group, and an intercept for each cell.

    Attributes
    ----------
    x, y : centred within cells, so that the normal equations lose few digits.
    weights : those of the fit, which include the precisions.
    precisions : the reciprocal error variances, or None if they are equal.
    cells : nested in the groups. With no intercept there are none.
    class_groups : the classes of x into groups.
    pairs, pair_sums : the rows by class and part, and their weighted sums of 1, `x.numbers` and y.
    products : groups × p × (p + outcomes), the weighted sums of x times x and y.
    masses : the sum of the weights in each cell.
    raw_table : whether the table of x was left uncentred. Its means are then in the solution.
    """

    x: CompactMatrix
    y: Floats
    weights: Floats
    precisions: Floats | None
    groups: Groups
    cells: Groups
    x_centres: Floats
    y_centres: Floats
    class_groups: Groups
    pairs: Pairs
    pair_sums: Floats
    products: Floats
    masses: Floats
    raw_table: bool

    @classmethod
    def centring(
        cls,
        x: CompactMatrix,
        y: Floats,
        weights: Floats,
        precisions: Floats | None,
        groups: Groups,
        cells: Groups,
        parts: Groups | None = None,
        *,
        raw_table: bool = False,
    ) -> "LeastSquares":
        """Set up the fit. `x.numbers` and `y` are centred in place.

        `parts` are the sets of rows, such as domains, that `totals` is to sum over. Centring gives
        the table a row for each class in each cell, which `raw_table` avoids.
        """
        fitting = weights if precisions is None else weights * precisions
        fitting = fitting if groups.complete else np.where(groups.inside, fitting, 0.0)
        masses = cells.sum(fitting)
        y_centres = _centre(y, fitting, cells, masses)
        if cells.count == 1 and groups.count == 1:
            # Centring and multiplying in one pass brings x from memory once.
            centres = divide(fitting @ x.numbers, masses, 0.0)[None]
            of_numbers = cross_products(x.numbers, y, fitting, centres[0])[None]
        else:
            centres = _centre(x.numbers, fitting, cells, masses)
            of_numbers = grouped_products(x.numbers, y, fitting, groups)
        by_cell = cells.count > 0 and not raw_table
        x, owners = x.within(cells if by_cell else groups)
        pairs = Pairs.of(x.classes, groups if parts is None else parts)
        pair_sums = _sums(pairs.rows, fitting, x.numbers, y)
        by_class = pairs.classes.sum(pair_sums)
        class_groups = owners
        table_centres: Floats = np.zeros((cells.count, x.table.shape[1]))
        if by_cell:
            table_centres = _centre(x.table, by_class[:, 0], owners, masses)
            class_groups = Groups(cells.pick(groups.codes)[owners.codes], groups.count)
        return cls(
            *(x, y, fitting, precisions, groups, cells),
            x_centres=x.joined(centres, table_centres),
            y_centres=y_centres,
            class_groups=class_groups,
            pairs=pairs,
            pair_sums=pair_sums,
            products=whole_products(x, class_groups, of_numbers[None], by_class[None])[0],
            masses=masses,
            raw_table=raw_table,
        )

    @cached_property
    def cell_groups(self) -> Groups:
        """Cells into groups."""
        return Groups(self.cells.pick(self.groups.codes), self.groups.count)

    @cached_property
    def solution(self) -> Solution:
        """The fit to the whole sample."""
        sums = np.zeros((1, self.cells.count, 1 + self.products.shape[2]))
        sums[0, :, 0] = self.masses
        if self.raw_table:
            pairs, places = self._class_cells, 1 + np.flatnonzero(self.x.tabled)
            sums[..., places] = pairs.table_totals(pairs.rows.sum(self.weights)[None], self.x.table)
        return self._solve(self.products[None], sums)

    def refit(self, replicates: ReplicateWeights) -> Solution:
        """The fit under each set of replicate weights."""
        k, columns = self.x.numbers.shape[1], self._columns()
        scaled = columns if self.precisions is None else columns * self.precisions[:, None]
        of_numbers = np.zeros((len(replicates), self.groups.count, k, columns.shape[1] - 1))
        for j in range(k):
            pairs = columns[:, 1 + j :] * scaled[:, 1 + j, None]
            of_numbers[:, :, j, j:] = replicates.sum(self.groups, pairs)
        by_pair = replicates.sum(self._class_cells.rows, scaled)
        by_class = self._class_cells.classes.sum_each(by_pair) if self.raw_table else by_pair
        products = whole_products(self.x, self.class_groups, of_numbers, by_class)
        return self._solve(products, self._with_table(self._class_cells, by_pair))

    def totals(self, weights: Floats | ReplicateWeights) -> Floats:
        """R × parts × (1 + p + outcomes): the weighted sums of 1 and the centred x and y.

        `weights` are those that the fit was given, or their replicates.
        """
        if isinstance(weights, ReplicateWeights):
            return self._with_table(self.pairs, weights.sum(self.pairs.rows, self._columns()))
        sums = self.pair_sums
        if self.precisions is not None:
            sums = _sums(self.pairs.rows, weights, self.x.numbers, self.y)
        return self._with_table(self.pairs, sums[None])

    @property
    def entries(self) -> int:
        """Roughly how many numbers one replicate's fit and totals hold."""
        sets = 2 * self.x.classes.count + 2 * self.pairs.groups.count + self.cells.count
        by_cell = self.cells.count * self.products[0].size * (self.groups.count > 1)
        whole = 4 * self.products.size + sets * (1 + self.products.shape[2])
        pairs = self.pairs.rows.count + (self._class_cells.rows.count if self.raw_table else 0)
        return whole + by_cell + 2 * pairs * self.pair_sums.shape[1]

    def residuals(self, outcome: int) -> Floats:
        """One outcome's residuals, zero outside the fit."""
        return self._residuals[outcome]

    @cached_property
    def _residuals(self) -> Floats:
        residuals = np.empty(self.y.T.shape)
        for y, slopes, out in zip(self.y.T, self.solution.slopes[0].T, residuals, strict=True):
            np.subtract(y, self.x.times(self.groups, slopes.T), out=out)
        if self.raw_table:
            residuals -= self.cells.expand(self.solution.intercepts[0]).T
        if not self.groups.complete:
            residuals[:, ~self.groups.inside] = 0.0
        residuals.setflags(write=False)
        return residuals

    def determines(
        self,
        solution: Solution,
        totals: Floats,
        sizes: Floats,
        groups: Ints,
        cells: Ints,
        scales: Floats | None = None,
    ) -> Bools:
        """R × sets: whether the slopes fix the sum of the predictions over each set of units.

        A set has a size and centred totals, and lies in one group and, if there are any, one cell.
        Where the sizes are sums that may cancel, `scales` tell how large their terms are.
        """
        determined = np.ones((len(solution.slopes), len(totals)), dtype=bool)
        doubtful = np.flatnonzero(solution.swept.aliased.sum(axis=(0, 2))[groups])
        if not len(doubtful):
            return determined
        spread = np.sqrt(self._floors / ALIASED / self._group_masses[:, None])[groups[doubtful]]
        chosen, scales = totals[doubtful], sizes if scales is None else scales
        reach = np.abs(chosen) + scales[doubtful, None] * spread
        if self.cells.count:
            chosen = chosen - sizes[doubtful, None] * solution.x_means[:, cells[doubtful]]
        null = solution.swept.null[..., solution.swept.aliased.any(axis=(0, 1))]
        owners = Groups(groups[doubtful], self.groups.count)
        gaps, limits = owners.times_own(chosen, null), owners.times_own(reach, np.abs(null))
        determined[:, doubtful] = (np.abs(gaps) <= _OFF_SPAN * limits).all(axis=2)
        return determined

    @cached_property
    def residual_df(self) -> Ints:
        """For each group, its rows less its coefficients."""
        slopes = (~self.solution.swept.aliased[0]).sum(axis=1)
        return self.groups.sizes - self.cell_groups.sizes - slopes

    def _solve(self, products: Floats, sums: Floats) -> Solution:
        p, masses = self.x.width, sums[..., 0]
        means = divide(sums[..., 1:], masses[..., None], 0.0)
        if p and means.any():
            x_sums = sums[..., 1 : 1 + p]
            if self.groups.count == 1:
                products = products - (x_sums.swapaxes(1, 2) @ means)[:, None]
            else:
                between = x_sums[..., None] * means[..., None, :]
                products = products - self.cell_groups.sum_each(between)
        swept = sweep(products[..., :p], self._floors)
        slopes = swept.inverse @ products[..., p:]
        explained = np.einsum("rcp,rcpk->rck", means[..., :p], slopes[:, self.cell_groups.codes])
        return Solution(slopes, means[..., p:] - explained, masses, means[..., :p], swept)

    def _columns(self) -> Floats:
        return np.hstack([np.ones((len(self.y), 1)), self.x.numbers, self.y])

    def _with_table(self, pairs: Pairs, by_pair: Floats) -> Floats:
        """From the pairs' sums of 1, the numbers and y to their groups' sums of 1, x and y."""
        ones, numbers, y = np.split(
            pairs.groups.sum_each(by_pair), [1, 1 + self.x.numbers.shape[1]], axis=2
        )
        x = self.x.joined(numbers, pairs.table_totals(by_pair[..., 0], self.x.table))
        return np.concatenate([ones, x, y], axis=2)

    @cached_property
    def _class_cells(self) -> Pairs:
        """Each class paired with the cells that it lies in."""
        classes = self.x.classes
        if self.raw_table:
            return Pairs.of(classes, self.cells)
        cells = Groups(classes.pick(self.cells.codes, -1), self.cells.count)
        return Pairs(classes, Groups(np.arange(classes.count), classes.count), cells)

    @cached_property
    def _group_masses(self) -> Floats:
        return self.groups.sum(np.abs(self.weights))

    @cached_property
    def _floors(self) -> Floats:
        squares = np.abs(np.einsum("gjj->gj", self.products[..., : self.x.width]))
        centres = self.cell_groups.sum(self.x_centres**2, np.abs(self.masses))
        return ALIASED * squares + CONSTANT * centres.reshape(squares.shape)


def _sums(groups: Groups, weights: Floats, *matrices: Floats) -> Floats:
    """Each group's weighted sums of 1 and of the matrices' columns."""
    return np.column_stack([groups.sum(weights), *(groups.sum(x, weights) for x in matrices)])


def _centre(values: Floats, weights: Floats, cells: Groups, masses: Floats) -> Floats:
    """Take each cell's weighted means off its rows, and return them."""
    if not cells.count or not values.shape[1]:
        return np.zeros((cells.count, values.shape[1]))
    if cells.count == 1:
        centres = divide(weights @ values, masses, 0.0)[None]
        values -= centres
        return centres
    centres = divide(cells.sum(values, weights), masses[:, None], 0.0)
    for column, centre in zip(values.T, centres.T, strict=True):
        column -= cells.expand(centre)
    return centres
