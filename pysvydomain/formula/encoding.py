"""The model matrix of a sample, and the encoding that builds the same columns for other data."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, Matrix
from pysvydomain.compact import CompactMatrix
from pysvydomain.errors import FormulaError, PopulationError, counted, listing, warn
from pysvydomain.formula.absorption import absorbed_terms
from pysvydomain.formula.assembly import CodedTerm, assemble, check_finite, check_size
from pysvydomain.formula.categories import UnseenLevelsError, matched
from pysvydomain.formula.coding import INTERCEPT, code_terms
from pysvydomain.formula.columns import as_factor
from pysvydomain.formula.compaction import assemble_compact
from pysvydomain.formula.formulas import Formula, parse_formula
from pysvydomain.formula.nodes import Node
from pysvydomain.formula.replay import Reading, ReplayScope, unseen_levels_error
from pysvydomain.formula.scope import Context, Scope
from pysvydomain.formula.values import Columns, Factor, Variable, as_numbers, is_missing


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """One row for each row of the data. Rows that are not `complete` are zero, offset included.

    The columns are written when they are asked for, in full or in compact form.
    """

    complete: Bools
    offset: Floats | None
    encoding: "Encoding"
    _variables: Mapping[int, Variable] = field(repr=False)
    # What errors call the data, unless they are the sample.
    _what: str | None = None

    @cached_property
    def values(self) -> Matrix:
        """The matrix in full."""
        return self._assembled(self.encoding.sparse)

    def sparse_values(self) -> Matrix:
        """The matrix in sparse form, whatever the encoding's."""
        return self._assembled(True)

    def compact(self, groups: int = 1) -> CompactMatrix:
        """A new compact form, with few enough classes to be summed in this many groups."""
        with _blamed_on(self._what):
            return assemble_compact(self.encoding._coded, self._variables, self.complete, groups)

    def _assembled(self, as_sparse: bool) -> Matrix:
        with _blamed_on(self._what):
            return assemble(self.encoding._coded, self._variables, self.complete, as_sparse)


@dataclass(frozen=True, eq=False)
class Encoding:
    """The columns of a model matrix, and how to build them again.

    Attributes
    ----------
    names : R's column names.
    intercept : Whether column 0 is "(Intercept)".
    terms : The columns of each term, the intercept aside, by R's term label.
    factors : The level labels of each factor, by its name in R's model frame.
    columns : The data columns that `replay` reads.
    absorbed : A one-sided formula of the variables whose cells have their own intercept, or None.
    """

    names: list[str]
    intercept: bool
    terms: dict[str, slice]
    factors: dict[str, list[str]]
    columns: list[str]
    absorbed: str | None
    sparse: bool
    _coded: list[CodedTerm] = field(repr=False)
    _variables: dict[int, Node] = field(repr=False)
    _levels: dict[int, Factor] = field(repr=False)
    _offsets: tuple[int, ...] = field(repr=False)
    _reading: Reading = field(repr=False)

    @property
    def entries_per_row(self) -> int:
        """The most columns that can differ from zero in one row."""
        return sum(term.entries_per_row for term in self._coded)

    def replay(self, data: pd.DataFrame, *, what: str = "population") -> ModelMatrix:
        """Build the same columns for other data, which errors call `what`."""
        scope = ReplayScope(self._reading, data, what)
        with _blamed_on(what):
            values = {i: self._recall(i, scope.variable(n)) for i, n in self._variables.items()}
            complete = _complete_rows(self._variables, values, None, len(data))
            return self._matrix(values, complete, what)

    def _recall(self, position: int, value: Variable) -> Variable:
        name = self._variables[position].label
        if position in self._levels:
            return matched(as_factor(value), self._levels[position], name)
        return as_numbers(value, name) if isinstance(value, Factor) else value

    def _matrix(
        self, values: Mapping[int, Variable], complete: Bools, what: str | None = None
    ) -> ModelMatrix:
        check_size(self._coded, len(complete), self.sparse)
        offset = None
        if self._offsets:
            parts = (as_numbers(values[i], self._variables[i].text) for i in self._offsets)
            offset = sum((np.where(complete, x, 0.0) for x in parts), np.zeros(len(complete)))
        return ModelMatrix(complete, offset, self, {i: values[i] for i in self._variables}, what)


@contextmanager
def _blamed_on(what: str | None) -> Iterator[None]:
    """Say in an error which data it is about, if not the sample."""
    if what is None:
        yield
        return
    try:
        yield
    except UnseenLevelsError as error:
        raise unseen_levels_error(error, what) from None
    except FormulaError as error:
        raise PopulationError(f"In the {what}: {error}") from error.__cause__


