"""The three kinds of variable: numbers, factors and matrices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, Ints
from pysvydomain.errors import FormulaError, listing
from pysvydomain.formula.labelled import level_codes, level_numbers
from pysvydomain.formula.labels import level_key, level_label
from pysvydomain.groups import occurring

_FALSE_TRUE = pd.Index([False, True])


@dataclass(frozen=True, eq=False)
class Factor:
    """Categories, as a code for each row (-1 where missing) into `levels`.

    `logical` marks R's logicals, whose levels are FALSE and TRUE. `plain` marks strings and dates
    whose levels nobody declared, which compare and convert by value and not by code.
    """

    codes: Ints
    levels: pd.Index
    ordered: bool = False
    logical: bool = False
    plain: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def labels(self) -> list[str]:
        """The levels as R prints them."""
        if self._are_integers:
            return list(map(str, self.levels.tolist()))
        return [level_label(level) for level in self._level_values()]

    @cached_property
    def keys(self) -> list[str]:
        """Like the labels, but with whole numbers in full whatever their type."""
        if self._are_integers:
            return self.labels
        return [level_key(level) for level in self._level_values()]

    @property
    def _are_integers(self) -> bool:
        return isinstance(self.levels.dtype, np.dtype) and self.levels.dtype.kind in "iu"

    def _level_values(self) -> list[object]:
        # Widening would turn a single-precision 0.1 into 0.100000001490116.
        return list(self.levels.to_numpy()) if self.levels.dtype == "f4" else self.levels.tolist()

    def used(self, rows: Bools | None = None) -> Bools:
        """Which levels occur in the rows."""
        return occurring(self.codes if rows is None else self.codes[rows], len(self.levels))

    def drop_unused(self, rows: Bools | None = None) -> "Factor":
        """Keep the levels that occur in `rows`. Other rows with a dropped level become missing."""
        used = self.used(rows)
        if used.all():
            return self
        codes = self.spread(np.where(used, np.cumsum(used) - 1, -1), -1)
        return replace(self, codes=codes, levels=self.levels[used], logical=False)

    def spread(self, by_level: np.ndarray, missing: float) -> np.ndarray:
        """Give each row the value of its level."""
        return np.append(by_level, missing).take(self.codes)

    def positions_in(self, other: "Factor") -> Ints:
        """Where each level stands among another factor's, or -1. 1, 1.0 and "1" agree."""
        places = {label: i for i, label in enumerate(other.labels)}
        places |= {key: i for i, key in enumerate(other.keys)}
        pairs = zip(self.keys, self.labels, strict=True)
        found = [places.get(key, places.get(label, -1)) for key, label in pairs]
        mine, theirs = level_codes(self.levels), level_codes(other.levels)
        # One file may have value labels where another has only their codes.
        if (mine is None) != (theirs is None) and max(found, default=0) < 0:
            places = {level_key(code): i for i, code in enumerate(theirs or other.keys)}
            found = [places.get(level_key(code), -1) for code in mine or self.keys]
        return np.array(found, np.intp)

    def without_rows(self) -> "Factor":
        """The levels alone, to be remembered."""
        return replace(self, codes=np.empty(0, dtype=np.intp))


@dataclass(frozen=True, eq=False)
class Columns:
    """A variable of several columns, from cbind(), poly(), ns(), bs() or scale()."""

    values: Floats
    names: list[str]

    def __len__(self) -> int:
        return len(self.values)


Variable: TypeAlias = Floats | Factor | Columns


def logical(truth: Bools, missing: Bools | None = None) -> Factor:
    """Make an R logical."""
    codes = truth.astype(np.intp)
    if missing is not None and missing.any():
        codes = np.where(missing, -1, codes)
    return Factor(codes, _FALSE_TRUE, logical=True)


def is_missing(variable: Variable) -> Bools:
    """Which rows lack a value."""
    if isinstance(variable, Factor):
        return variable.codes < 0
    if isinstance(variable, Columns):
        return np.asarray(np.isnan(variable.values).any(axis=1))
    return np.isnan(variable)


def recycled(variable: Variable, rows: int) -> Variable:
    """Repeat a single value to fill the rows."""
    if len(variable) == rows:
        return variable
    if isinstance(variable, Factor):
        return replace(variable, codes=variable.codes.repeat(rows))
    if isinstance(variable, Columns):
        return Columns(variable.values.repeat(rows, axis=0), variable.names)
    return variable.repeat(rows)


def common_length(*variables: Variable) -> int:
    """The length that the variables share, single values aside."""
    lengths = sorted({len(variable) for variable in variables} - {1})
    if len(lengths) > 1:
        raise FormulaError(
            f"Values of different lengths ({listing(lengths)}) can't be combined row by row. "
            "To test for any of several values, use %in%."
        )
    return lengths[0] if lengths else 1


def unlabelled(variable: Variable) -> Variable:
    """A column with value labels as its numeric codes, and any other as it is."""
    if isinstance(variable, Factor) and (numbers := level_numbers(variable.levels)) is not None:
        return variable.spread(numbers, np.nan)
    return variable


def as_numbers(variable: Variable, name: str) -> Floats:
    """Return one number a row, with logicals as 0 and 1. `name` is for the error message."""
    variable = unlabelled(variable)
    if isinstance(variable, Columns):
        if len(variable.names) == 1:
            return variable.values[:, 0]
        raise FormulaError(
            f"{name!r} has {len(variable.names)} columns, but one number a row is needed here."
        )
    if not isinstance(variable, Factor):
        return variable
    if variable.logical:
        return variable.spread(np.array([0.0, 1.0]), np.nan)
    raise FormulaError(
        f"{name!r} must be numeric, but it holds categories ({listing(variable.labels, 4)}). "
        "Compare it with a level, as in I(x == 'yes'), or convert it to numbers."
    )


def to_series(variable: Variable, index: pd.Index) -> pd.Series:
    """Turn a variable into a column that reads back as the same variable."""
    if not isinstance(variable, Factor):
        name = variable.names[0] if isinstance(variable, Columns) else ""
        return pd.Series(as_numbers(variable, name), index=index, copy=True)
    if variable.logical:
        truth, missing = variable.codes == 1, variable.codes < 0
        values = pd.arrays.BooleanArray(truth, missing) if missing.any() else truth
    elif variable.plain:
        values = variable.levels.array.take(variable.codes, allow_fill=True)
    else:
        values = pd.Categorical.from_codes(variable.codes, variable.levels, variable.ordered)
    return pd.Series(values, index=index)
