"""Scaling the weights of cells to known counts: one margin, or several in turn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.design import Design
from pysvydomain.errors import PopulationError, listing
from pysvydomain.groups import Groups
from pysvydomain.weighting.margins import Margin, margin_targets
from pysvydomain.weighting.report import adjusted
from pysvydomain.weighting.residuals import Regression
from pysvydomain.weighting.steps import Rule, Step


@dataclass(frozen=True, eq=False)
class PostStratification(Rule):
    """w = d N_c / N̂_c in each cell c."""

    margin: Margin

    failure = (
        "some cell has no weight and stays empty, so replicate standard errors may be too large. "
        "Merge cells that lie in few clusters."
    )

    def fit(self, weights: Floats) -> tuple[Floats, bool]:
        sums, totals = self.margin.cells.sum(weights), self.margin.totals
        return divide(totals, sums, 1.0), bool(sums[totals != 0].all())

    def apply(self, weights: Floats, fitted: Floats) -> Floats:
        return weights * self.margin.cells.expand(fitted, 1.0)


def post_stratified(design: Design, margin: Margin, name: str, text: str) -> Design:
    """The design with the weights of each cell scaled to its count."""
    rule, before = PostStratification(margin), design.row_weights
    check_cell_weights(margin, before)
    after, targets = rule.apply(before, rule.fit(before)[0]), margin_targets([margin])
    regression = Regression(targets.columns, targets.columns, before, after)
    return adjusted(design, Step(name, rule, before, after, targets, regression), text)


def check_cell_weights(margin: Margin, weights: Floats) -> None:
    """Refuse cells whose negative weights outweigh the others."""
    if len(bad := np.flatnonzero(margin.cells.sum(weights) <= 0)):
        raise PopulationError(
            f"The weights add up to zero or less in {listing(margin.names[c] for c in bad)}, so "
            "they can't be scaled to a count. Merge cells, or bound the earlier calibration."
        )


@dataclass(frozen=True, eq=False)
class Raking(Rule):
    """Iterative proportional fitting (Deming and Stephan 1940), on the table of all margins.

    It stops once a pass changes no entry of that table by `epsilon`, but not before `least` passes.
    """

    margins: tuple[Margin, ...]
    epsilon: float
    maxit: int
    least: int = 1

    failure = (
        "raking misses its margins, so replicate standard errors may be too large. Raise "
        "control['maxit'], or merge cells that lie in few clusters."
    )

    def passes(self, weights: Floats) -> tuple[list[Floats], int, bool]:
        """The table's factors after each margin of the last pass, the passes, and success."""
        table, margins = self.table
        start = table.sum(weights)
        factors, count, settled, filled = np.ones(table.count), 0, False, True
        trail: list[Floats] = []
        while count < self.maxit and not (settled and count >= self.least):
            previous, trail, count = factors, [], count + 1
            for cells, margin in zip(margins, self.margins, strict=True):
                sums = cells.sum(start * factors)
                filled &= bool(sums.all())
                factors = factors * cells.expand(divide(margin.totals, sums, 1.0))
                trail.append(factors)
            settled = bool(np.abs(start * (factors - previous)).max() < self.epsilon)
        return trail, count, settled and filled

    def fit(self, weights: Floats) -> tuple[Floats, bool]:
        trail, _, succeeded = self.passes(weights)
        return trail[-1], succeeded

    def apply(self, weights: Floats, fitted: Floats) -> Floats:
        return weights * self.table[0].expand(fitted, 1.0)

    @cached_property
    def table(self) -> tuple[Groups, list[Groups]]:
        """Rows into the cells of the crossing of all margins, and those cells into each margin."""
        table = self.margins[0].cells
        for margin in self.margins[1:]:
            table = table.cross(margin.cells)[0]
        return table, [Groups(table.pick(m.cells.codes), m.cells.count) for m in self.margins]
