"""The census units whose incomes are to be predicted, in pieces of bounded size."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints
from pysvydomain.domain.known.cells import Batch, Cells
from pysvydomain.groups import Groups
from pysvydomain.io.batched.tally import added
from pysvydomain.models.basis import Basis
from pysvydomain.smallarea.poverty.shelves import Shelves
from pysvydomain.smallarea.poverty.units import Reader, Units

# The most numbers of the census that are held at once, unless a single domain has more.
HELD = 16_000_000
# The units that are simulated at once, unless a single domain that is needed whole has more.
PIECE = 100_000


@dataclass(frozen=True, eq=False)
class Census:
    """The population without the units that `link=` finds in the sample.

    Attributes
    ----------
    source : its units if they are few enough to hold, and otherwise the cells to read again.
    rows : for each domain, how many rows it has here.
    units : the same in units.
    people : each domain's population, the sampled households included.
    sampled_people : the size of each sampled household, if they are linked.
    estimable : the domains in which the sample determines the prediction of every unit.
    fractional : whether some count is not a whole number.
    """

    source: list[Units] | Cells
    reader: Reader
    rows: Ints
    units: Floats
    people: Floats
    sampled_people: Floats | None
    estimable: Bools
    fractional: bool

    @classmethod
    def read(cls, cells: Cells, reader: Reader, basis: Basis, sampled: Groups) -> "Census":
        """Go through the population once, to count and to check it."""
        hold = cells.row_count <= _room(reader)
        own = None if reader.link is None else sampled.codes
        survey = partial(_survey, reader, basis, own, hold)
        by_domain, linked, held = cells.reduce(survey, reader.columns(cells.population))
        rows, units, people, unknown, fractions = by_domain
        if reader.link is not None:
            reader.link.check(*linked[:2])
        source, sizes = held.parts if hold else cells, linked and linked[2]
        return cls(source, reader, rows, units, people, sizes, unknown == 0, bool(fractions))

    def reduce(self, function: Callable[[Units], Any]) -> Any:
        """Map the rows in pieces, wherever they lie, and add the results."""
        if isinstance(self.source, list):
            return reduce(added, map(function, self.source))
        reader, columns = self.reader, self.reader.columns(self.source.population)
        return self.source.reduce(lambda batch: function(reader.unsampled(batch)), columns)

    def parts(self) -> Iterable[Units]:
        """The rows in the population's order."""
        if isinstance(self.source, list):
            return self.source
        columns = self.reader.columns(self.source.population)
        return map(self.reader.unsampled, self.source.batches(columns))

    def singly(self) -> Iterator[Units]:
        """With one row a unit."""
        for part in self.parts():
            yield from part.singly(PIECE)

    def whole_domains(self) -> Iterator[tuple[range, Units]]:
        """A few neighbouring domains at a time, with one row a unit.

        The pieces depend on the domains' sizes alone, and so do the random numbers that they get.
        """
        pieces = _runs(self.units, PIECE)
        rows = [self.rows[piece.start : piece.stop].sum() for piece in pieces]
        runs = _runs(rows, _room(self.reader))
        for shelf, run in enumerate(runs):
            chosen = pieces[run.start : run.stop]
            if len(runs) == 1:
                held = Units.joined(list(self.parts()))
            else:
                held = self._shelves([pieces[each.start].start for each in runs]).take(shelf)
            order = np.argsort(held.codes, kind="stable")
            bounds = np.cumsum([0, *rows[run.start : run.stop]])
            for piece, (low, high) in zip(chosen, pairwise(bounds), strict=True):
                yield piece, next(held.take(order[low:high]).singly())

    def _shelves(self, firsts: list[int]) -> Shelves:
        """One pass sorts the rows for all later ones. Each shelf starts at one of these domains."""
        if (shelves := vars(self).get("_sorted")) is None:
            shelf_of = np.searchsorted(firsts, np.arange(len(self.rows)), "right") - 1
            rows = np.add.reduceat(self.rows, firsts)
            shelves = vars(self)["_sorted"] = Shelves(self.parts(), shelf_of, rows, self.reader)
        return shelves

    def __getstate__(self) -> dict[str, Any]:
        # A worker can't share the file, and makes its own.
        return {name: value for name, value in vars(self).items() if name != "_sorted"}


@dataclass(frozen=True, eq=False)
class _Held:
    """Pieces that add up by following one another."""

    parts: list[Units]

    def __add__(self, other: "_Held") -> "_Held":
        return _Held(self.parts + other.parts)


def _survey(reader: Reader, basis: Basis, sampled: Ints | None, hold: bool, batch: Batch) -> Any:
    """What a batch adds by domain, by linked unit, and to the units that are held."""
    (part, found), count, by_unit = reader.read(batch), batch.cells.count, None
    people = np.bincount(part.codes, part.people * part.counts, count)
    if sampled is not None:
        linked = found >= 0
        own, found, part = part.take(linked), found[linked], part.take(~linked)
        values = np.where(own.counts == 1, 1, 2), own.codes != sampled[found], own.people
        by_unit = [np.bincount(found, each, len(sampled)).astype(float) for each in values]
    unknown = part.codes[~basis.estimable(part.x)] if basis.aliased.any() else part.codes[:0]
    by_domain = [
        np.bincount(part.codes, minlength=count),
        np.bincount(part.codes, part.counts, count).astype(float),
        people,
        np.bincount(unknown, minlength=count),
        np.count_nonzero(part.counts != np.rint(part.counts)),
    ]
    return by_domain, by_unit, _Held([part]) if hold else None


def _room(reader: Reader) -> int:
    """How many rows can be held."""
    return HELD // reader.numbers


def _runs(sizes: Iterable[float], most: float) -> list[range]:
    """Cut a sequence into runs whose sum is at most `most`, or that have a single member."""
    ends = np.cumsum([0, *sizes])
    starts = [0]
    while starts[-1] < len(ends) - 1:
        furthest = int(np.searchsorted(ends, ends[starts[-1]] + most, "right")) - 1
        starts.append(max(furthest, starts[-1] + 1))
    return [range(*pair) for pair in pairwise(starts)]
