"""The calibration equations of many groups, solved side by side. One may fail without the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, divide
from pysvydomain.groups import Groups
from pysvydomain.models.blocked import block_sums
from pysvydomain.models.collinearity import Inverses
from pysvydomain.weighting.distances import Distance

# Gaps are measured in standard deviations of a column's mean. The search aims at the first.
WANTED, ALLOWED = 1e-12, 1e-7
MOST_STEPS, MOST_HALVINGS = 60, 50
# Rows at a bound keep this much slope, so that a later step can bring them back.
LEAST_SLOPE = 1e-8
# A column counts as spread by at least this share of its size, so that rounding is not magnified.
LEAST_SPREAD = 1e-4


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The ratios g of new to old weights, and how each group fared.

    Attributes
    ----------
    ratios : zero in the rows of no group, and of groups whose totals are not `met`.
    reached : the ratios where the search stopped, in every group.
    spanned : the groups whose totals some weights meet, if any size and sign will do.
    misfits : groups × columns, each total's distance from its estimate, in standard units.
    """

    ratios: Floats
    reached: Floats
    met: Bools
    spanned: Bools
    misfits: Floats


@dataclass(frozen=True, eq=False)
class GroupEquations:
    """Σ a F(h′λ) x = t in each group (Lehtonen and Veijanen 2009, section 3.4).

    The columns are standardized within groups, and the `shares` are the weights a over their
    group's sum. The drivers h are the instruments, or else x, times each row's precision.
    """

    groups: Groups
    columns: Floats
    drivers: Floats
    targets: Floats
    shares: Floats
    convex: bool

    @classmethod
    def of(
        cls,
        groups: Groups,
        x: Floats,
        totals: Floats,
        weights: Floats,
        instruments: Floats | None = None,
        precisions: Floats | None = None,
    ) -> "GroupEquations":
        """Set up the equations of the rows that are in a group."""
        masses = groups.sum(np.abs(weights))
        shares = weights * groups.expand(divide(1.0, masses, 0.0))
        means = divide(totals, masses[:, None])
        columns, targets = _standardized(x, means, groups, np.abs(shares))
        drivers = columns
        if instruments is not None:
            drivers, _ = _standardized(instruments, np.zeros_like(means), groups, np.abs(shares))
        if precisions is not None:
            typical = groups.sum(precisions, np.abs(shares))
            drivers = drivers * (precisions * groups.expand(divide(1.0, typical, 0.0)))[:, None]
        convex = instruments is None and bool(shares.min() >= 0)
        return cls(groups, columns, drivers, targets, shares, convex)

    def solve(self, distance: Distance) -> Calibrated:
        """Newton's method, in which each group halves its own steps."""
        ratios, gaps = self._search(Distance(), np.isfinite(self.targets.sum(axis=1)))
        met = spanned = np.abs(gaps).max(axis=1) <= ALLOWED
        if not distance.is_linear:
            ratios, gaps = self._search(distance, spanned)
            met = spanned & (np.abs(gaps).max(axis=1) <= ALLOWED)
        kept = np.where(self.groups.expand(met, False), ratios, 0.0)
        return Calibrated(kept, ratios, met, spanned, gaps)

    def coefficients(self, y: Floats, cells: Groups, owners: Ints) -> Floats:
        """B = (Σ a h x′)⁻¹ Σ a h y, the first sum over a group and the second over each cell.

        Cell i lies in group `owners[i]`.
        """
        inverses = self._inverses.inverse.swapaxes(1, 2)
        sums = cells.sum(self.drivers, self.shares * y)
        return np.einsum("cij,cj->ci", inverses[owners], sums)

    def exact(self) -> Bools:
        """The groups with no more rows than independent columns, whose residuals are all zero."""
        return self.groups.sizes <= self._inverses.ranks

    @cached_property
    def _inverses(self) -> Inverses:
        return Inverses.of(self._jacobians(self.shares))

    def _jacobians(self, curvature: Floats, among: Bools | None = None) -> Floats:
        rows = self._rows(among)
        groups = Groups(self.groups.codes[rows], self.groups.count)
        return block_sums(self.columns[rows], self.drivers[rows], groups, curvature[rows])

    def _rows(self, among: Bools | None) -> Ints | slice:
        inside = self.groups.inside if among is None else self.groups.expand(among, False)
        return slice(None) if inside.all() else np.flatnonzero(inside)

    def _search(self, distance: Distance, among: Bools) -> tuple[Floats, Floats]:
        multipliers, ratios = np.zeros_like(self.targets), np.ones(len(self.shares))
        self._move(ratios, multipliers, distance, among)
        gaps = self.targets - self.groups.sum(self.columns, self.shares * ratios)
        least, going = np.linalg.norm(gaps, axis=1), among.copy()
        for _ in range(3 if distance.is_linear else MOST_STEPS):
            going &= np.abs(gaps).max(axis=1) > WANTED
            if not going.any():
                break
            curvature = self.shares * np.maximum(distance.slopes(ratios), LEAST_SLOPE)
            inverses = Inverses.of(self._jacobians(curvature, going)[going]).inverse
            change, pending = np.zeros_like(multipliers), going.copy()
            change[going] = np.einsum("cij,cj->ci", inverses, gaps[going])
            for _ in range(MOST_HALVINGS):
                found = self._move(ratios, multipliers + change, distance, pending)
                misfit = np.linalg.norm(found, axis=1)
                # Without instruments the gaps are the downhill direction of a convex function.
                downhill = (found * change).sum(axis=1) >= 0 if self.convex else misfit < least
                taken = pending & (downhill | (misfit < least / 2) | distance.is_linear)
                multipliers[taken] += change[taken]
                # So near a solution, a step that gains nothing has met rounding error.
                going &= ~(pending & (least < ALLOWED / 100) & (misfit >= least))
                gaps[taken], least[taken] = found[taken], np.minimum(least, misfit)[taken]
                pending &= ~taken
                if not (pending & going).any():
                    break
                change /= 2
            self._move(ratios, multipliers, distance, pending)
            going &= ~pending
        return ratios, gaps

    def _move(
        self, ratios: Floats, multipliers: Floats, distance: Distance, among: Bools
    ) -> Floats:
        """Set the ratios of some groups in place, and return their gaps."""
        rows = self._rows(among)
        codes = self.groups.codes[rows]
        ratios[rows] = distance.ratios(
            np.einsum("ij,ij->i", self.drivers[rows], multipliers[codes])
        )
        groups = Groups(codes, self.groups.count)
        return self.targets - groups.sum(self.columns[rows], self.shares[rows] * ratios[rows])


def _standardized(
    x: Floats, means: Floats, groups: Groups, shares: Floats
) -> tuple[Floats, Floats]:
    """Scale each group's columns and targets alike, and centre them if the first column is ones."""
    x = np.ascontiguousarray(np.where(groups.inside[:, None], x, 0.0))
    floors = LEAST_SPREAD * np.fmax(np.sqrt(groups.sum(x**2, shares)), np.abs(means))
    if (x[groups.inside, 0] == 1).all():
        centres = groups.sum(x, shares)
        centres[:, 0] = 0.0
        x -= groups.expand(centres)
        means = means - means[:, :1] * centres
    scales = divide(1.0, np.maximum(np.sqrt(groups.sum(x**2, shares)), floors), 0.0)
    return x * groups.expand(scales), means * scales
