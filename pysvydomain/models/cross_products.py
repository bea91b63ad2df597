"""The weighted cross-products of a regression's columns, in each model group."""

import numpy as np

from pysvydomain.arrays import Floats, product
from pysvydomain.compact import CompactMatrix
from pysvydomain.groups import Groups
from pysvydomain.models.thin import WIDE
from pysvydomain.threads import THREADED_ROWS, in_threads

# A block of rows holds about this many numbers, so that it stays in the processor's cache.
_BLOCK_ENTRIES = 160_000
_FEW_COLUMNS = 12


def cross_products(x: Floats, y: Floats, weights: Floats, centres: Floats | None = None) -> Floats:
    """The upper triangle of x′ W [x y]. Any `centres` are first taken off x, in place."""
    p = x.shape[1]
    step = _BLOCK_ENTRIES // min(max(p, 1), 16)

    def of_block(start: int) -> Floats:
        rows = slice(start, start + step)
        block, products = x[rows].T, np.zeros((p, p + y.shape[1]))
        if centres is not None:
            block -= centres[:, None]
        if p >= WIDE and (weights[rows] >= 0).all():
            # A matrix times its own transpose takes half the work.
            roots = np.sqrt(weights[rows])
            rooted = block * roots
            return np.hstack([rooted @ rooted.T, rooted @ (y[rows] * roots[:, None])])
        weighted = block * weights[rows]
        products[:, p:] = weighted @ y[rows]
        if p > _FEW_COLUMNS:
            products[:, :p] = weighted @ block.T
            return products
        for j in range(p):
            products[j, j:p] = block[j:] @ weighted[j]
        return products

    starts = range(0, len(x), step)
    # BLAS spreads a wide product over the cores by itself.
    threaded = p < WIDE and len(x) >= THREADED_ROWS
    parts = in_threads(of_block, starts) if threaded else map(of_block, starts)
    return sum(parts, np.zeros((p, p + y.shape[1])))


def grouped_products(x: Floats, y: Floats, weights: Floats, groups: Groups) -> Floats:
    """The same triangle for each group."""
    p = x.shape[1]
    if groups.count == 1:
        return cross_products(x, y, weights)[None]
    products = np.zeros((groups.count, p, p + y.shape[1]))
    for j in range(p):
        weighted = groups.matrix(weights * x[:, j]).T
        products[:, j, j:p] = product(weighted, x[:, j:])
        products[:, j, p:] = product(weighted, y)
    return products


def whole_products(
    x: CompactMatrix, class_groups: Groups, of_numbers: Floats, by_class: Floats
) -> Floats:
    """R × groups × p × (p + outcomes): x′ W [x y] in full, for R sets of weights.

    `of_numbers` holds the triangles of `x.numbers`, and `by_class` is R × classes × (1 + k +
    outcomes), each class's weighted sums of 1, the numbers and y.
    """
    k, q = x.numbers.shape[1], x.table.shape[1]
    square = np.triu(of_numbers[..., :k]) + np.triu(of_numbers[..., :k], 1).swapaxes(-1, -2)
    of_table = _table_products(x.table, class_groups, by_class)
    mixed = of_table[..., q : q + k]
    products = np.empty((*of_numbers.shape[:2], x.width, of_numbers.shape[3] + q))
    products[:, :, ~x.tabled] = np.concatenate(
        [x.joined(square, mixed.swapaxes(-1, -2)), of_numbers[..., k:]], axis=-1
    )
    products[:, :, x.tabled] = np.concatenate(
        [x.joined(mixed, of_table[..., :q]), of_table[..., q + k :]], axis=-1
    )
    return products


def _table_products(table: Floats, groups: Groups, by_class: Floats) -> Floats:
    """R × groups × q × (q + k + outcomes): the table's columns times all columns."""
    columns = np.concatenate([by_class[..., :1] * table, by_class[..., 1:]], axis=2)
    if groups.count == 1:
        return (table.T @ columns)[:, None]
    products = np.empty((len(columns), groups.count, table.shape[1], columns.shape[2]))
    for j, factors in enumerate(table.T):
        products[:, :, j] = groups.sum_each(columns, factors)
    return products
