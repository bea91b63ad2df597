"""The population sorted into cells, such as domains or domains by model groups."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import first_rows
from pysvydomain.design.crossing import Crossing
from pysvydomain.domain.known.batches import Batch, HeldRows, StreamedRows
from pysvydomain.domain.known.matching import place, refuse_repeats
from pysvydomain.domain.known.placing import Kinds, Placer, Sorter
from pysvydomain.domain.known.population import Population
from pysvydomain.errors import PopulationError
from pysvydomain.formula import Classifier, Factor
from pysvydomain.groups import Groups
from pysvydomain.io.batched.tally import silently

BATCH_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class Cells:
    """The population's cells.

    Attributes
    ----------
    crossing : their keys, in the population's level order, and the cell of each sampled row.
    table_rows : the cell of each row of the population's table, or of each kind of row where
        that is not in memory.
    outside : how many of the table's rows are in no cell, because their domain is missing.
    rows : the way to the units.
    """

    population: Population
    crossing: Crossing
    table_rows: Groups
    outside: int
    rows: HeldRows | StreamedRows

    @classmethod
    def of(
        cls,
        population: Population,
        classifiers: Sequence[Classifier],
        sampled: Bools,
        keep_missing: Collection[str] = (),
    ) -> "Cells":
        """Cross the classifiers, of which the first gives the domains. Place the sampled rows."""
        units: HeldRows | StreamedRows
        if population.source is None:
            known, units = _held(population, classifiers, keep_missing)
        else:
            known, units = _streamed(population, classifiers, keep_missing)
        if not population.has_units:
            refuse_repeats(known, population)
        factors = _merged([each.factors for each in classifiers])
        sample = Crossing.of(factors, sampled, keep_missing=keep_missing)
        crossing = place(sample, known, population, "domain" if len(classifiers) == 1 else "cell")
        return cls(population, crossing, known.rows, known.unassigned, units)

    @property
    def count(self) -> int:
        """The number of cells."""
        return self.crossing.count

    def by(self, names: Iterable[str]) -> Crossing:
        """The crossing of some of the factors, such as the domains. Its rows are these cells."""
        if (key := tuple(names)) not in self._coarser:
            self._coarser[key] = self.crossing.coarsen(key)
        return self._coarser[key]

    def placed(
        self, factors: Mapping[str, Factor], sampled: Bools, keep_missing: Collection[str]
    ) -> Crossing:
        """The same crossing with the `sampled` rows in it, even those that lack another factor."""
        coarse = self.by(factors)
        if self.crossing.unassigned:
            sample = Crossing.of(factors, sampled, keep_missing=keep_missing)
            return place(sample, coarse, self.population, "domain")
        rows = self.crossing.rows.where(sampled).expand(coarse.rows.codes, -1)
        return Crossing(coarse.keys, Groups(rows, coarse.count))

    @cached_property
    def _coarser(self) -> dict[tuple[str, ...], Crossing]:
        keys = self.crossing.keys
        return {tuple(keys): Crossing(keys, Groups(np.arange(self.count), self.count))}

    @cached_property
    def sizes(self) -> Floats | None:
        """The number of units in each cell, if it is known."""
        if isinstance(self.rows, StreamedRows):
            return self.table_rows.sum(self.rows.placer.kinds.units)
        if self.population.counts is not None:
            return self.table_rows.sum(self.population.counts)
        return self.table_rows.sizes.astype(float) if self.population.has_units else None

    @property
    def row_count(self) -> int:
        """How many of the population's rows are in a cell."""
        if isinstance(self.rows, StreamedRows):
            return int(self.rows.placer.kinds.rows[self.table_rows.inside].sum())
        return int(self.table_rows.sizes.sum())

    def reduce(self, function: Callable[[Batch], Any], columns: Iterable[str]) -> Any:
        """Map each batch of units, and add the results, member by member if they are lists.

        The function reads only `columns`. It may run on another machine, and more than once.
        """
        return self.rows.reduce(function, columns, BATCH_ROWS)

    def total(self, values: Callable[[Batch], Floats], columns: Iterable[str]) -> Floats:
        """Sum by cell something that is computed for each unit: a vector, or a matrix's columns."""
        return self.reduce(lambda batch: batch.cells.sum(values(batch), batch.counts), columns)

    def batches(self, columns: Iterable[str]) -> Iterator[Batch]:
        """Bring the units here in order, for work that can't be split, such as random draws."""
        return self.rows.batches(columns, BATCH_ROWS)


def _held(
    population: Population, classifiers: Sequence[Classifier], keep_missing: Collection[str]
) -> tuple[Crossing, HeldRows]:
    frame, counts = population.frame, population.counts
    filled = np.ones(len(frame), dtype=bool) if counts is None else counts > 0
    replayed = [
        each.replay(frame, population.what, labelled=not population.has_units)
        for each in classifiers
    ]
    known = Crossing.of(_merged(replayed), filled, keep_missing=keep_missing)
    if known.unassigned and (gap := _first_gap(replayed, filled, keep_missing)):
        raise _gap_error(*gap, frame, population.what)
    return known, HeldRows(frame, known.rows, counts)


def _streamed(
    population: Population, classifiers: Sequence[Classifier], keep_missing: Collection[str]
) -> tuple[Crossing, StreamedRows]:
    source, counts = population.source, population.batch_counts
    assert source is not None
    sorter = Sorter.of(classifiers, counts)
    wanted = {*sorter.columns, *(counts.columns if counts else ())}
    columns = [name for name in source.names if name in wanted]
    found = source.reduce(sorter.kinds, columns, BATCH_ROWS)
    kinds: Kinds | None = found.result()
    if kinds is None:
        raise PopulationError("population= has no rows.")
    sorter.check(kinds)
    replayed = [silently(each.replay, kinds.table, population.what) for each in classifiers]
    known = Crossing.of(_merged(replayed), filled := kinds.rows > 0, keep_missing=keep_missing)
    placer = Placer(sorter, kinds, known.rows.codes)
    if known.unassigned and (gap := _first_gap(replayed, filled, keep_missing)):
        source.reduce(partial(_refuse_gap, placer, *gap), columns, BATCH_ROWS).result()
    known = Crossing(known.keys, known.rows, int(kinds.rows[~known.rows.inside].sum()))
    return known, StreamedRows(source, placer, known.count, found.rows)


def _merged(parts: Sequence[Mapping[str, Factor]]) -> dict[str, Factor]:
    return {name: factor for part in parts for name, factor in part.items()}


def _first_gap(
    parts: Sequence[Mapping[str, Factor]], filled: Bools, keep_missing: Collection[str]
) -> tuple[str, Bools] | None:
    """A unit may lack a domain, but one that has a domain needs every other class too."""
    in_domain = Crossing.of(parts[0], filled, keep_missing=keep_missing).rows.inside
    for name, factor in _merged(parts[1:]).items():
        if name not in keep_missing and (gaps := in_domain & (factor.codes < 0)).any():
            return name, gaps
    return None


def _refuse_gap(placer: Placer, name: str, by_kind: Bools, frame: pd.DataFrame) -> None:
    counts = placer.place(frame)[1]
    if (gaps := by_kind[placer.kinds_of(frame)] & (counts is None or counts > 0)).any():
        raise _gap_error(name, gaps, frame, "population")


def _gap_error(name: str, gaps: Bools, frame: pd.DataFrame, what: str) -> PopulationError:
    return PopulationError(
        f"{name!r} is missing in {first_rows(gaps, frame)} of the {what}. Fill these in, or make "
        "them a level of their own."
    )
