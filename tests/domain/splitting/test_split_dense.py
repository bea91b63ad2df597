"""Weight splitting against the paper's own algorithm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from pysvydomain.domain.splitting import linearized, raking
from tests.common import world
from tests.domain import dense
from tests.domain.splitting import paper


def columns(frame):
    return np.column_stack([np.ones(len(frame)), frame["x"], frame["z"]])


def indicators(frame):
    return pd.get_dummies(frame["domain"]).to_numpy(float)


POPULATION, SAMPLE = world.make()
# Weak effects of the domain, so that α is far from 0 and 1.
SAMPLE = SAMPLE.assign(y=SAMPLE["y"] - 1.55 * indicators(SAMPLE) @ np.arange(4))
DESIGN, SIZES = world.clustered(SAMPLE), indicators(POPULATION).sum(axis=0)
X, INSIDE, A, Y = columns(SAMPLE), indicators(SAMPLE), *SAMPLE[["w", "y"]].to_numpy().T
TOTALS = indicators(POPULATION).T @ columns(POPULATION)
GIVEN = {"d": 0.2, "a": 0.9, "b": 1, "c": 0.5}
CHOICES = {
    "moments": ({}, paper.alpha(X, Y, INSIDE)),
    "weighted": ({"alpha": "weighted"}, paper.alpha(X, Y, INSIDE, A)),
    "sample-size": ({"alpha": "sample-size", "theta": 5}, 1 / (1 + 5 * INSIDE.mean(axis=0))),
    "extra": ({"alpha": 1}, np.ones(4)),
    "given": ({"alpha": GIVEN}, np.array([0.9, 1, 0.5, 0.2])),
}


def split(formula="y ~ x + z", design=DESIGN, **options):
    return sv.svydomain_split(formula, design, "~domain", population=POPULATION, **options)


@pytest.mark.parametrize("choice", CHOICES)
def test_matrices_and_estimates(choice):
    options, alpha = CHOICES[choice]
    weights, q, c = paper.split(X, A, INSIDE, TOTALS, SIZES, alpha)
    result = split(**options)
    assert_allclose(result.alpha, alpha, rtol=1e-9)
    assert_allclose(result.shares(composite=False), q, rtol=1e-8)
    assert_allclose(result.shares(), c, rtol=1e-8)
    assert_allclose(sv.weights(result), weights[:, None] * c, rtol=1e-8)
    assert_allclose(sv.coef(result), (weights * Y) @ c, rtol=1e-9)


def test_without_an_intercept_the_start_matters():
    _, _, c = paper.split(X[:, 1:], A, INSIDE, TOTALS[:, 1:], SIZES, np.full(4, 0.5))
    assert_allclose(split("y ~ 0 + x + z", alpha=0.5).shares(), c, rtol=1e-7)


def test_mean_alpha_and_its_weights_serve_other_variables():
    result = split("cbind(y, count) ~ x + z")
    each = [paper.alpha(X, y, INSIDE) for y in (Y, SAMPLE["count"].to_numpy())]
    assert_allclose(result.alpha, np.mean(each, axis=0))
    other = split("binary ~ x + z", alpha=result.alpha)
    assert_allclose(SAMPLE["binary"] @ sv.weights(result), sv.coef(other))
    assert_allclose(result.weights("b"), result.weights(["c", "b"])["b"])


def test_domains_add_up_to_the_calibrated_total_with_its_variance():
    options = {"population": POPULATION.assign(all=1), "calfun": "linear"}
    whole = sv.svydomain_calibrate("y ~ x + z", sv.update(DESIGN, all="1"), "~all", **options)
    result = split(calfun="linear")
    assert_allclose(sv.coef(result).sum(), sv.coef(whole))
    assert_allclose(sv.vcov(result).to_numpy().sum(), sv.vcov(whole), rtol=1e-7)


def test_replicates_estimate_alpha_and_split_again():
    copies = np.random.default_rng(1).poisson(1, (len(SAMPLE), 3))
    options = {"weights": "~w", "type": "bootstrap", "combined_weights": False}
    design = sv.svrepdesign(data=SAMPLE, repweights=copies, **options)
    estimates = []
    for rows in (np.repeat(np.arange(len(SAMPLE)), times) for times in copies.T):
        alpha = paper.alpha(X[rows], Y[rows], INSIDE[rows], A[rows])
        weights, _, c = paper.split(X[rows], A[rows], INSIDE[rows], TOTALS, SIZES, alpha)
        estimates.append((weights * Y[rows]) @ c)
    result = split(design=design, alpha="weighted")
    assert_allclose(sv.vcov(result), np.cov(estimates, rowvar=False), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "choice"),
    [
        *(("y ~ x + z", choice) for choice in CHOICES),
        ("cbind(y, count) ~ x", "moments"),
        ("y ~ 0 + x", "sample-size"),
    ],
)
def test_linearization_is_the_derivative_in_the_weights(formula, choice, monkeypatch):
    monkeypatch.setattr(linearized, "COLUMN_BLOCK_ENTRIES", 3 * len(SAMPLE))
    step, clusters = 1e-4, pd.get_dummies(SAMPLE["cluster"]).to_numpy(float)
    options = {"weights": "~w", "type": "bootstrap", "combined_weights": False}
    nudged = sv.svrepdesign(data=SAMPLE, repweights=1 + step * clusters, **options)
    moved = split(formula, nudged, **CHOICES[choice][0])
    slopes = (moved.uncertainty.replicates() - moved.point) / step
    by_row = clusters @ (slopes / (A @ clusters)[:, None])
    expected = np.diag(dense.covariance_of_totals(by_row, DESIGN))
    # Only the extra-contribution estimator has no term of a smaller order to leave out.
    rtol = 1e-3 if choice == "extra" else 0.02
    assert_allclose(sv.SE(split(formula, **CHOICES[choice][0])) ** 2, expected, rtol=rtol)


@pytest.mark.parametrize("cheap_steps", [0, 3, raking.MOST_CHEAP_STEPS])
def test_conjugate_gradients_and_cheap_steps_reach_the_same_split(cheap_steps, monkeypatch):
    expected = split(alpha=0.01).shares()
    monkeypatch.setattr(raking, "MOST_DIRECT", 0)
    monkeypatch.setattr(raking, "MOST_CHEAP_STEPS", cheap_steps)
    assert_allclose(split(alpha=0.01).shares(), expected, rtol=1e-7)


def test_squared_bias():
    result, (between, within) = split(statistic="mean"), paper.variances(X, Y, INSIDE)
    taken = INSIDE.T @ sv.weights(result).to_numpy() / SIZES - np.eye(4)
    expected = (between + within / SIZES) @ taken**2
    assert_allclose(result.mse["squared_bias"], expected)
    assert_allclose(result.mse["mse"], expected + sv.SE(result) ** 2)
