import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pysvydomain as sv
from pysvydomain import ConvergenceError, SurveyError, SurveyWarning
from pysvydomain.smallarea.bootstrap import Bootstrap
from pysvydomain.smallarea.prediction_errors import PredictionErrors
from tests.common import world


def normals():
    # A closure travels to the workers by value, which a function of a test module can't.
    return lambda rng: rng.normal(size=3)


def test_the_numbers_depend_on_the_seed_alone():
    alone = Bootstrap(23, seed=4).run(normals())
    batched = Bootstrap(23, seed=4).run_batches(lambda rngs: list(map(normals(), rngs)), 8)
    assert len(np.unique(alone)) == 23 * 3
    assert_array_equal(batched, alone)
    assert_array_equal(Bootstrap(23, seed=4, n_jobs=2).run(normals()), alone)
    assert not np.isin(Bootstrap(23, seed=5).run(normals()), alone).any()


def test_failed_replicates_are_counted():
    def failing(share):
        def draw(rng):
            if rng.random() < share:
                raise ConvergenceError("no")
            return np.ones(2)

        return draw

    with pytest.warns(SurveyWarning, match="could not be fitted") as caught:
        rows = Bootstrap(50, seed=1).run(failing(0.2))
    assert f"{50 - len(rows)} of 50" in str(caught[0].message)
    with pytest.raises(ConvergenceError, match="simpler"):
        Bootstrap(50, seed=1).run(failing(0.9))


@pytest.mark.parametrize("progress", [None, True])
def test_progress_goes_to_standard_error_on_request(capsys, progress):
    Bootstrap(6, progress=progress).run(normals())
    printed = capsys.readouterr()
    assert (printed.out, "Bootstrap" in printed.err) == ("", bool(progress))


@pytest.mark.parametrize(
    "wrong", [{"replicates": 1}, {"replicates": 2.5}, {"seed": -1}, {"n_jobs": 0}, {"progress": 2}]
)
def test_bad_settings(wrong):
    with pytest.raises(SurveyError, match=next(iter(wrong))):
        Bootstrap(**wrong)


def test_error_products_without_the_matrix():
    draws = np.random.default_rng(0).normal(size=(9, 4))
    columns = sparse.csr_array(np.array([[1.0, 0], [2, 0], [0, 3], [0, 4]]))
    assert_allclose(PredictionErrors.simulated(draws)(), draws.T @ draws / 9)
    errors = PredictionErrors.analytic(np.arange(20.0, 24), draws.T)
    assert_allclose(errors.times(columns), errors() @ columns.toarray())


@pytest.mark.parametrize(
    ("formula", "weighted"), [("y ~ x + z", True), ("y ~ x + (z | domain)", False)]
)
def test_a_seed_gives_the_same_draws_whatever_the_rounding(formula, weighted):
    population, sample = world.make()
    options = {"mse": "bootstrap", "replicates": 3, "seed": 1, "method": "adjusted"}
    first, *others = (
        sv.svydomain_eblup(
            formula,
            world.clustered(sample.sample(frac=1, random_state=order)),
            "~domain",
            population=population,
            weighted=weighted,
            **options,
        ).SE()
        for order in range(6)
    )
    np.testing.assert_allclose(others, [first] * 5, rtol=1e-5)
