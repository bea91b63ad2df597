"""The population's units in pieces of bounded size, wherever they are kept."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.domain.known.placing import Placer, changed_error
from pysvydomain.groups import Groups
from pysvydomain.io.batched.source import Source
from pysvydomain.io.batched.tally import Tally, total


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows of the population, each in a cell and standing for `counts` units."""

    frame: pd.DataFrame
    cells: Groups
    counts: Floats

    @classmethod
    def of(cls, frame: pd.DataFrame, codes: Ints, counts: Floats | None, n: int) -> "Batch | None":
        """The rows that are in one of `n` cells, if any are."""
        copies = np.ones(len(codes)) if counts is None else counts
        if not (inside := codes >= 0).all():
            frame, codes, copies = frame.loc[inside], codes[inside], copies[inside]
        return cls(frame, Groups(codes, n), copies) if len(codes) else None

    def within(self, groups: Groups) -> Groups:
        """The rows in groups of cells, such as domains."""
        return Groups(groups.codes[self.cells.codes], groups.count)


@dataclass(frozen=True, eq=False)
class HeldRows:
    """A population in memory."""

    frame: pd.DataFrame
    cells: Groups
    counts: Floats | None

    def batches(self, columns: Iterable[str], size: int) -> Iterator[Batch]:
        """All columns are at hand, whichever are asked for."""
        for start in range(0, len(self.frame), size):
            rows = slice(start, start + size)
            counts = None if self.counts is None else self.counts[rows]
            codes = self.cells.codes[rows]
            if batch := Batch.of(self.frame.iloc[rows], codes, counts, self.cells.count):
                yield batch

    def reduce(self, function: Callable[[Batch], Any], columns: Iterable[str], size: int) -> Any:
        """Map each batch, and add the results."""
        return total(Tally.of(function, b, 0) for b in self.batches(columns, size)).result()


@dataclass(frozen=True, eq=False)
class StreamedRows:
    """A population of so many `rows` in files or on a cluster, to be placed in `count` cells."""

    source: Source
    placer: Placer
    count: int
    rows: int

    def batches(self, columns: Iterable[str], size: int) -> Iterator[Batch]:
        """One pass, which brings the columns here."""
        seen = 0
        for frame in self.source.frames(self._needed(columns), size):
            seen += len(frame)
            if batch := Batch.of(frame, *self.placer.place(frame), self.count):
                yield batch
        if seen != self.rows:
            raise changed_error()

    def reduce(self, function: Callable[[Batch], Any], columns: Iterable[str], size: int) -> Any:
        """One pass, which takes the function to the rows."""
        placed = partial(_placed, function, self.placer, self.count)
        found = self.source.reduce(placed, self._needed(columns), size)
        if found.rows != self.rows:
            raise changed_error()
        return found.result()

    def _needed(self, columns: Iterable[str]) -> list[str]:
        sorter = self.placer.sorter
        wanted = {*columns, *sorter.columns, *(sorter.counts.columns if sorter.counts else ())}
        return [name for name in self.source.names if name in wanted]


def _placed(function: Callable[[Batch], Any], placer: Placer, n: int, frame: pd.DataFrame) -> Any:
    batch = Batch.of(frame, *placer.place(frame), n)
    return None if batch is None else function(batch)