def encode(
    formula: str | Formula,
    data: pd.DataFrame,
    context: Context = None,
    *,
    rows: Bools | None = None,
    left_out: Bools | None = None,
    absorb: Collection[str] = (),
    sparse: bool = False,
) -> ModelMatrix:
    """Build the model matrix of the fixed terms, as R's model.matrix() does.

    Parameters
    ----------
    rows
        The rows that take part. Knots and centres are learned on them, and levels on those of them
        that are complete.
    left_out
        Rows that count as incomplete, such as those whose response is missing.
    absorb
        The domain columns. The largest factor term that reads only these gets no columns, nor do
        the intercept and the terms that it spans. `encoding.absorbed` names its variables.
    sparse
        Return a `csr_array` in place of a column-major array.

    Examples
    --------
    >>> model = encode("y ~ x + g", pd.DataFrame({"x": [1, 2, 4], "g": ["b", "a", None]}))
    >>> model.encoding.names
    ['(Intercept)', 'x', 'gb']
    >>> model.values
    array([[1., 1., 1.],
           [1., 2., 0.],
           [0., 0., 0.]])
    """
    formula = parse_formula(formula)
    terms = formula.terms(data.columns)
    if terms.repeats_response:
        warn(f"The outcome {formula.response!r} is also a term, and is left out of the model.")
    if rows is not None and rows.all():
        rows = None
    scope = Scope(formula.text, data, context, rows=rows)
    nodes = dict(enumerate(terms.variables))
    values = {i: scope.variable(node) for i, node in nodes.items()}
    if left_out is not None and left_out.any():
        rows = ~left_out if rows is None else rows & ~left_out
    complete = _complete_rows(nodes, values, rows, len(data))
    if not complete.any():
        raise _no_rows_error(nodes, values)
    used = None if complete.all() else complete
    for i, value in values.items():
        if isinstance(value, Factor) and not value.logical:
            values[i] = value.drop_unused(used)

    chosen, spanned = absorbed_terms(terms, values, scope, absorb) if len(absorb) else ((), set())
    coded = code_terms(terms, values, spanned)
    needed = sorted({part.variable for term in coded for part in term.parts} | {*terms.offsets})
    levels = {i: x.without_rows() for i in needed if isinstance(x := values[i], Factor)}
    reading = Reading.of(scope, [nodes[i] for i in needed])
    encoding = Encoding(
        names=_column_names(coded),
        intercept=INTERCEPT in coded[:1],
        terms=_term_slices(coded),
        factors={nodes[i].label: factor.labels for i, factor in levels.items()},
        columns=reading.columns,
        absorbed="~" + " + ".join(_as_term(nodes[i]) for i in chosen) if chosen else None,
        sparse=sparse,
        _coded=coded,
        _variables={i: nodes[i] for i in needed},
        _levels=levels,
        _offsets=terms.offsets,
        _reading=reading,
    )
    return encoding._matrix(values, complete)


def _complete_rows(
    nodes: Mapping[int, Node], values: Mapping[int, Variable], rows: Bools | None, count: int
) -> Bools:
    """The rows with no missing value. An infinite value in one of them is an error."""
    complete = np.ones(count, dtype=bool) if rows is None else np.array(rows, dtype=bool)
    suspects = {}
    for i, value in values.items():
        if not isinstance(value, Factor):
            numbers = value.values if isinstance(value, Columns) else value
            if np.isfinite(numbers).all():
                continue
            suspects[nodes[i].label] = numbers
        complete &= ~is_missing(value)
    for label, numbers in suspects.items():
        check_finite(numbers, complete, label)
    return complete


def _no_rows_error(nodes: Mapping[int, Node], values: Mapping[int, Variable]) -> FormulaError:
    gaps = {nodes[i].label: np.count_nonzero(is_missing(value)) for i, value in values.items()}
    causes = [f"{name!r} is missing in {counted(n, 'row')}" for name, n in gaps.items() if n]
    cause = "; ".join(causes[:8]) or "the data or the subset is empty"
    return FormulaError(f"No row is left for the model: {cause}.")


def _column_names(coded: list[CodedTerm]) -> list[str]:
    names = [name for term in coded for name in (term.names() if term.parts else [term.label])]
    if len(set(names)) < len(names):
        twins = [name for name, count in Counter(names).items() if count > 1]
        raise FormulaError(
            f"Different columns of the model would share the name {listing(twins)}, and columns "
            "are matched by name. Rename a variable or a level, or wrap a factor in factor()."
        )
    return names


def _term_slices(coded: list[CodedTerm]) -> dict[str, slice]:
    edges = itertools.pairwise([0, *itertools.accumulate(term.width for term in coded)])
    return {term.label: slice(*edge) for term, edge in zip(coded, edges, strict=True) if term.parts}


def _as_term(node: Node) -> str:
    return f"({node.text})" if node.kind in ("chain", "unary") else node.text
