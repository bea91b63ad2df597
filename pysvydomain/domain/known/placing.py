"""The cells of a population that is read in batches.

One pass keeps a single row of each kind, where rows of a kind are sure to share a cell. That small
table then goes the way of a population in memory, and so gets the same levels in the same order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.crossing import Crossing
from pysvydomain.domain.known.population import Counts
from pysvydomain.errors import PopulationError
from pysvydomain.formula import Classifier
from pysvydomain.groups import Groups
from pysvydomain.io.batched.source import stacked
from pysvydomain.io.batched.tally import silently

Key = tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class Kinds:
    """The kinds of row in some batches.

    Attributes
    ----------
    table : one row of each kind.
    rows : how many rows of each kind stand for some units.
    units : how many units those are.
    """

    keys: list[Key]
    table: pd.DataFrame
    rows: Floats
    units: Floats

    @cached_property
    def numbers(self) -> dict[Key, int]:
        """The place of each key."""
        return {key: number for number, key in enumerate(self.keys)}

    def __add__(self, other: "Kinds") -> "Kinds":
        numbers = dict(self.numbers)
        places = np.array([numbers.setdefault(key, len(numbers)) for key in other.keys])
        sums = np.zeros((2, len(numbers)))
        sums[:, : len(self.keys)] = self.rows, self.units
        sums[:, places] += other.rows, other.units
        table = stacked(self.table, other.table.loc[places >= len(self.keys)])
        joined = Kinds(list(numbers), table, *sums)
        vars(joined)["numbers"] = numbers
        return joined


@dataclass(frozen=True, eq=False)
class Sorter:
    """Tells the kind of each row. It holds nothing of the sample, so it is cheap to send."""

    classifiers: tuple[Classifier, ...]
    counts: Counts | None

    @classmethod
    def of(cls, classifiers: Sequence[Classifier], counts: Counts | None) -> "Sorter":
        """For the cells that the classifiers make."""
        return cls(tuple(each.row_by_row() for each in classifiers), counts)

    @property
    def columns(self) -> list[str]:
        """Those that the classifiers read."""
        return list(dict.fromkeys(name for each in self.classifiers for name in each.columns))

    def kinds(self, frame: pd.DataFrame) -> Kinds:
        """Sum up one batch."""
        counts = None if self.counts is None else self.counts.of(frame)
        keys, rows = self.sort(frame)
        table = frame[self.columns].iloc[rows.pick(np.arange(len(frame)))].reset_index(drop=True)
        if counts is None:
            return Kinds(keys, table, rows.sizes.astype(float), rows.sizes.astype(float))
        return Kinds(keys, table, rows.sum((counts > 0).astype(float)), rows.sum(counts))

    def sort(self, frame: pd.DataFrame) -> tuple[list[Key], Groups]:
        """The kinds that occur, and the kind of each row."""
        factors = {
            name: factor
            for each in self.classifiers
            for name, factor in each.replay(frame, "population").items()
        }
        crossing = Crossing.of(factors, np.ones(len(frame), dtype=bool), keep_missing=factors)
        return crossing.match_keys(factors), crossing.rows

    def check(self, kinds: Kinds) -> None:
        """Refuse a class that depends on other rows, such as one split at their median."""
        keys, rows = silently(self.sort, kinds.table)
        if [keys[code] for code in rows.codes] != kinds.keys:
            raise PopulationError(
                "The population is read in batches, so a row's domain or group must follow from "
                "that row alone, but here it depends on the others. Make it a column beforehand."
            )


@dataclass(frozen=True, eq=False)
class Placer:
    """Finds the cells of a batch's rows. `cells` has that of each of the `kinds`, or -1."""

    sorter: Sorter
    kinds: Kinds
    cells: Ints

    def kinds_of(self, frame: pd.DataFrame) -> Ints:
        """The number of each row's kind."""
        keys, rows = silently(self.sorter.sort, frame)
        try:
            return np.array([self.kinds.numbers[key] for key in keys])[rows.codes]
        except KeyError:
            raise changed_error() from None

    def place(self, frame: pd.DataFrame) -> tuple[Ints, Floats | None]:
        """The cell of each row, and its units if it has a count."""
        codes = self.cells[self.kinds_of(frame)]
        if self.sorter.counts is None:
            return codes, None
        counts = silently(self.sorter.counts.of, frame)
        return np.where(counts > 0, codes, -1), counts


def changed_error() -> PopulationError:
    """For a population that gave other rows when it was read again."""
    return PopulationError(
        "The population changed between two readings. If it is a Dask frame with a random step, "
        "give that a seed, or call persist() first."
    )
