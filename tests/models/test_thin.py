"""Sparse columns against the dense matrices that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from pysvydomain.groups import Groups
from pysvydomain.models import basis as basis_module
from pysvydomain.models.basis import Basis
from pysvydomain.models.thin import ThinColumns, sort_keys
from pysvydomain.models.unit.area_rows import AreaRows

ROWS = 20_000
RNG = np.random.default_rng(3)
GROUPS, WEIGHTS = Groups(RNG.integers(0, 9, ROWS), 9), RNG.uniform(1, 9, ROWS)
NUMBER, DUMMIES = RNG.normal(size=ROWS), np.eye(6)[RNG.integers(0, 6, ROWS), 1:]


def matrix(*columns):
    return np.column_stack([np.ones(ROWS), *columns, DUMMIES])


def test_sparse_rows_sort_as_dense_ones():
    x = np.random.default_rng(1).choice([-2.0, -1, 0, 0, 0, 0, 1, 2], (3_000, 5))
    assert_array_equal(np.lexsort(sort_keys(sparse.csr_array(x))), np.lexsort(x.T))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_a_covariate_of_the_areas_has_no_variation_within_them(weights):
    x = matrix(NUMBER, GROUPS.expand(18 + np.sin(np.arange(9.0)) / 3), GROUPS.codes < 2)
    basis = Basis.of(x, np.ones(ROWS))
    columns = basis.factored(sparse.csr_array(x))
    assert isinstance(columns, ThinColumns)
    thin, full = (AreaRows.of(each, GROUPS, weights) for each in (columns, basis.columns(x)))
    assert_allclose(thin.x.within / ROWS, full.x.within / ROWS, rtol=0, atol=1e-12)
    assert thin.within_degrees == ROWS - 9 - 6


@pytest.mark.parametrize("column", [NUMBER + 1e3, NUMBER + 1e7, 1 + DUMMIES[:, 0] + NUMBER / 1e4])
def test_columns_that_are_nearly_collinear_are_multiplied_out(column):
    x = sparse.csr_array(matrix(column))
    columns = Basis.of(x, WEIGHTS).factored(x)
    assert isinstance(columns, np.ndarray)
    assert_allclose(columns * WEIGHTS @ columns.T / WEIGHTS.sum(), np.eye(7), atol=1e-6)


@pytest.mark.parametrize(("column", "aliased"), [(np.zeros(ROWS), 2), (DUMMIES[:, 1], 4)])
def test_an_aliased_column_leaves_the_others_sparse(column, aliased, monkeypatch):
    monkeypatch.setattr(basis_module, "_BLOCK_ENTRIES", 24_000)
    x = matrix(NUMBER, column)
    basis = Basis.of(sparse.csr_array(x), WEIGHTS)
    assert np.flatnonzero(basis.aliased).tolist() == [aliased]
    columns = basis.factored(sparse.csr_array(x))
    assert_allclose(columns.gram(WEIGHTS / WEIGHTS.sum()), np.eye(7), atol=1e-11)
    assert_allclose(basis.factor.T @ columns, x.T, atol=1e-11)
    new = sparse.csr_array(np.array([x[0], x[0] + np.eye(8)[2]]))
    assert basis.estimable(new).tolist() == [True, False]
