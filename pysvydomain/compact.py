"""Model matrices that hold their factors' columns once for each class of rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class CompactMatrix:
    """An n × p matrix, some of whose columns are the same in all rows of a class.

    Attributes
    ----------
    numbers : n × k, the columns that are held for each row.
    table : classes × q, the others. They are zero in a row that has no class.
    tabled : which of the p columns are in the table.
    """

    numbers: Floats
    table: Floats
    classes: Groups
    tabled: Bools

    @classmethod
    def of(cls, numbers: Floats) -> "CompactMatrix":
        """An ordinary matrix, with nothing in the table."""
        rows, width = numbers.shape
        return cls(numbers, np.zeros((1, 0)), Groups.single(rows), np.zeros(width, dtype=bool))

    @property
    def width(self) -> int:
        """The number of columns, p."""
        return len(self.tabled)

    def __getitem__(self, rows: slice | Ints) -> Floats:
        """Some rows in full."""
        classes = Groups(self.classes.codes[rows], self.classes.count)
        return self.joined(self.numbers[rows], classes.expand(self.table))

    def joined(self, of_numbers: Floats, of_table: Floats) -> Floats:
        """Put what belongs to the two kinds of column in the columns' order, on the last axis."""
        both = np.empty((*of_numbers.shape[:-1], self.width))
        both[..., ~self.tabled], both[..., self.tabled] = of_numbers, of_table
        return both

    def from_column(self, first: int) -> "CompactMatrix":
        """The matrix without its first few columns."""
        in_table = int(self.tabled[:first].sum())
        numbers, table = self.numbers[:, first - in_table :], self.table[:, in_table:]
        return CompactMatrix(numbers, table, self.classes, self.tabled[first:])

    def copy(self) -> "CompactMatrix":
        """The matrix with `numbers` of its own."""
        return replace(self, numbers=self.numbers.copy(order="F"))

    def within(self, groups: Groups) -> tuple["CompactMatrix", Groups]:
        """Split the classes so that each lies in one group, and tell which. The table is new."""
        whole: Ints
        owners: Ints
        if groups.count == 1:
            classes = self.classes if groups.complete else self.classes.where(groups.inside)
            whole, owners = np.arange(classes.count), np.zeros(classes.count, dtype=np.intp)
        else:
            classes, whole, owners = self.classes.cross(groups)
        table = self.table.T.take(whole, axis=1).T
        return replace(self, table=table, classes=classes), Groups(owners, groups.count)

    def times(self, groups: Groups, vectors: Floats) -> Floats:
        """Each row times its group's vector. Rows in no group are the caller's to mask."""
        total = along(self.numbers, groups, vectors[:, ~self.tabled])
        if not self.table.size:
            return total
        if groups.count == 1:
            total += self.classes.expand(self.table @ vectors[0, self.tabled])
            return total
        for column, values in zip(self.table.T, vectors.T[self.tabled], strict=True):
            total += self.classes.expand(column) * groups.expand(values)
        return total

    def sum(self, groups: Groups, weights: Floats | None = None) -> Floats:
        """Groups × p: the totals of the columns."""
        pairs = Pairs.of(self.classes, groups)
        masses = 1.0 * pairs.rows.sizes if weights is None else pairs.rows.sum(weights)
        of_table = pairs.table_totals(masses[None], self.table)[0]
        return self.joined(groups.sum(self.numbers, weights), of_table)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Rows sorted by class and by group at once, so that one pass gives the sums of both.

    Attributes
    ----------
    rows : rows into pairs. A row with a class but no group has one too.
    classes, groups : pairs into each.
    """

    rows: Groups
    classes: Groups
    groups: Groups

    @classmethod
    def of(cls, classes: Groups, groups: Groups) -> "Pairs":
        """Find the pairs. Where there are few, those that have no rows are kept."""
        count = groups.count + (not groups.complete)
        spared = groups
        if not groups.complete:
            spared = Groups(np.where(groups.inside, groups.codes, groups.count), count)
        if classes.count * count <= max(len(classes.codes) // 4, count):
            rows = classes.by(spared)
            of_group, of_class = np.divmod(np.arange(rows.count), classes.count)
        elif (owners := classes.owners(spared)) is not None:
            rows, of_class, of_group = classes, np.arange(classes.count), owners
        else:
            rows, of_class, of_group = classes.cross(spared)
        of_group = np.where(of_group == groups.count, -1, of_group)
        return cls(rows, Groups(of_class, classes.count), Groups(of_group, groups.count))

    def table_totals(self, masses: Floats, table: Floats) -> Floats:
        """R × groups × q: the totals of the classes' table, from R sets of the pairs' masses."""
        sets, count, inside = len(masses), self.groups.count, self.groups.inside
        rows = np.arange(sets)[:, None] * count + self.groups.codes[inside]
        places = rows.ravel(), np.tile(self.classes.codes[inside], sets)
        crossed: Matrix = sparse.csr_array(
            (masses[:, inside].ravel(), places), shape=(sets * count, len(table))
        )
        return (crossed @ table).reshape(sets, count, table.shape[1])


def along(x: Floats, groups: Groups, vectors: Floats) -> Floats:
    """Each row of x times its group's vector. Rows in no group are the caller's to mask."""
    if groups.count == 1:
        return x @ vectors[0]
    total = np.zeros(len(x))
    for column, values in zip(x.T, vectors.T, strict=True):
        total += column * groups.expand(values)
    return total
