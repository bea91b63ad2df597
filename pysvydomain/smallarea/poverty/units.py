"""Batches of the census, as the arrays that predictions are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.design.columns import Context, Spec, first_rows, read_number
from pysvydomain.domain.known.cells import Batch
from pysvydomain.domain.known.population import Population
from pysvydomain.domain.known.totals import unit_matrix
from pysvydomain.errors import FormulaError, PopulationError
from pysvydomain.formula import Encoding
from pysvydomain.io.batched.tally import silently
from pysvydomain.models.thin import is_thin, thin_or_dense
from pysvydomain.smallarea.poverty.link import Link


@dataclass(frozen=True, eq=False)
class Units:
    """Rows that each stand for `counts` units, such as households of `people` members."""

    x: Matrix
    offset: Floats
    codes: Ints
    people: Floats
    counts: Floats

    @classmethod
    def joined(cls, parts: Sequence["Units"]) -> "Units":
        """One after another."""
        xs, *others = zip(*(vars(p).values() for p in parts), strict=True)
        x = sparse.vstack(xs, "csr") if sparse.issparse(xs[0]) else np.concatenate(xs)
        return cls(x, *map(np.concatenate, others))

    def take(self, rows: Ints | Bools | slice) -> "Units":
        """Some of the rows."""
        return Units(*(values[rows] for values in vars(self).values()))

    def singly(self, most: int | None = None) -> Iterator["Units"]:
        """With one row a unit, in pieces of at most so many."""
        if (self.counts == 1).all():
            yield self
            return
        ends = np.cumsum(self.counts).astype(np.int64)
        for start in range(0, ends[-1], most := most or ends[-1]):
            rows = np.searchsorted(ends, np.arange(start, min(start + most, ends[-1])), "right")
            yield replace(self.take(rows), counts=np.ones(len(rows)))


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns the batches of the population into `Units`."""

    encoding: Encoding
    household_size: Spec
    link: Link | None
    context: Context

    @property
    def slots(self) -> int | None:
        """The most entries in a row of x, if x is sparse."""
        entries = self.encoding.entries_per_row
        return entries if is_thin(len(self.encoding.names), entries) else None

    @property
    def numbers(self) -> int:
        """How many numbers hold a row. A sparse x has a column and a value for each entry."""
        return 4 + (len(self.encoding.names) if self.slots is None else 2 * self.slots)

    def columns(self, population: Population) -> list[str]:
        """Those that it reads."""
        identifiers = [] if self.link is None else self.link.identifiers.columns
        return [*self.encoding.columns, *population.columns_in(self.household_size), *identifiers]

    def read(self, batch: Batch) -> tuple[Units, Ints]:
        """The rows, and which sampled unit each is, or -1."""
        matrix, codes = unit_matrix(self.encoding, batch), batch.cells.codes
        offset = np.zeros(len(codes)) if matrix.offset is None else matrix.offset
        people = read_people(self.household_size, batch.frame, self.context, "population")
        found = np.full(len(codes), -1) if self.link is None else self.link.find(batch.frame)
        return Units(thin_or_dense(matrix), offset, codes, people, batch.counts), found

    def unsampled(self, batch: Batch) -> Units:
        """The rows that are not linked to the sample."""
        part, found = silently(self.read, batch)
        return part.take(found < 0) if (found >= 0).any() else part


def read_people(spec: Spec, frame: pd.DataFrame, context: Context, what: str) -> Floats:
    """The household sizes in some rows of the sample or the population."""
    if spec is None:
        return np.ones(len(frame))
    try:
        people = read_number(spec, frame, context, "household_size")
    except FormulaError as error:
        remedy = " The default threshold needs it there." * (what == "sample")
        raise PopulationError(f"In the {what}: {error}{remedy}") from error.__cause__
    if (bad := ~(np.isfinite(people) & (people > 0))).any():
        raise PopulationError(
            f"household_size= is missing or not positive in {first_rows(bad, frame)} of the "
            f"{what}. Give each household its number of members."
        )
    return people
