"""Assisting and unit-level models give the same numbers from sparse and dense matrices."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from pysvydomain import groups
from pysvydomain.formula import ModelMatrix
from pysvydomain.models import blocked, thin
from pysvydomain.models.mixed import laplace
from pysvydomain.models.unit import nested, ratio
from pysvydomain.smallarea.poverty import census


def make_population(rows, jobs, domains):
    rng = np.random.default_rng(8)
    domain, job = rng.integers(0, domains, rows), rng.integers(0, jobs, rows)
    data = pd.DataFrame({"domain": domain, "job": pd.Categorical(job), "x": rng.normal(3, 1, rows)})
    data = data.assign(name=domain.astype(str), wave=rng.integers(0, 4, rows), id=np.arange(rows))
    data = data.assign(o=rng.normal(0, 0.2, rows), climate=20 + np.sin(domain))
    effects = np.cos(2.0 * domain) + np.sin(domain) * (data["x"] - 3) / 2 + np.sin(data["wave"]) / 2
    y = data["x"] / 2 + np.sin(job) / 2 + effects + rng.normal(size=rows)
    data = data.assign(y=y, poor=1.0 * (y < 1.7), income=np.exp(y / 3))
    return data.assign(
        visits=rng.poisson(data["income"]),
        band=pd.cut(y + rng.normal(size=rows), [-99, 1, 2.5, 99], labels=list("abc")),
    )


POPULATION = make_population(2_400, 5, 10)


def draw(population):
    rng = np.random.default_rng(9)
    # The last domain has no sample.
    data = population[population["domain"] < population["domain"].max()].iloc[::4]
    psu = rng.integers(0, 12, len(data))
    data = data.assign(psu=psu, stratum=psu % 3, w=rng.uniform(2, 7, len(data)))
    return data.assign(
        gappy=data["y"].where(data["id"] % 7 > 0), second=rng.random(len(data)) < 0.8
    )


def clustered(data):
    return sv.svydesign(ids="~psu", strata="~stratum", weights="~w", data=data)


SAMPLE = draw(POPULATION)
DESIGNS = {
    "clustered": clustered,
    "elements": lambda data: sv.svydesign(ids="~1", weights="~w", data=data),
    "subset": lambda data: sv.subset(clustered(data), "id %% 10 > 0"),
    "calibrated": lambda data: sv.calibrate(clustered(data), "~x", [2_400, 7_200]),
    "pps": lambda data: sv.svydesign(
        ids="~1", fpc="~p", pps="brewer", data=data.assign(p=1 / data["w"])
    ),
    "two-phase": lambda data: sv.twophase(
        id=["~psu", "~1"], weights=["~w", None], subset="~second", data=data
    ),
    "jackknife": lambda data: sv.as_svrepdesign(clustered(data), "JKn"),
    "bootstrap": lambda data: sv.as_svrepdesign(
        clustered(data), "subbootstrap", replicates=4, seed=1
    ),
}


def job(function, formula, domain="~domain", **options):
    known = {} if "totals" in options else {"population": POPULATION}
    return lambda design: function(formula, design, domain, **known, **options)


def greg(formula, **options):
    return job(sv.svydomain_greg, formula, **options)


def eblup(formula, **options):
    return job(sv.svydomain_eblup, formula, **options)


def ebp(formula, **options):
    return job(sv.svydomain_ebp, formula, threshold=1.5, replicates=3, seed=1, **options)


class Line:
    def fit(self, x, y):
        self.slopes = np.linalg.lstsq(x, y, rcond=None)[0]

    def predict(self, x):
        assert isinstance(x, np.ndarray)
        return x @ self.slopes


COLUMNS = pd.get_dummies(POPULATION[["domain", "x", "job"]], prefix_sep="").assign(N=1)
TOTALS = COLUMNS.groupby("domain", as_index=False).sum()
LOGIT, BOOTSTRAP = {"family": "binomial"}, {"mse": "bootstrap", "replicates": 4, "seed": 1}
MAIN = {
    "linear": greg("cbind(gappy, y) ~ x + job + name", domain="~name", na_rm=True),
    "groups": greg("gappy ~ x + job", model="group", groups="~wave", na_rm=True),
    "logistic": greg("poor ~ x + job", **LOGIT),
    "mixed": greg("gappy ~ x + job + (1 | domain)", na_rm=True),
    "eblup": eblup("gappy ~ x + job", na_rm=True, weighted=True),
}
OTHERS = {
    "other intercepts": greg("y ~ x + I(job == 1) + factor(wave) + job", correction="hajek"),
    "linear collinear": greg("y ~ I(domain < 4) + job + name + offset(o)", domain="~name"),
    "linear own domain": greg("y ~ job + name", domain="~name", linearization="domain"),
    "unequal variances": greg("y ~ job + name", domain="~name", heteroscedasticity="~income"),
    "groups of domains": greg("y ~ job", model="group", groups="~I(domain %% 2)"),
    "groups, no intercept": greg("y ~ 0 + x + job", model="group", groups="~wave"),
    "groups, own domain": greg(
        "y ~ x + job", model="group", groups="~wave", linearization="domain"
    ),
    "groups, collinear": greg(
        "y ~ x + job + I(job == 2) + I(domain == 9)", model="group", groups="~wave"
    ),
    "poisson": greg("visits ~ x + job + offset(o)", family="poisson"),
    "multinomial": greg("band ~ x + job", family="multinomial"),
    "collinear": greg("poor ~ x + job + I(job == 2) + I(2 * x)", **LOGIT),
    "not estimable": greg("poor ~ x + job + I(domain == 9)", **LOGIT),
    "huge mean": greg("poor ~ I(x + 1e5) + job", **LOGIT),
    "separated": greg("I(poor * (job != 3)) ~ x + job", **LOGIT),
    "first level separated": greg("I(poor * (job != 0)) ~ x + job", **LOGIT),
    "fixed domains": greg("poor ~ x + job + name + offset(o)", domain="~name", **LOGIT),
    "fixed and collinear": greg("poor ~ climate + x + job + name", domain="~name", **LOGIT),
    "fixed and huge mean": greg("poor ~ I(x + 1e5) + job + name", domain="~name", **LOGIT),
    "fixed and twins": greg("poor ~ job + I(job == 2) + name", domain="~name", **LOGIT),
    "fixed multinomial": greg("band ~ x + job + name", domain="~name", family="multinomial"),
    "by domain": greg("visits ~ x + I(job == 1)", family="poisson", model="domain"),
    "logistic groups": greg("poor ~ x + I(wave == 1)", model="group", groups="~job", **LOGIT),
    "multinomial groups": greg("band ~ x", model="group", groups="~wave", family="multinomial"),
    "own domain": greg("y ~ x + job + (1 | domain)", linearization="domain"),
    "mixed slopes": greg("y ~ x * job + offset(o) + (1 + x | domain)"),
    "mixed crossed": greg("y ~ x + climate + job + (1 | domain) + (1 | wave)"),
    "mixed collinear": greg("y ~ x + job + I(job == 2) + (1 | domain)"),
    "mixed huge mean": greg("y ~ I(x + 1e5) + job + (1 | domain)"),
    "mixed small groups": greg("y ~ x + (1 | I(id %/% 8))", domain="~I(id %/% 120)"),
    "mixed totals": greg("y ~ x + job + (1 | domain)", totals=TOTALS),
    "mixed gaps": greg("I(ifelse(id == 4, NA, y)) ~ x + job + (1 | domain)"),
    "logistic mixed": greg("poor ~ x + job + offset(o) + (1 + x | domain)", **LOGIT),
    "multinomial mixed": greg("band ~ x + job + (1 | domain)", family="multinomial"),
    "learner": greg("y ~ x + job", learner=Line()),
    "synthetic": job(sv.svydomain_synthetic, "poor ~ x + job", **LOGIT),
    "composite": job(sv.svydomain_composite, "y ~ x + job + (1 | wave)"),
    "model calibration": job(sv.svydomain_calibrate, "poor ~ x + job", **LOGIT),
    "REML": eblup("y ~ x + climate + job + offset(o)"),
    "ML": eblup("y ~ x * job", method="ML"),
    "moments": eblup("y ~ x + climate + job", method="moments"),
    "adjusted": eblup("y ~ x + job", method="adjusted", **BOOTSTRAP),
    "no area variance": eblup("I(id %% 3) ~ x + job", **BOOTSTRAP),
    "large area variance": eblup("I(y + 300 * (domain %% 3)) ~ x + climate + job"),
    "eblup totals": eblup("y ~ x + job", totals=TOTALS),
    "eblup collinear": eblup("y ~ x + job + I(job == 2) + I(domain == 9)"),
    "eblup huge mean": eblup("y ~ I(x + 1e5) + job"),
    "eblup bootstrap": eblup("y ~ x + job", **BOOTSTRAP),
    "weighted bootstrap": eblup("y ~ x + job", weighted=True, **BOOTSTRAP),
    "likelihood": eblup("round(y) ~ x + job", weighted="likelihood", **BOOTSTRAP),
    "eblup slopes": eblup("y ~ x + job + (1 + x | domain)"),
    "slopes bootstrap": eblup("y ~ x + job + (1 + x | domain)", **BOOTSTRAP),
    "periods": eblup("y ~ x + job", time="~wave", time_effects="independent"),
    "logistic eblup": eblup("poor ~ I(x - 3) + job", **LOGIT, **BOOTSTRAP),
    "ebp": ebp("income ~ x + job + offset(o)"),
    "weighted ebp": ebp("income ~ x + job + I(job == 2)", weighted=True, link="~id"),
}


def outcome(job, design):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sv.SurveyWarning)
        result = job(design)
        numbers = [result.coef(), result.SE(), result.vcov()]
    return numbers, [str(each.message) for each in caught], result


def refuse_dense_matrices(monkeypatch):
    assembled = ModelMatrix._assembled

    def checked(matrix, as_sparse):
        assert as_sparse or "job" not in matrix.encoding.factors
        return assembled(matrix, as_sparse)

    monkeypatch.setattr(ModelMatrix, "_assembled", checked)


def compare(job, design, monkeypatch, rtol=1e-8):
    monkeypatch.setattr(thin, "WIDE", 10**6)
    expected, warned, _ = outcome(job, design)
    monkeypatch.setattr(thin, "WIDE", 2)
    monkeypatch.setattr(thin, "FILLED", 1.0)
    monkeypatch.setattr(ratio, "_MOST_STACKED", 120)
    for module in (groups, blocked):
        monkeypatch.setattr(module, "LARGE_MATRIX", 0)
    monkeypatch.setattr(laplace, "MANY_EFFECTS", 1)
    refuse_dense_matrices(monkeypatch)
    found, warnings_now, result = outcome(job, design)
    assert warnings_now == warned
    assert (expected[1] > 0).mean() > 0.5
    for ours, wanted in zip(found, expected, strict=True):
        assert_allclose(ours, wanted, rtol=rtol, atol=rtol / 10 * np.nanmax(np.abs(wanted)))
    return result


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize("kind", DESIGNS)
def test_the_routes_agree_on_each_design(kind, name, monkeypatch):
    compare(MAIN[name], DESIGNS[kind](SAMPLE), monkeypatch)


@pytest.mark.parametrize("name", OTHERS)
def test_the_routes_agree_on_each_model(name, monkeypatch):
    result = compare(OTHERS[name], clustered(SAMPLE), monkeypatch)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("name", ["linear", "groups", "logistic", "mixed"])
def test_a_replicate_that_loses_a_level(name, monkeypatch):
    data = SAMPLE[(SAMPLE["job"] != 4) | (SAMPLE["psu"] == 0)]
    compare(MAIN[name], DESIGNS["jackknife"](data), monkeypatch)


@pytest.mark.parametrize("name", ["REML", "ML", "weighted bootstrap"])
def test_a_wide_model_with_too_many_areas_for_its_spectrum(name, monkeypatch):
    monkeypatch.setattr(nested, "_AREAS_A_COLUMN", 0)
    compare(OTHERS[name], clustered(SAMPLE), monkeypatch)


@pytest.mark.parametrize("wide", [2, 50])
@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("terms", ["", "+ name"])
def test_a_level_with_no_events_adds_nothing_to_the_errors(terms, level, wide, monkeypatch):
    monkeypatch.setattr(thin, "WIDE", wide)
    monkeypatch.setattr(thin, "FILLED", 1.0)
    formula, others = f"I(poor * (job != {level})) ~ x + job {terms}", POPULATION["job"] != level
    (point, errors, _), warned, _ = outcome(
        greg(formula, domain="~name", **LOGIT), clustered(SAMPLE)
    )
    design = sv.subset(clustered(SAMPLE), f"job != {level}")
    without = sv.svydomain_greg(formula, design, "~name", population=POPULATION[others], **LOGIT)
    assert "separation" in warned[0]
    assert_allclose([point, errors], [without.coef(), without.SE()], rtol=1e-7)


@pytest.mark.parametrize("wide", [2, 50])
@pytest.mark.parametrize(("outcome", "family"), [("poor", "binomial"), ("band", "multinomial")])
def test_a_huge_mean_costs_fixed_intercepts_few_digits(outcome, family, wide, monkeypatch):
    monkeypatch.setattr(thin, "WIDE", wide)
    monkeypatch.setattr(thin, "FILLED", 1.0)
    shifted, plain = (
        greg(f"{outcome} ~ {x} + job + name", domain="~name", family=family)(clustered(SAMPLE))
        for x in ("I(x + 2e7)", "x")
    )
    assert np.isfinite(plain.SE()).mean() == 0.9
    assert_allclose(shifted.SE(), plain.SE(), rtol=1e-6)


@pytest.mark.parametrize(
    "estimate",
    [
        greg("y ~ x + job + name", domain="~name"),
        greg("y ~ x + job", domain="~name", model="group", groups="~wave"),
    ],
    ids=["intercepts", "groups"],
)
def test_a_wide_factor_has_the_same_model_and_g_weights(estimate, monkeypatch):
    expected = estimate(clustered(SAMPLE))
    found = compare(estimate, clustered(SAMPLE), monkeypatch)
    assert_allclose(found.model.coefficients, expected.model.coefficients, rtol=1e-9)
    assert_allclose(found.g_weights("3"), expected.g_weights("3"), atol=1e-9)
    assert_allclose(found.confint(), expected.confint(), rtol=1e-8)


def test_a_logistic_model_by_group_holds_no_products_of_columns_by_row():
    population = make_population(20_000, 50, 10)
    design, options = clustered(draw(population)), {"model": "group", "groups": "~I(wave < 2)"}
    tracemalloc.start()
    try:
        sv.svydomain_greg("poor ~ job", design, "~name", population=population, **options, **LOGIT)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 50**2 * len(design.data)


def test_a_sparse_census_that_is_too_large_to_hold(monkeypatch):
    monkeypatch.setattr(census, "HELD", 6_000)
    monkeypatch.setattr(census, "PIECE", 300)
    gini = ebp("income ~ x + job", indicator="gini", simulations=3)
    compare(gini, clustered(SAMPLE), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logistic", "mixed", "eblup", "ebp", "fixed"])
def test_a_really_wide_factor(name, monkeypatch):
    population = make_population(60_000, 200, 20)
    design = clustered(draw(population))
    function, formula, options = {
        "logistic": (sv.svydomain_greg, "poor ~ x + job", LOGIT),
        "mixed": (sv.svydomain_greg, "y ~ x + job + (1 | name)", {}),
        "eblup": (sv.svydomain_eblup, "y ~ x + climate + job", BOOTSTRAP),
        "ebp": (sv.svydomain_ebp, "income ~ x + job", {"replicates": 2, "seed": 1}),
        "fixed": (sv.svydomain_greg, "poor ~ x + job + name", LOGIT),
    }[name]

    def estimate():
        return outcome(
            lambda d: function(formula, d, "~name", population=population, **options), design
        )

    with monkeypatch.context() as patch:
        patch.setattr(thin, "WIDE", 10**6)
        expected = estimate()[0]
    tracemalloc.start()
    try:
        found, peak = estimate()[0], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(found[:2], expected[:2], rtol=1e-8)
    # The population's dense matrix alone would take three times as much.
    assert peak < 8 * 200 * len(population) / 3
