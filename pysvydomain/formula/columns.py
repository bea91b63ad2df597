"""Turn pandas columns and Python values into variables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.errors import FormulaError
from pysvydomain.formula.labels import collation_key, level_key, number_label
from pysvydomain.formula.values import Columns, Factor, Variable, as_numbers, logical
from pysvydomain.groups import renumber

_NUMERIC_OBJECTS = frozenset({"integer", "floating", "mixed-integer-float", "decimal"})
_EXACT_INTEGERS = 2**53


def as_variable(column: pd.Series) -> Variable:
    """Read a column as numbers if it holds numbers, and otherwise as a factor."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return np.asarray(column.values, dtype=float)
    if dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    factor = as_factor(column)
    if factor.plain and (factor.levels.inferred_type in _NUMERIC_OBJECTS or not len(factor.levels)):
        return factor.spread(factor.levels.to_numpy(dtype=float), np.nan)
    return factor


def from_python(value: Any, name: str) -> Variable:
    """Read a constant, an entry of the context or what a user's function returned."""
    if isinstance(value, Factor | Columns):
        return value
    if value is None or value is pd.NA:
        return logical(np.array([False]), np.array([True]))
    if isinstance(value, bool | np.bool_):
        return logical(np.array([value]))
    if isinstance(value, float):
        return np.array([value])
    if isinstance(value, str):
        return Factor(np.zeros(1, dtype=np.intp), pd.Index([value], dtype=object), plain=True)
    if isinstance(value, pd.DataFrame) or (isinstance(value, np.ndarray) and value.ndim == 2):
        table = pd.DataFrame(value)
        parts = [as_numbers(as_variable(column), name) for _, column in table.items()]
        suffixes = table.columns + 1 if isinstance(value, np.ndarray) else table.columns
        return Columns(np.array(parts).T, [f"{name}{suffix}" for suffix in suffixes])
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if pd.api.types.is_scalar(value):
        return as_variable(pd.Series([value]))
    if pd.api.types.is_list_like(value) and getattr(value, "ndim", 1) == 1:
        return as_variable(pd.Series(value if hasattr(value, "dtype") else list(value)))
    raise FormulaError(
        f"{name!r} is of type {type(value).__name__}, but a number, a string or a list of them "
        "is needed."
    )


def as_factor(values: Variable | pd.Series, sort: bool = True) -> Factor:
    """Code values as a factor, like R's as.factor().

    With `sort=False` the levels of strings stay in order of appearance, which is faster.

    Examples
    --------
    >>> as_factor(pd.Series(["cherry", "apple", None, "Banana"])).labels
    ['apple', 'Banana', 'cherry']
    """
    if isinstance(values, Factor):
        return values
    if isinstance(values, Columns):
        values = as_numbers(values, values.names[0])
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        array = np.asarray(values)
        if dtype.kind == "b":
            return logical(array)
        return _from_floats(array) if dtype.kind == "f" else _from_integers(array)
    column = values if isinstance(values, pd.Series) else pd.Series(values)
    if isinstance(dtype, pd.CategoricalDtype):
        return Factor(column.array.codes.astype(np.intp), dtype.categories, bool(dtype.ordered))
    if dtype.kind in "biuf":
        return _from_nullable(column)
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return as_factor(column.array.__arrow_array__().to_pandas())
    return _from_objects(column, sort)


def _from_integers(values: Ints) -> Factor:
    low, high = (int(values.min()), int(values.max())) if len(values) else (0, 0)
    if high - low > 4 * len(values) + 1024 or high >= 2**63:
        codes, distinct = pd.factorize(values, sort=True)
        return Factor(codes, pd.Index(distinct))
    codes, distinct = renumber(np.subtract(values, low, dtype=np.int64), high - low + 1)
    return Factor(codes, pd.Index((distinct + low).astype(values.dtype)))


def _from_floats(values: Floats) -> Factor:
    missing = np.isnan(values)
    present = values[~missing] if missing.any() else values
    with np.errstate(invalid="ignore"):
        whole = present.astype(np.int64)
    if np.array_equal(whole, present):
        factor = _with_gaps(_from_integers(whole), missing)
        return Factor(factor.codes, factor.levels.astype(np.result_type(values, np.float32)))
    codes, distinct = pd.factorize(values.astype(np.result_type(values, np.float32)), sort=True)
    return _merge_rounding_twins(Factor(codes, pd.Index(distinct)))


