"""The cells that one or more factors make, such as domains or model groups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Ints
from pysvydomain.formula import Factor
from pysvydomain.formula.labelled import level_codes
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Crossing:
    """Rows sorted into cells, in R's order: the first factor varies fastest.

    Attributes
    ----------
    keys : for each factor, its value in each cell.
    rows : the cell of each row.
    unassigned : how many rows are in no cell because one of the factors is missing.
    """

    keys: Mapping[str, Factor]
    rows: Groups
    unassigned: int = 0

    @classmethod
    def of(
        cls,
        factors: Mapping[str, Factor],
        among: Bools,
        *,
        keep_missing: Iterable[str] = (),
    ) -> "Crossing":
        """The cells that occur `among` the rows. With no factors there is a single one.

        For the factors named in `keep_missing`, a missing value is a last level.
        """
        rows = Groups.single(len(among)).where(among)
        codes: dict[str, Ints] = {}
        for name, factor in factors.items():
            count = len(factor.levels)
            levels = Groups(factor.codes, count)
            if name in keep_missing:
                levels = Groups(np.where(levels.inside, factor.codes, count), count + 1)
            rows, earlier, level = _cross(rows, levels)
            codes = {key: values[earlier] for key, values in codes.items()}
            codes[name] = np.where(level == count, -1, level)
        keys = {name: replace(factors[name], codes=codes[name]) for name in factors}
        return cls(keys, rows, 0 if rows.complete else int((among & ~rows.inside).sum()))

    @property
    def count(self) -> int:
        """The number of cells."""
        return self.rows.count

    @cached_property
    def labels(self) -> list[str]:
        """R's name for each cell, such as "E.No"."""
        parts = [
            np.array([*key.labels, "NA"], dtype=object)[key.codes] for key in self.keys.values()
        ]
        return list(map(".".join, zip(*parts, strict=True))) if parts else [""]

    def table(self) -> pd.DataFrame:
        """One row for each cell, with the factors' own values."""
        columns = {
            name: key.levels.take(key.codes)
            if (key.codes >= 0).all()
            else pd.Index([*key.levels, None], dtype=object).take(key.codes)
            for name, key in self.keys.items()
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(self.count))

    def keep(self, cells: Bools) -> "Crossing":
        """Only some of the cells. The rows of the others are in none."""
        if cells.all():
            return self
        keys = {name: replace(key, codes=key.codes[cells]) for name, key in self.keys.items()}
        numbers = np.where(cells, np.cumsum(cells) - 1, -1)
        return Crossing(keys, Groups(self.rows.expand(numbers, -1), cells.sum()), self.unassigned)

    def completed(self) -> "Crossing":
        """With a cell for each combination of levels, also those that no row has."""
        place, stride = np.zeros(self.count, dtype=np.int64), 1
        layout = {}
        for name, key in self.keys.items():
            size = len(key.levels) + bool((key.codes < 0).any())
            place += stride * (key.codes % size)
            layout[name], stride = (stride, size), stride * size
        keys = {}
        for name, (step, size) in layout.items():
            codes = np.arange(stride) // step % size
            key = self.keys[name]
            keys[name] = replace(key, codes=np.where(codes == len(key.levels), -1, codes))
        return Crossing(keys, Groups(self.rows.expand(place, -1), stride), self.unassigned)

    def coarsen(self, names: Iterable[str]) -> "Crossing":
        """The crossing of some of the factors. Its rows are the cells of this one."""
        chosen = {name: self.keys[name] for name in names}
        return Crossing.of(chosen, np.ones(self.count, dtype=bool), keep_missing=chosen)

    def locate(self, other: "Crossing") -> Ints:
        """For each cell of another crossing of the same factors, its number here or -1."""
        if not self.keys:
            return np.full(other.count, self.count - 1)
        if all(_same_integers(other.keys[name], key) for name, key in self.keys.items()):
            return np.arange(self.count)
        alike = {name: _like(other.keys[name], key) for name, key in self.keys.items()}
        other = replace(other, keys=alike)
        numbers = {cell: number for number, cell in enumerate(self.match_keys(self.keys))}
        return np.array([numbers.get(cell, -1) for cell in other.match_keys(self.keys)], dtype=int)

    def match_keys(self, names: Iterable[str]) -> list[tuple[str | None, ...]]:
        """For each cell, its keys in the named factors, under which 1, 1.0 and "1" agree."""
        parts = [
            np.array([*key.keys, None], dtype=object)[key.codes].tolist()
            for key in (self.keys[name] for name in names)
        ]
        return list(zip(*parts, strict=True)) if parts else [()] * self.count


def _same_integers(key: Factor, model: Factor) -> bool:
    """Whether two keys plainly agree, cell by cell, so that no labels need to be compared."""
    return (
        all(
            isinstance(f.levels.dtype, np.dtype) and f.levels.dtype.kind == "i"
            for f in (key, model)
        )
        and np.array_equal(key.codes, model.codes)
        and np.array_equal(key.levels, model.levels)
    )


def _like(key: Factor, model: Factor) -> Factor:
    """Where only one of two files has value labels, the codes match them."""
    if (level_codes(key.levels) is None) == (level_codes(model.levels) is None):
        return key
    levels = [
        model.keys[place] if place >= 0 else own
        for place, own in zip(key.positions_in(model), key.keys, strict=True)
    ]
    return replace(key, levels=pd.Index(levels, dtype=object))


def _cross(cells: Groups, levels: Groups) -> tuple[Groups, Ints, Ints]:
    if cells.count == 1 and cells.complete and levels.complete:
        present = np.flatnonzero(levels.occupied)
        if len(present) < levels.count:
            levels = Groups(levels.expand(np.cumsum(levels.occupied) - 1), len(present))
        return levels, np.zeros_like(present), present
    return cells.cross(levels)
