"""Models with coefficients for each group, against the same models with dummy columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysvydomain.groups import Groups
from pysvydomain.models.blocked import fit_blocked
from pysvydomain.models.families import get_family
from pysvydomain.models.glm import fit_glm
from pysvydomain.models.multinomial import class_probabilities, fit_multinomial

ROWS = 600
RNG = np.random.default_rng(5)
G = Groups(RNG.integers(0, 5, ROWS), 6)  # the last group has no rows
X = np.column_stack([np.ones(ROWS), RNG.normal(50, 10, ROWS), RNG.normal(size=ROWS)])
W = RNG.uniform(1, 9, ROWS)
ETA = X @ [-2, 0.04, -0.5] + G.codes / 4
EVENTS = (ETA + RNG.logistic(size=ROWS) > 0) * 1.0
BINOMIAL = get_family("binomial")
splits = pytest.mark.parametrize("own", [1, 2, 3])


def predictor(fit, x, z, groups=G):
    return x @ fit.coefficients + groups.times_own(z, fit.effects)


def dummies(x, z):
    return np.hstack([x, G.blocks(z).toarray()])


@splits
@pytest.mark.parametrize(
    ("name", "y"), [("binomial", EVENTS), ("poisson", 1e6 * RNG.poisson(np.exp(ETA)))]
)
def test_agrees_with_dummy_columns(name, y, own):
    x, z, family, offset = X[:, own:], X[:, :own], get_family(name), np.sin(X[:, 1])
    fit = fit_blocked(x, z, G, y, W, family, offset)
    expected = fit_glm(dummies(x, z), y, W, family, offset=offset).linear_predictor
    assert fit.convergence.converged
    assert_allclose(predictor(fit, x, z)[:, 0] + offset, expected, atol=1e-8)


@splits
def test_multinomial_agrees_with_dummy_columns(own):
    x, z, codes = X[:, own:], X[:, :own], (EVENTS * (1 + np.arange(ROWS) % 2)).astype(int)
    fit = fit_blocked(x, z, G, codes, W, 3)
    expected = fit_multinomial(dummies(x, z), codes, W, 3).fitted
    assert_allclose(class_probabilities(predictor(fit, x, z)), expected, atol=1e-8)


@splits
def test_a_group_with_no_events_is_separated_and_leaves_the_others_alone(own):
    x, z, y = X[:, own:], X[:, :own], EVENTS * (G.codes != 2)
    fit = fit_blocked(x, z, G, y, W, BINOMIAL)
    without = fit_blocked(x, z, G, y, W * (G.codes != 2), BINOMIAL)
    assert fit.convergence.separated
    assert without.convergence.converged
    expected = BINOMIAL.mean(predictor(without, x, z))[:, 0] * (G.codes != 2)
    assert_allclose(BINOMIAL.mean(predictor(fit, x, z))[:, 0], expected, atol=1e-6)


def test_what_the_sample_does_not_determine():
    z = np.column_stack([X[:, 0], (X[:, 2] > 0) & (G.codes != 1)])
    x = np.column_stack([X[:, 1], np.sqrt(G.codes + 0.3)])  # the second is constant in a group
    basis = fit_blocked(x, z, G, EVENTS, W, BINOMIAL).basis
    assert basis.estimable(x, z, G).all()
    groups = Groups(np.array([0, 1, 1, 0, 5, -1]), 6)
    new_z = np.column_stack([np.ones(6), [1, 0, 1, 1, 0, 0]])
    new_x = np.column_stack([np.full(6, 40.0), np.sqrt([0.3, 1.3, 1.3, 7, 5.3, 1])])
    assert basis.estimable(new_x, new_z, groups).tolist() == [True, True] + [False] * 4


def test_many_small_groups_that_barely_separate_still_settle():
    rng, groups = np.random.default_rng(2), Groups(np.arange(6_000) // 20, 300)
    z = np.column_stack([np.ones(6_000), rng.normal(size=(6_000, 6))])
    y, w = 1.0 * (z[:, 1] + rng.logistic(size=6_000) > 0), rng.uniform(1, 3, 6_000)
    fit = fit_blocked(z[:, :0], z, groups, y, w, BINOMIAL)
    residuals = y - BINOMIAL.mean(groups.times_own(z, fit.effects))[:, 0]
    assert fit.convergence.separated
    assert_allclose(groups.sum(z, w * residuals), 0, atol=1e-4)
