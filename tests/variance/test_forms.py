"""Each quadratic form against its matrix, for dense and sparse totals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pysvydomain.groups import Groups
from pysvydomain.variance.forms import SumOfSquares, WithinStrata
from pysvydomain.variance.pairs import Explicit, PairMatrix

rng = np.random.default_rng(2)
STRATA, OTHER = Groups(rng.permutation(30) % 4, 4), Groups(rng.permutation(30) % 7, 7)
A, B, CENTRING = rng.uniform(0.2, 1, (3, 30))
LEFT, RIGHT = rng.normal(size=(2, 30, 5)) * (rng.random((2, 30, 5)) < 0.4)
IN_STRATUM, IN_OTHER = (groups.codes[:, None] == groups.codes for groups in (STRATA, OTHER))
ONE, TWO = PairMatrix.of([(STRATA, A)]), PairMatrix.of([(OTHER, B), (STRATA, -B)])


def centred(weights):
    residuals = np.eye(30) - IN_STRATUM * weights / (IN_STRATUM @ weights)[:, None]
    return residuals.T @ np.diag(A) @ residuals


def symmetric(matrix):
    return (matrix + matrix.T) / 2


IN_TURN = symmetric(1 - (1 - IN_STRATUM * A) * (1 - IN_OTHER * B + IN_STRATUM * B))
FORMS = {
    "squares": (SumOfSquares(A), np.diag(A)),
    "strata": (WithinStrata(STRATA, A), centred(np.ones(30))),
    "weighted centre": (WithinStrata(STRATA, A, CENTRING), centred(CENTRING)),
    "explicit": (Explicit(centred(B)), centred(B)),
    "pairs": (ONE.form(30), symmetric(IN_STRATUM * A)),
    "two steps": (ONE.then(TWO).form(30), IN_TURN),
    "written out": (Explicit(ONE.then(TWO).dense(30)), IN_TURN),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("left", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("right", [np.asarray, sparse.csr_array])
def test_form(name, left, right):
    form, matrix = FORMS[name]
    assert_allclose(form.squares(left(LEFT)), np.diag(LEFT.T @ matrix @ LEFT))
    assert_allclose(form.cross(left(LEFT), right(RIGHT)), LEFT.T @ matrix @ RIGHT, atol=1e-12)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_a_large_common_level_costs_no_digits(kind):
    form = WithinStrata(STRATA, A)
    assert_allclose(form.squares(kind(LEFT + 1e8)), form.squares(LEFT), rtol=1e-6)
