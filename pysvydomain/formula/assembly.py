"""Write coded terms into a dense or a sparse model matrix."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.errors import FormulaError, counted
from pysvydomain.formula.limits import MAX_CELLS
from pysvydomain.formula.values import Columns, Factor, Variable
from pysvydomain.threads import THREADED_ROWS, in_threads


@dataclass(frozen=True)
class Part:
    """How one variable enters one term, and the names of the columns that it alone would give."""

    variable: int
    coding: Literal["numbers", "indicators", "treatment", "polynomial"]
    names: tuple[str, ...]


@dataclass(frozen=True)
class CodedTerm:
    """The row-wise product of its parts, with the first part's columns varying fastest."""

    label: str
    parts: tuple[Part, ...]

    @property
    def width(self) -> int:
        return math.prod(len(part.names) for part in self.parts)

    @property
    def entries_per_row(self) -> int:
        filled = (part for part in self.parts if part.coding in ("numbers", "polynomial"))
        return math.prod(len(part.names) for part in filled)

    def names(self) -> list[str]:
        cells = itertools.product(*(part.names for part in reversed(self.parts)))
        return [":".join(reversed(cell)) for cell in cells]


@cache
def polynomial_contrasts(levels: int) -> Floats:
    """R's contr.poly()."""
    from formulaic.transforms.contrasts import PolyContrasts

    return np.asarray(PolyContrasts().get_coding_matrix(list(range(levels))))


def assemble(
    terms: Sequence[CodedTerm], values: Mapping[int, Variable], complete: Bools, as_sparse: bool
) -> Matrix:
    """Build the matrix of the terms. A term without parts is the intercept."""
    starts = [0, *itertools.accumulate(term.width for term in terms)]
    shape = len(complete), starts[-1]
    entries = itertools.chain.from_iterable(
        (_dummies if not as_sparse and _is_narrow(term) else _entries)(
            term, start, values, complete
        )
        for term, start in zip(terms, starts, strict=False)
    )
    with np.errstate(all="ignore"):
        return (
            _sparse(entries, shape, _stored(terms, True)) if as_sparse else _dense(entries, shape)
        )


def check_size(terms: Sequence[CodedTerm], rows: int, as_sparse: bool) -> None:
    """Refuse a matrix that would store too many numbers."""
    if rows * _stored(terms, as_sparse) > MAX_CELLS:
        widest, width = max(terms, key=lambda term: term.width), _stored(terms, False)
        raise FormulaError(
            f"A model matrix of {rows:,} rows and {width:,} columns is over the limit of "
            f"{MAX_CELLS:,} numbers. {widest.label!r} alone has {counted(widest.width, 'column')}. "
            "Merge levels or drop terms."
        )


def _stored(terms: Sequence[CodedTerm], as_sparse: bool) -> int:
    return sum(term.entries_per_row if as_sparse else term.width for term in terms)


# One entry in each of the rows that are marked (None for all): its column and its value.
Entries = tuple[Bools | None, Ints | int, Floats | Bools | float]


def _is_narrow(term: CodedTerm) -> bool:
    """Whether a term is a lone factor with so few columns that each is best written in turn."""
    codings = [part.coding for part in term.parts]
    return codings in (["treatment"], ["indicators"]) and term.width <= 8


def _dummies(
    term: CodedTerm, start: int, values: Mapping[int, Variable], complete: Bools
) -> Iterator[Entries]:
    factor, skipped = values[term.parts[0].variable], term.parts[0].coding == "treatment"
    assert isinstance(factor, Factor)
    codes = factor.codes.astype(np.int8)
    for j in range(term.width):
        yield None, start + j, (codes == j + skipped) & complete


def _entries(
    term: CodedTerm, start: int, values: Mapping[int, Variable], complete: Bools
) -> Iterator[Entries]:
    """Dummy-coded factors choose a row's column, and the other parts multiply to its value."""
    rows = None if complete.all() else complete
    columns: Ints | int = start
    choices: list[list[tuple[int, Floats]]] = []
    stride = 1
    for part in term.parts:
        value = values[part.variable]
        if isinstance(value, Factor) and part.coding != "polynomial":
            skipped = int(part.coding == "treatment")
            columns = value.codes * stride + (columns - skipped * stride)
            if skipped:
                rows = value.codes > 0 if rows is None else rows & (value.codes > 0)
        else:
            choices.append([(j * stride, x) for j, x in enumerate(_numeric_columns(value))])
        stride *= len(part.names)
    for choice in itertools.product(*choices):
        product: Floats | float = choice[0][1] if choice else 1.0
        for _, x in choice[1:]:
            product = product * x
        if len(choice) > 1:
            check_finite(product, complete, term.label)
        shift = sum(shift for shift, _ in choice)
        yield rows, columns + shift if shift else columns, product


def _numeric_columns(value: Variable) -> Sequence[Floats]:
    if isinstance(value, Factor):
        return [value.spread(x, 0.0) for x in polynomial_contrasts(len(value.levels)).T]
    return list(value.values.T) if isinstance(value, Columns) else [value]


def check_finite(values: Floats | float, complete: Bools, label: str) -> None:
    """Refuse infinite values in the rows that count."""
    infinite = np.isinf(values)
    if infinite.any():
        rows = infinite.reshape(len(complete), -1).any(axis=1) & complete
        if count := np.count_nonzero(rows):
            raise FormulaError(
                f"{label!r} is infinite in {counted(count, 'row')}. "
                "Look for a log of zero or a division by zero, and change the term or the data."
            )


def _dense(entries: Iterator[Entries], shape: tuple[int, int]) -> Floats:
    n, p = shape
    # The extra cell takes the entries of unmarked rows, which is faster than selecting.
    cells = np.zeros(n * p + 1)
    matrix = cells[:-1].reshape(shape, order="F")

    def write(entry: Entries) -> None:
        rows, columns, values = entry
        if isinstance(columns, int):
            np.copyto(matrix[:, columns], values, where=True if rows is None else rows)
            return
        places = columns * n
        places += np.arange(1, n + 1)
        if rows is not None:
            places *= rows
        places -= 1
        cells[places] = values

    # A few at a time, since an entry may hold a product that was made for it.
    while batch := list(itertools.islice(entries, 12 if n >= THREADED_ROWS else 1)):
        in_threads(write, batch)
    return matrix


def _sparse(entries: Iterator[Entries], shape: tuple[int, int], stored: int) -> Matrix:
    data = np.zeros((shape[0], stored))
    indices = np.zeros((shape[0], stored), dtype=np.int32)
    for slot, (rows, columns, values) in enumerate(entries):
        marked = True if rows is None else rows
        np.copyto(data[:, slot], values, where=marked)
        np.copyto(indices[:, slot], columns, where=marked)
    starts = np.arange(shape[0] + 1, dtype=np.int32) * stored
    matrix = sparse.csr_array((data.ravel(), indices.ravel(), starts), shape=shape)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