def _merge_rounding_twins(factor: Factor) -> Factor:
    """Make one level of 0.3 and 0.1 + 0.2, which print alike."""
    levels = factor.levels.to_numpy()
    new = np.ones(len(levels), dtype=bool)
    with np.errstate(all="ignore"):
        near = np.flatnonzero(np.diff(levels) < 1e-13 * np.abs(levels[1:]))
    for i in near:
        new[i + 1] = number_label(float(levels[i])) != number_label(float(levels[i + 1]))
    return (
        factor if new.all() else Factor(factor.spread(np.cumsum(new) - 1, -1), factor.levels[new])
    )


def _from_nullable(column: pd.Series) -> Factor:
    dtype = getattr(column.dtype, "numpy_dtype", None) or column.dtype.subtype
    if dtype.kind == "f":
        return _from_floats(column.to_numpy(dtype=dtype, na_value=np.nan))
    missing = column.isna().to_numpy(dtype=bool)
    present = column.array[~missing] if missing.any() else column.array
    return _with_gaps(as_factor(present.to_numpy(dtype=dtype)), missing)


def _with_gaps(present: Factor, missing: np.ndarray) -> Factor:
    if len(present) == len(missing):
        return present
    codes = np.full(len(missing), -1, dtype=np.intp)
    codes[~missing] = present.codes
    return replace(present, codes=codes)


def _from_objects(column: pd.Series, sort: bool) -> Factor:
    try:
        codes, distinct = (sort and _short_codes(column)) or column.array.factorize()
    except (TypeError, NotImplementedError) as error:
        raise FormulaError(
            f"Column {column.name!r} holds lists or other containers. Give it one value a row."
        ) from error
    levels = pd.Index(distinct, tupleize_cols=False)
    factor = Factor(codes.astype(np.intp, copy=False), levels, plain=True)
    kind = "string" if isinstance(levels.dtype, pd.StringDtype) else _kind_of(levels)
    if kind == "boolean":
        return logical(factor.spread(levels.to_numpy(dtype=bool), False), codes < 0)
    if kind in _NUMERIC_OBJECTS or kind.startswith(("date", "time", "period", "interval")):
        try:
            levels = pd.Index(levels.tolist())
            return _reordered(replace(factor, levels=levels), levels.argsort())
        except TypeError:  # such as times with and without a zone
            pass
    if kind != "string":
        # Mixed values become strings, as in R, so 1 and "1" are one level.
        merged, names = pd.factorize(np.array([level_key(x) for x in levels], dtype=object))
        factor = Factor(factor.spread(merged, -1), pd.Index(names, dtype=object), plain=True)
    if not sort:
        return factor
    keys = [collation_key(level) for level in factor.levels.tolist()]
    return _reordered(factor, np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp))


def _short_codes(column: pd.Series) -> tuple[Ints, Any] | None:
    """Factorize Arrow strings that all have one byte or all two, without hashing them."""
    if getattr(column.dtype, "storage", None) != "pyarrow" or len(column) < 10_000:
        return None
    strings = column.array.__arrow_array__()
    if str(strings.type) != "large_string" or strings.num_chunks != 1 or strings.null_count:
        return None
    chunk = strings.chunk(0)
    _, offsets, text = chunk.buffers()
    edges = np.frombuffer(offsets, np.int64, len(chunk) + 1, 8 * chunk.offset)
    width = int(edges[1] - edges[0])
    if width not in (1, 2) or edges[-1] - edges[0] != width * len(chunk):
        return None
    # Strings of a byte or more can add up to one byte each only if each has one.
    if not (edges[1:] > edges[:-1] if width == 1 else np.diff(edges) == width).all():
        return None
    packed = np.frombuffer(text, f"u{width}", len(chunk), int(edges[0]))
    low = packed.min()
    codes, distinct = renumber((packed - low).astype(np.intp), int(packed.max() - low) + 1)
    labels = [key.tobytes().decode() for key in distinct.astype(packed.dtype) + low]
    return codes, pd.array(labels, dtype=column.dtype)


def _kind_of(levels: pd.Index) -> str:
    return pd.api.types.infer_dtype(levels.to_numpy(dtype=object))


def _reordered(factor: Factor, order: Ints) -> Factor:
    ranks = np.argsort(order)
    if (np.diff(ranks) > 0).all():
        return factor
    return replace(factor, codes=factor.spread(ranks, -1), levels=factor.levels.take(order))


def has_inexact_integers(column: pd.Series, numbers: Floats) -> bool:
    """Whether a column of integers lost digits on its way to `numbers`."""
    return column.dtype.kind in "iu" and bool((np.abs(numbers) > _EXACT_INTEGERS).any())
