"""The routes that only large or wide problems take give the same numbers as the plain ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pysvydomain as sv
from pysvydomain import arrays, groups
from pysvydomain.domain.regression import products
from pysvydomain.formula import assembly
from pysvydomain.groups import MANY_ROWS, occurring
from pysvydomain.models import blocked, cross_products, thin
from pysvydomain.models.newton import weighted_gram
from pysvydomain.variance import engine, replicates, uncertainty
from pysvydomain.variance.clusters import Clusters

ROWS = 1_501


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(5)
    psu = np.sort(rng.integers(0, 120, ROWS))
    data = pd.DataFrame({"psu": psu, "stratum": psu % 7, "w": rng.uniform(1, 9, ROWS)})
    data = data.assign(domain=rng.integers(0, 12, ROWS), x=rng.normal(3, 1, ROWS))
    data["job"] = pd.Categorical(rng.integers(0, 6, ROWS))
    data["y"] = data["x"] + rng.normal(size=ROWS)
    return data.assign(poor=1.0 * (data["y"] < 3), gappy=data["y"].where(data.index % 9 > 0))


def clustered(data):
    return sv.svydesign(ids="~psu", strata="~stratum", weights="~w", data=data)


DESIGNS = {
    "clustered": clustered,
    "shuffled": lambda data: clustered(data.sample(frac=1, random_state=1)),
    "subset": lambda data: sv.subset(clustered(data), "x > 2"),
    "jackknife": lambda data: sv.as_svrepdesign(clustered(data), "JKn"),
    "bootstrap": lambda data: sv.as_svrepdesign(clustered(data), "subbootstrap", seed=1),
}


def domain_means(design):
    return sv.svyby("~y + gappy", "~domain", design, sv.svymean, na_rm=True)


JOBS = {
    "mean": lambda d: sv.svymean("~gappy", d, na_rm=True),
    "total": lambda d: sv.svytotal("~y", d),
    "means": domain_means,
    "contrast": lambda d: sv.svycontrast(domain_means(d), ["`3:y` / `7:gappy`", {"1:y": 2}]),
    "logistic": lambda d: sv.svyglm("poor ~ x + job", d, family="quasibinomial"),
    "aliased": lambda d: sv.svyglm("gappy ~ x + job + I(job == 2)", d),
    "linear": lambda d: sv.svyglm("gappy ~ x * job", d),
    "prediction": lambda d: sv.svyglm("y ~ x + job", d).predict(d.data.iloc[:9]),
    "ordinal": lambda d: sv.svyolr("cut(y, c(-9, 2, 4, 99)) ~ x + job", d),
    "multinomial": lambda d: sv.svymultinom("cut(y, c(-9, 2, 4, 99)) ~ x + job", d),
    "by domain": lambda d: sv.svydomain_lm("gappy ~ x + job", d, "~I(domain %% 3)", na_rm=True),
    "by domain, assisted": lambda d: sv.svydomain_lm(
        "y ~ job",
        d,
        "~I(domain %% 3)",
        method="P",
        auxiliary="~x",
        population=d.data,
        counts="~round(w)",
    ),
    "narrow greg": lambda d: sv.svydomain_greg(
        "y ~ x", d, "~domain", population=d.data, counts="~round(w)"
    ),
    "greg": lambda d: sv.svydomain_greg(
        "y ~ x + job", d, "~domain", population=d.data, counts="~round(w)"
    ),
}


def take_large_routes(monkeypatch):
    monkeypatch.setattr(groups, "MANY_ROWS", 10)
    for module in (arrays, assembly, engine, cross_products):
        monkeypatch.setattr(module, "THREADED_ROWS", 10)
    for module in (groups, blocked, products):
        monkeypatch.setattr(module, "LARGE_MATRIX", 0)
    monkeypatch.setattr(replicates, "LONG_PRODUCT", 0)
    monkeypatch.setattr(replicates, "BLOCK_ENTRIES", 1_000)
    monkeypatch.setattr(uncertainty, "MOST_STORED", 1)
    monkeypatch.setattr(cross_products, "WIDE", 2)
    monkeypatch.setattr(cross_products, "_BLOCK_ENTRIES", 400)
    monkeypatch.setattr(thin, "WIDE", 1)
    monkeypatch.setattr(thin, "FILLED", 1.0)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("kind", DESIGNS)
def test_the_routes_agree(sample, kind, job, monkeypatch):
    plain = JOBS[job](DESIGNS[kind](sample))
    expected = plain.coef(), plain.SE(), plain.vcov()
    take_large_routes(monkeypatch)
    large = JOBS[job](DESIGNS[kind](sample))
    for found, wanted in zip((large.coef(), large.SE(), large.vcov()), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-9, atol=1e-12 * np.abs(wanted.values).max())


@pytest.mark.parametrize("fit", [sv.svyolr, sv.svymultinom])
@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("large", [False, True])
def test_a_level_with_one_class_adds_nothing(sample, fit, level, large, monkeypatch):
    formula, design = f"cut(y * (job != {level}), c(-9, 2, 4, 99)) ~ x + job", clustered(sample)
    without = fit(formula, sv.subset(design, f"job != {level}"))
    if large:
        take_large_routes(monkeypatch)
    with pytest.warns(sv.SurveyWarning, match="eparation"):
        model = fit(formula, design)
    names = model.SE().dropna().index
    assert len(names)
    assert_allclose(model.coef()[names], without.coef()[names], rtol=1e-7)
    # The search stops short of infinity, which costs the errors some digits on either route.
    assert_allclose(model.SE()[names], without.SE()[names], rtol=1e-5)


@pytest.mark.parametrize("fit", [sv.svyolr, sv.svymultinom])
def test_the_routes_agree_on_a_test_of_a_term(sample, fit, monkeypatch):
    def p_values():
        model = fit("cut(y, c(-9, 2, 4, 99)) ~ x + job", clustered(sample))
        return [sv.regTermTest(model, "~job", method=m).p_value for m in ("Wald", "LRT")]

    plain = p_values()
    take_large_routes(monkeypatch)
    assert_allclose(p_values(), plain, rtol=1e-7)


@pytest.mark.parametrize("kind", ["clustered", "bootstrap"])
def test_the_number_of_threads_changes_no_digit(sample, kind, monkeypatch):
    take_large_routes(monkeypatch)
    found = []
    for threads in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(JOBS["narrow greg"](DESIGNS[kind](sample)).SE())
    assert_array_equal(*found)


def test_the_cross_products_of_many_rows():
    rng = np.random.default_rng(2)
    columns, weights = rng.normal(1, 1, (3, 25_000)), rng.normal(1, 1, 25_000)
    assert_allclose(weighted_gram(columns, weights), columns * weights @ columns.T, rtol=1e-12)


def test_a_code_that_occurs_only_in_the_last_row_is_found():
    codes = np.r_[np.tile([0, -1, 3], MANY_ROWS), 1]
    assert occurring(codes, 4).tolist() == [True, True, False, True]


@pytest.mark.parametrize("in_order", [True, False])
def test_one_column_sums_to_clusters_of_which_some_are_empty(in_order):
    rng = np.random.default_rng(3)
    codes = rng.integers(0, 8, 200)
    codes = np.sort(codes) if in_order else codes
    values = rng.normal(size=200) * np.isin(codes, [1, 2, 5])
    clusters = Clusters(groups.Groups(codes, 9))
    totals = clusters.smallest_totals(sparse.csr_array(values[:, None]))
    assert_allclose(totals, np.bincount(codes, values, 9)[:, None])
