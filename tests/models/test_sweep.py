import numpy as np
from numpy.testing import assert_allclose

from pysvydomain.models.sweep import sweep


def test_each_matrix_of_a_stack_drops_its_own_later_collinear_columns():
    x = np.random.default_rng(0).normal(size=(3, 20, 4))
    x[1, :, 2] = x[1, :, 0] - 2 * x[1, :, 1]
    x[2, :, 0] = 0
    grams = np.swapaxes(x, 1, 2) @ x
    swept = sweep(grams, 1e-11 * np.einsum("gjj->gj", grams))
    assert np.argwhere(swept.aliased).tolist() == [[1, 2], [2, 0]]
    for gram, inverse, aliased in zip(grams, swept.inverse, swept.aliased, strict=True):
        kept = np.ix_(~aliased, ~aliased)
        assert_allclose(inverse[kept], np.linalg.inv(gram[kept]), rtol=1e-10)
        assert not inverse[aliased].any()
    assert_allclose(swept.null[1, :, 2], [-1, 2, 1, 0], atol=1e-12)
    assert_allclose(x @ swept.null, 0, atol=1e-12)


def test_a_wide_matrix_finds_a_collinear_column_after_nearly_collinear_ones():
    x = np.random.default_rng(1).normal(size=(2, 300, 100))
    x[0, :, 2] = x[0, :, 1] + 1e-3 * x[0, :, 2]
    x[0, :, 60] = x[0, :, 2] + x[0, :, 50]
    grams = np.swapaxes(x, 1, 2) @ x
    swept = sweep(grams, 1e-11 * np.einsum("gjj->gj", grams))
    assert np.argwhere(swept.aliased).tolist() == [[0, 60]]
    assert_allclose(swept.inverse[1], np.linalg.inv(grams[1]), atol=1e-15)
    assert_allclose(x @ swept.null, 0, atol=1e-9)
