"""The variance engine beside Z′QZ, with Z and Q written out in full."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pysvydomain as sv
from pysvydomain.groups import Groups
from pysvydomain.variance import engine
from pysvydomain.variance.influence import Influence, LowRank

ROWS, DOMAINS = 144, 7


@pytest.fixture(scope="module")
def data():
    rng, row = np.random.default_rng(5), np.arange(ROWS)
    columns = {"h": row // 48, "psu": row // 8, "ssu": row // 2, "M": 10 + row // 48, "N": 9}
    columns |= {"w": rng.uniform(1, 5, ROWS), "x": rng.gamma(4, 1, ROWS)}
    frame = pd.DataFrame(columns | {"cell": rng.permutation(row % 12), "side": row % 3})
    return frame.assign(Freq=frame["w"] * rng.uniform(0.7, 1.5, ROWS)).sample(
        frac=1, random_state=1
    )


@pytest.fixture(params=["usual", "in blocks", "wide", "by columns"])
def route(request, monkeypatch):
    """Send small problems down each path that large ones take."""
    if request.param != "usual":
        monkeypatch.setattr(engine, "BLOCK_ENTRIES", 40)
    if request.param == "wide":
        monkeypatch.setattr(engine, "WIDEST_TERM", 2)
    if request.param == "by columns":
        monkeypatch.setattr(engine, "CANCELLATION", 10.0)


def two_stage_form(data):
    """Särndal, Swensson and Wretman (1992), eq. 4.3.15, for 6 clusters with 4 units each."""
    h, psu, ssu = (np.equal.outer(*[data[c].to_numpy()] * 2) for c in ("h", "psu", "ssu"))
    fraction = 6 / data["M"].to_numpy()[:, None]
    return (1 - fraction) * 6 / 5 * (psu - h / 6) + fraction * (1 - 4 / 9) * 4 / 3 * (ssu - psu / 4)


def influences():
    """Blocks of every make, each with its matrix."""
    rng = np.random.default_rng(6)
    domains = Groups(rng.integers(-1, DOMAINS - 1, ROWS), DOMAINS)
    values, scale = rng.normal(3, 1, ROWS), rng.uniform(1, 2, ROWS)
    own = (domains.codes[:, None] == np.arange(DOMAINS)) * values[:, None]
    u, loadings = np.asfortranarray(rng.normal(size=(ROWS, 3))), rng.normal(size=(DOMAINS, 3))
    cells = np.eye(20)[rng.integers(0, 20, ROWS)]
    few = rng.normal(size=(DOMAINS, 20)) * (rng.random((DOMAINS, 20)) < 0.2)
    direct = Influence.within(domains, values)
    narrow = LowRank(u, loadings, scale)
    wide = LowRank(sparse.csr_array(cells), sparse.csr_array(few))
    added = scale[:, None] * u @ loadings.T
    return [
        (direct, own),
        (Influence(u), u),
        (Influence(u[:, :1]).plus(LowRank(u, loadings[:1])), u[:, :1] + u @ loadings[:1].T),
        (direct.plus(narrow), own + added),
        (direct.plus(wide, narrow), own + cells @ few.T + added),
        (direct.plus(LowRank(wide.rows, few, scale)), own + scale[:, None] * cells @ few.T),
        (direct.plus(narrow).combine(loadings), (own + added) @ loadings),
        (
            (direct + direct.plus(wide)).times(loadings[:, 0]),
            (2 * own + cells @ few.T) * loadings[:, 0],
        ),
    ]


def residual_maker(x, before, after):
    hat = x @ np.linalg.pinv(x.T @ (before[:, None] * x)) @ (x.T * before)
    return after[:, None] * (np.eye(ROWS) - hat) / after


def adjust(design, step, data):
    """The adjusted design, and the matrix that takes influence values to their residuals."""
    before = design.row_weights
    cells, sides = (pd.get_dummies(data[name]).to_numpy(float) for name in ("cell", "side"))
    if step == "rake":
        design = sv.rake(design, ["~cell", "~side"], data, {"epsilon": 1e-14, "maxit": 500})
        by_cell, by_side = (
            residual_maker(x, np.ones(ROWS), design.row_weights) for x in (cells, sides)
        )
        return design, np.linalg.matrix_power(by_side @ by_cell, 10)
    if step == "post":
        design, x = sv.postStratify(design, "~cell", data), cells
    elif step == "margins":
        design, x = sv.calibrate(design, ["~cell", "~side"], data), np.hstack([cells, sides])
    else:
        design, x = sv.calibrate(design, "~x", data), np.column_stack([np.ones(ROWS), data["x"]])
    return design, residual_maker(x, before, design.row_weights)


@pytest.mark.parametrize(
    "steps", ["", "linear", "post", "margins", "rake", "post linear", "linear rake post"]
)
def test_variances_and_covariances(data, route, steps):
    design = sv.svydesign(ids="~psu + ssu", strata="~h", fpc="~M + N", weights="~w", data=data)
    blocks, matrices = zip(*influences(), strict=True)
    z = np.hstack(matrices)
    for step in steps.split():
        design, maker = adjust(design, step, data)
        z = maker @ z
    expected = z.T @ two_stage_form(data) @ z
    close = {"rtol": 1e-9, "atol": 1e-11 * expected.max()}
    assert_allclose(design.linearization.variances(blocks), np.diag(expected), **close)
    assert_allclose(design.linearization.covariance(blocks), expected, **close)


def test_calibrated_domain_totals_have_no_variance_and_never_a_negative_one(data, route):
    data = data.assign(x=data["x"] + 1e4)
    design = sv.svydesign(ids="~psu", strata="~h", weights="~w", data=data)
    design = sv.calibrate(design, "~factor(side) * x", data)
    result = sv.svyby("~x", "~side", design, sv.svytotal)
    assert (result.variances["linearized"] >= 0).all()
    assert (sv.cv(result) < 1e-11).all()
