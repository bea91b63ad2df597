"""The population totals of a model's columns, from units or from a table."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import first_rows
from pysvydomain.domain.known.cells import Batch, Cells
from pysvydomain.domain.known.plausibility import check_bases, check_form
from pysvydomain.domain.known.population import SIZE_COLUMNS
from pysvydomain.errors import PopulationError, counted, listing
from pysvydomain.formula import Encoding, ModelMatrix
from pysvydomain.models.thin import thin_or_dense


class MissingCovariatesError(PopulationError):
    """Its argument has the number of gaps in each column, which batches add up."""

    def joined(self, other: "MissingCovariatesError") -> "MissingCovariatesError":
        """The gaps of two batches."""
        ours: Mapping[str, int] = self.args[0]
        theirs: Mapping[str, int] = other.args[0]
        return type(self)(
            {name: ours.get(name, 0) + theirs.get(name, 0) for name in {**ours, **theirs}}
        )

    def __str__(self) -> str:
        causes = [f"{name!r} in {counted(n, 'row')}" for name, n in self.args[0].items() if n]
        return (
            f"The population has missing covariates: {', '.join(causes)}. Every unit needs a "
            "prediction, so impute them, or take the variable out of the model."
        )


def unit_matrix(encoding: Encoding, batch: Batch) -> ModelMatrix:
    """The model matrix of a batch of units, none of which may lack a covariate."""
    matrix = encoding.replay(batch.frame)
    if matrix.complete.all():
        return matrix
    if (gaps := batch.frame[encoding.columns].isna().sum()).any():
        raise MissingCovariatesError(gaps.to_dict())
    raise PopulationError(
        f"A term of the model has no value in {first_rows(~matrix.complete, batch.frame)} of "
        "the population. Look for a value outside the breaks of cut(), or a negative one "
        "under log() or sqrt()."
    )


def model_totals(
    cells: Cells, encoding: Encoding, offsets: Sequence[str] = ()
) -> tuple[Floats, Floats]:
    """For each cell, the totals of the model's columns, and the total of its offsets.

    From means with no sizes come the totals of a cell of one unit.
    """
    if cells.population.has_units:
        if encoding.names == ["(Intercept)"] and not (offsets or encoding.columns):
            return sizes_or_ones(cells)[:, None].copy(), np.zeros(cells.count)
        return cells.reduce(partial(_batch_totals, encoding), encoding.columns)
    names = encoding.names[encoding.intercept :]
    values = table_totals(cells, [*names, *offsets])
    check_bases(encoding.terms, cells.population.form)
    sizes = sizes_or_ones(cells) if encoding.intercept or encoding.absorbed else None
    if sizes is not None:
        _refuse_other_levels(cells, encoding, sizes)
    given = values[:, : len(names)]
    if sizes is not None and encoding.intercept:
        given = np.column_stack([sizes, given])
    return given, values[:, len(names) :].sum(axis=1)


def checked_totals(
    cells: Cells, matrix: ModelMatrix, rows: Bools, offsets: Sequence[str] = ()
) -> tuple[Floats, Floats]:
    """The same, with a warning if some `rows` of the sample show that a table is misread."""
    totals, offset = model_totals(cells, matrix.encoding, offsets)
    if not cells.population.has_units:
        columns, used = slice(int(matrix.encoding.intercept), None), cells.crossing.rows.where(rows)
        names = matrix.encoding.names[columns]
        check_form(cells, names, totals[:, columns], thin_or_dense(matrix)[:, columns], used)
    return totals, offset


def _batch_totals(encoding: Encoding, batch: Batch) -> tuple[Floats, Floats]:
    matrix, cells = unit_matrix(encoding, batch), batch.cells
    columns, offset = np.zeros((cells.count, len(encoding.names))), np.zeros(cells.count)
    if encoding.names:
        columns += matrix.compact(cells.count).sum(cells, batch.counts)
    if matrix.offset is not None:
        offset += cells.sum(matrix.offset, batch.counts)
    return columns, offset


def sizes_or_ones(cells: Cells) -> Floats:
    """The totals of the intercept."""
    if cells.sizes is not None:
        return cells.sizes
    if cells.population.form == "means":
        return np.ones(cells.count)
    raise PopulationError(
        "The model has an intercept, so totals= needs each domain's size, in a column named N. "
        f"Its columns are {listing(cells.population.frame.columns, 20)}."
    )


def table_totals(cells: Cells, names: Sequence[str]) -> Floats:
    """Some columns of a table of totals or means, as totals by cell."""
    population = cells.population
    frame, form = population.frame, population.form
    if absent := [name for name in names if name not in frame.columns]:
        raise PopulationError(
            f"{form}= lacks {listing(absent, 20)}. The model's columns are {listing(names, 30)}, "
            f"and the table's are {listing(frame.columns, 30)}. They are matched by name, so "
            "rename the table's columns, or pass the units as population=."
        )
    values = np.empty((cells.count, len(names)))
    for j, name in enumerate(names):
        column = _numbers(frame[name])
        if (bad := ~np.isfinite(column) & cells.table_rows.inside).any():
            raise PopulationError(
                f"The column {name!r} of {form}= is missing or not a number in "
                f"{first_rows(bad, frame)}. Fill it in, with 0 where a domain has no such units."
            )
        values[:, j] = cells.table_rows.sum(column)
    return values * cells.sizes[:, None] if form == "means" and cells.sizes is not None else values


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind not in "iufb":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))


def _refuse_other_levels(cells: Cells, encoding: Encoding, sizes: Floats) -> None:
    """A level that the sample lacks has no column in the model, so it would count as the first."""
    frame = cells.population.frame
    for factor, labels in encoding.factors.items():
        names = [factor + label for label in labels]
        if factor not in encoding.terms or encoding.names[encoding.terms[factor]] != names[1:]:
            continue
        rest = sizes - table_totals(cells, names[1:]).sum(axis=1)
        slack = 0.01 * sizes
        if names[0] in frame.columns:
            others = (rest - table_totals(cells, names[:1])[:, 0] > slack).any()
            found = [f"{listing(names)} add up to less than the domains' sizes"] if others else []
        else:
            taken = {*encoding.names, *SIZE_COLUMNS, *cells.crossing.keys}
            found = [
                f"it has a column {name!r}"
                for name in frame.columns
                if isinstance(name, str) and name.startswith(factor) and name not in taken
                if _could_be_level(name, cells, rest + slack)
            ]
        if found:
            raise PopulationError(
                f"{cells.population.form}= shows a level of {factor!r} that the sample lacks: "
                f"{found[0]}. The sample has {listing(labels)}. Merge that level with a sampled "
                "one, or drop the column if it is something else."
            )


def _could_be_level(name: str, cells: Cells, most: Floats) -> bool:
    if not np.isfinite(_numbers(cells.population.frame[name])[cells.table_rows.inside]).all():
        return False
    counts = table_totals(cells, [name])[:, 0]
    return bool(counts.any() and ((counts >= 0) & (counts <= most)).all())
