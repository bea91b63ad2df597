"""The shortcuts that large splits take, against the same algebra with whole matrices."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from pysvydomain import threads
from pysvydomain.domain.splitting import kernel, linearized, pairs, raking, slopes
from pysvydomain.domain.splitting.equations import Equations
from tests.domain import dense

ROWS, DOMAINS = 2_400, 40


def make():
    rng = np.random.default_rng(4)
    domain = rng.choice(DOMAINS, ROWS, p=np.linspace(1, 5, DOMAINS) / (3 * DOMAINS))
    x = rng.normal(size=(ROWS, 2)) + rng.normal(0, 0.3, (DOMAINS, 2))[domain] + [3, 0]
    y = 10 + x @ [1, -1] + rng.normal(0, 0.3, DOMAINS)[domain] + rng.normal(size=ROWS)
    order = rng.permutation(ROWS)
    sample = pd.DataFrame(
        {"domain": domain, "x": x[:, 0], "z": x[:, 1], "y": y, "v": np.exp(y / 3), "N": 1.0}
        | {"w": rng.uniform(20, 80, ROWS), "pair": order // 2, "cluster": order // 24}
    ).assign(stratum=lambda s: s["cluster"] % 5, clusters=60, pairs=40)
    totals = sample[["N", "x", "z"]].mul(sample["w"], axis=0).groupby(sample["domain"]).sum()
    return sample, totals * rng.uniform(0.95, 1.05, (DOMAINS, 1))


SAMPLE, TOTALS = make()
INSIDE = pd.get_dummies(SAMPLE["domain"]).to_numpy(float)
BASICS = {"strata": "~stratum", "weights": "~w", "data": SAMPLE}
CLUSTERED = sv.svydesign(ids="~cluster", **BASICS)
DESIGNS = {
    "clustered": CLUSTERED,
    "elements": sv.svydesign(ids="~1", **BASICS),
    "pairs": sv.svydesign(ids="~pair", **BASICS),
    "two stages": sv.svydesign(ids="~cluster + pair", fpc="~clusters + pairs", **BASICS),
    "subset": sv.subset(CLUSTERED, "cluster != 3 & pair > 5"),
    "calibrated": sv.calibrate(CLUSTERED, "~z", TOTALS[["N", "z"]].sum().to_numpy()),
}


def split(formula="y ~ x + z", design=CLUSTERED, **options):
    return sv.svydomain_split(formula, design, "~domain", totals=TOTALS, **options)


@pytest.fixture
def as_if_large(monkeypatch):
    """Take every shortcut, in several blocks and parts. Lists how each solve got its sums."""
    routes, compressed, in_full = [], pairs.Compressed.sums, slopes.in_full
    monkeypatch.setattr(pairs.Compressed, "sums", lambda s, r: routes.append(r) or compressed(s, r))
    monkeypatch.setattr(slopes, "in_full", lambda *a: routes.append("full") or in_full(*a))
    for module, name, value in [
        (raking, "MOST_DIRECT", 0),
        (slopes, "MOST_EXACT", 0),
        (slopes, "FEWEST_COMPRESSED", 0),
        (kernel, "THREADED_ENTRIES", 0),
        (kernel, "BLOCK_ENTRIES", 5_000),
        (pairs, "HEIGHT", 0),
    ]:
        monkeypatch.setattr(module, name, value)
    return routes


def dense_influences(result, x, y, theta=None):
    """By the implicit function theorem, with the n × Dp matrix written out and no ridge."""
    c, w = result.shares().to_numpy(), sv.weights(result).to_numpy().sum(axis=1)
    p, alpha = x.shape[1], result.alpha.to_numpy()
    wide = (c[:, :, None] * x[:, None]).reshape(ROWS, -1)
    blocks = np.kron(np.eye(DOMAINS), np.ones((p, p))) * ((wide.T * w) @ np.tile(x, DOMAINS))
    curvature = blocks - (wide.T * w) @ wide
    sides = np.repeat(np.eye(DOMAINS), p, axis=0) * (wide.T @ (w * y))[:, None]
    b = np.linalg.pinv(curvature, 1e-11, hermitian=True) @ (sides - (wide.T * w * y) @ c)
    residuals = c * y[:, None] - wide @ b
    found = w[:, None] * (residuals - x @ np.linalg.solve((x.T * w) @ x, (x.T * w) @ residuals))
    if theta is None:
        return found
    q, by_alpha = result.shares(composite=False).to_numpy(), []
    # How log g_ke moves with log α_e, the q_kd being held.
    moves = alpha * (q - INSIDE) / (alpha * q + (1 - alpha) * INSIDE)
    for e in range(DOMAINS):
        change = (w * c[:, e] * moves[:, e])[:, None] * (np.eye(DOMAINS)[e] - c)
        by_alpha.append(y @ change - (change.T @ x).ravel() @ b)
    return found - (theta * alpha * (INSIDE - INSIDE.mean(axis=0)) / ROWS) @ np.array(by_alpha)


def assert_same_covariance(found, expected):
    scales = np.sqrt(np.diag(expected))
    assert np.abs((np.asarray(found) - expected) / np.outer(scales, scales)).max().max() < 1e-8


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (["N", "x"], {"alpha": 1}),
        (["N", "x", "z"], {"alpha": 0.05}),
        (["N", "x", "z"], {"alpha": "sample-size", "theta": 400}),
        (["x", "z"], {"alpha": "sample-size", "theta": 400}),
    ],
)
def test_covariance_against_whole_matrices(columns, options, large, request):
    routes = request.getfixturevalue("as_if_large") if large else []
    model = " + ".join(["1", *columns[1:]] if "N" in columns else ["0", *columns])
    x, result = SAMPLE[columns].to_numpy(), split(f"cbind(y, v) ~ {model}", **options)
    assert_allclose(sv.weights(result).T @ x, TOTALS[columns], atol=1e-6)
    each = [dense_influences(result, x, SAMPLE[y].to_numpy(), options.get("theta")) for y in "yv"]
    by_row = np.hstack(each) / SAMPLE[["w"]].to_numpy()
    assert_same_covariance(sv.vcov(result), dense.covariance_of_totals(by_row, CLUSTERED))
    assert ("full" in routes) == (large and "N" not in columns)


@pytest.mark.parametrize("kind", DESIGNS)
def test_shortcuts_change_nothing_on_any_design(kind, monkeypatch, request):
    options = {"design": DESIGNS[kind], "calfun": "linear"}
    with monkeypatch.context() as patch:
        patch.setattr(linearized, "SMALLEST_CLUSTERS", np.inf)
        expected = split("y ~ x", **options)
        covariance = sv.vcov(expected).to_numpy()
    routes = request.getfixturevalue("as_if_large")
    monkeypatch.setattr(linearized, "COLUMN_BLOCK_ENTRIES", 30_000)
    found = pickle.loads(pickle.dumps(split("y ~ x", **options)))
    assert routes[-1] < DOMAINS / 2
    assert_allclose(sv.coef(found), sv.coef(expected), rtol=1e-9)
    assert_allclose(found.shares(), expected.shares(), rtol=1e-8)
    assert_same_covariance(sv.vcov(found), covariance)


def test_too_small_a_basis_is_caught(as_if_large, monkeypatch):
    expected = sv.SE(split())
    as_if_large.clear()
    monkeypatch.setattr(pairs.Compressed, "rank", lambda self, error: 3)
    assert_allclose(sv.SE(split()), expected, rtol=1e-8)
    assert as_if_large == [3, "full"]
    # Unchecked, that basis does give other numbers.
    monkeypatch.setattr(slopes, "TOLERANCE", 1.0)
    assert np.abs(sv.SE(split()) / expected - 1).max() > 1e-6


def test_an_error_in_one_domain_is_caught(as_if_large, monkeypatch):
    solve = Equations.solve

    def spoiled(*arguments):
        found, vectors = solve(*arguments)
        loadings = found.loadings.copy()
        loadings[..., 7] *= 1 + 1e-6
        return replace(found, loadings=loadings), vectors

    monkeypatch.setattr(Equations, "solve", spoiled)
    split()
    assert as_if_large[-1] == "full"


def test_cheap_steps_finish_the_raking(as_if_large, monkeypatch):
    monkeypatch.setattr(raking, "MOST_STEPS", 0)
    assert_allclose(sv.weights(split()).T @ SAMPLE[["N", "x", "z"]], TOTALS, atol=1e-6)


def test_threads_change_no_digit(as_if_large, monkeypatch):
    results = []
    for allowed in (1, 3):
        monkeypatch.setattr(threads, "_allowed", lambda allowed=allowed: allowed)
        results.append(split().to_frame())
    pd.testing.assert_frame_equal(*results, check_exact=True)
