"""The GREG against its dense form, on each kind of design."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysvydomain as sv
from tests.common import world
from tests.domain import dense

POPULATION, SAMPLE = world.make()
DOMAINS, GROUPS = list("abcd"), ["high", "low", "mid"]


def plain(frame):
    return np.column_stack([np.ones(len(frame)), frame["x"], frame["z"]])


def intercepts(frame, by, levels):
    return np.hstack([dense.expanded(plain(frame)[:, :1], frame[by], levels), plain(frame)[:, 1:]])


def dummies(frame):
    return dense.expanded(plain(frame)[:, :1], frame["group"], GROUPS)


def with_group(frame):
    return np.hstack([dummies(frame), plain(frame)[:, 1:]])


def with_flags(frame):
    return np.column_stack([with_group(frame), frame["z"] > 0, frame["x"] > 12, frame["binary"]])


BY_GROUP = {"model": "group", "groups": "~group"}
MODELS = {
    "common": ("y ~ x + z", {}, plain),
    "origin": ("y ~ 0 + x + z", {}, lambda f: plain(f)[:, 1:]),
    "mean": ("y ~ 1", {}, lambda f: plain(f)[:, :1]),
    "intercepts": ("y ~ factor(domain) + x + z", {}, lambda f: intercepts(f, "domain", DOMAINS)),
    "pairs": (
        "y ~ I(domain < 'c') + x + z",
        {},
        lambda f: intercepts(f, "region", ["north", "south"]),
    ),
    "domain": (
        "y ~ x + z",
        {"model": "domain"},
        lambda f: dense.expanded(plain(f), f["domain"], DOMAINS),
    ),
    "group": ("y ~ x + z", BY_GROUP, lambda f: dense.expanded(plain(f), f["group"], GROUPS)),
    "group-mean": (
        "y ~ 1",
        BY_GROUP,
        lambda f: dense.expanded(plain(f)[:, :1], f["group"], GROUPS),
    ),
    "group-origin": (
        "y ~ 0 + x",
        BY_GROUP,
        lambda f: dense.expanded(plain(f)[:, 1:2], f["group"], GROUPS),
    ),
    "group-intercepts": (
        "y ~ domain + x + z",
        BY_GROUP,
        lambda f: dense.expanded(intercepts(f, "domain", DOMAINS), f["group"], GROUPS),
    ),
    "factor": ("y ~ x + group + z", {}, with_group),
    "factor-origin": ("y ~ 0 + x + ordered(group) + z", {}, with_group),
    "factor-alone": ("y ~ group", {}, dummies),
    "factors": ("y ~ I(z > 0) + x + group + z + I(x > 12) + factor(binary)", {}, with_flags),
    "factor-products": (
        "y ~ group * (x + I(z > 0))",
        {},
        lambda f: np.hstack([dummies(f) * np.c_[v] for v in (np.ones(len(f)), f["x"], f["z"] > 0)]),
    ),
    "factor-intercepts": (
        "y ~ group + domain + x + z",
        {},
        lambda f: np.hstack([dummies(f)[:, 1:], intercepts(f, "domain", DOMAINS)]),
    ),
    "factor-by-domain": (
        "y ~ x + group + z",
        {"model": "domain"},
        lambda f: dense.expanded(with_group(f), f["domain"], DOMAINS),
    ),
    "factor-by-group": (
        "y ~ x + group + z",
        {"model": "group", "groups": "~binary"},
        lambda f: dense.expanded(with_group(f), f["binary"], [0, 1]),
    ),
}


def indicators(frame):
    return dense.expanded(np.ones((len(frame), 1)), frame["domain"], DOMAINS)


def textbook(name, design, w, correction, unequal):
    columns, frame = MODELS[name][2], design.frame
    known = indicators(POPULATION).T @ columns(POPULATION)
    sizes = indicators(POPULATION).sum(axis=0) if correction == "hajek" else None
    variances = frame["x"].to_numpy() if unequal else 1.0
    y = frame["y"].to_numpy()
    return dense.greg(columns(frame), y, w, indicators(frame), known, sizes, variances)


def ours(name, design, correction, unequal, **options):
    formula, model, _ = MODELS[name]
    return sv.svydomain_greg(
        formula,
        design,
        "~domain",
        population=POPULATION,
        correction=correction,
        heteroscedasticity="~x" if unequal else None,
        **model,
        **options,
    )


def check_linearized(name, kind, correction, unequal, linearization):
    design = world.DESIGNS[kind](SAMPLE)
    w, y = design.row_weights * design.in_subset, design.frame["y"].to_numpy()[:, None]
    estimates, g, e, factors = textbook(name, design, w, correction, unequal)
    inside, e = indicators(design.frame), e[:, None]
    columns = {
        "g-weighted": g * e,
        "domain": g * e * inside,
        "residual": factors * e * inside,
        "extended": factors * (inside * y - (y - e)),
    }[linearization]
    result = ours(name, design, correction, unequal, linearization=linearization)
    covariance = dense.covariance_of_totals(columns, design)
    assert_allclose(sv.coef(result), estimates, rtol=1e-9)
    assert_allclose(sv.vcov(result), covariance, rtol=1e-7, atol=1e-9 * covariance.max())
    assert_allclose(result.g_weights("b"), g[design.in_subset, 1], atol=1e-9)


@pytest.mark.parametrize("kind", ["clustered", "subset", "calibrated", "pps", "twophase"])
@pytest.mark.parametrize("name", MODELS)
def test_g_weighted_variance(name, kind):
    check_linearized(name, kind, "ht", False, "g-weighted")


@settings(max_examples=60)
@given(
    st.sampled_from(list(MODELS)),
    st.sampled_from(["clustered", "subset", "calibrated"]),
    st.sampled_from(["ht", "hajek"]),
    st.booleans(),
    st.sampled_from(["g-weighted", "domain", "residual", "extended"]),
)
def test_any_options(name, kind, correction, unequal, linearization):
    check_linearized(name, kind, correction, unequal, linearization)


@pytest.mark.parametrize(
    ("kind", "correction", "unequal"), [("jackknife", "ht", True), ("supplied", "hajek", False)]
)
@pytest.mark.parametrize("name", MODELS)
def test_each_replicate_is_fitted_afresh(name, kind, correction, unequal):
    design = world.DESIGNS[kind](SAMPLE)
    columns = sv.weights(design, "analysis").to_numpy().T
    estimates = np.array([textbook(name, design, w, correction, unequal)[0] for w in columns])
    replication = design.replication
    deviations = estimates - estimates.mean(axis=0)
    covariance = replication.scale * (deviations.T * replication.rscales) @ deviations
    result = ours(name, design, correction, unequal)
    assert_allclose(sv.vcov(result), covariance, rtol=1e-6, atol=1e-9 * covariance.max())


def test_a_replicate_that_loses_a_level_still_serves_the_domains_without_it():
    cluster = SAMPLE["cluster"].iloc[0]
    population, sample = (
        frame.assign(rare=(frame["cluster"] == cluster) & (frame["domain"] == "a"))
        for frame in (POPULATION, SAMPLE)
    )
    design = world.DESIGNS["jackknife"](sample)
    x, units = (np.c_[plain(frame), frame["rare"]] for frame in (sample, population))
    known, y = indicators(population).T @ units, sample["y"].to_numpy()
    columns = sv.weights(design, "analysis").to_numpy().T
    estimates = np.array([dense.greg(x, y, w, indicators(sample), known)[0] for w in columns])
    squares = design.replication.rscales @ (estimates - estimates.mean(axis=0)) ** 2
    result = sv.svydomain_greg("y ~ x + z + rare", design, "~domain", population=population)
    assert_allclose(sv.SE(result)[1:] ** 2, design.replication.scale * squares[1:], rtol=1e-7)
    assert result.to_frame()["note"].str.contains("replicate").tolist() == [True] + [False] * 3


def test_a_factor_of_many_levels_beside_domains_that_are_missing():
    population, sample = (
        frame.assign(job=frame["unit"] // 2 % 40, domain=frame["domain"].mask(frame["z"] > 1.5))
        for frame in (POPULATION, SAMPLE)
    )
    x, units = (
        np.hstack([dense.expanded(plain(f)[:, :1], f["job"], range(40)), plain(f)[:, 1:]])
        for f in (sample, population)
    )
    design, known = world.clustered(sample), indicators(population).T @ units
    y, w = sample["y"].to_numpy(), design.row_weights
    estimates, g, e, _ = dense.greg(x, y, w, indicators(sample), known)
    result = sv.svydomain_greg("y ~ x + factor(job) + z", design, "~domain", population=population)
    assert_allclose(sv.coef(result), estimates, rtol=1e-10)
    assert_allclose(sv.vcov(result), dense.covariance_of_totals(g * e[:, None], design), rtol=1e-8)


def test_a_converted_design_has_both_variances():
    linearized = ours("common", world.clustered(SAMPLE), "ht", False)
    both = ours("common", world.DESIGNS["jackknife"](SAMPLE), "ht", False)
    assert_allclose(both.variances["linearized"], sv.SE(linearized) ** 2)
    assert_allclose(both.variances["replicate"], sv.SE(both) ** 2)
    assert_allclose(sv.SE(both), sv.SE(linearized), rtol=0.1)


@pytest.mark.parametrize("correction", ["dampened", "hidiroglou-sarndal"])
def test_corrections_that_damp_a_short_sample(correction):
    population = POPULATION.assign(pi=np.where(POPULATION["domain"] < "c", 0.05, 0.2))
    design = world.clustered(SAMPLE)
    w, inside = design.row_weights, indicators(SAMPLE)
    _, _, e, _ = textbook("common", design, w, "ht", False)
    slopes = np.linalg.lstsq(plain(SAMPLE), SAMPLE["y"] - e, rcond=None)[0]
    ratio = w @ inside / indicators(POPULATION).sum(axis=0)
    expected_n = population["pi"].to_numpy() @ indicators(POPULATION)
    short = ratio < 1 if correction == "dampened" else inside.sum(axis=0) < expected_n
    assert 0 < short.sum() < 4
    expected = indicators(POPULATION).T @ plain(POPULATION) @ slopes
    expected += np.where(short, ratio, 1 / ratio) * ((w * e) @ inside)
    given_pi = {} if correction == "dampened" else {"inclusion": "~pi"}
    result = sv.svydomain_greg(
        "y ~ x + z", design, "~domain", population=population, correction=correction, **given_pi
    )
    assert_allclose(sv.coef(result), expected, rtol=1e-10)


def test_the_model_is_weighted_least_squares():
    result = ours("group", world.clustered(SAMPLE), "ht", True)
    for label, part in SAMPLE.groupby("group"):
        root = np.sqrt(part["w"] / part["x"]).to_numpy()
        slopes = np.linalg.lstsq(plain(part) * root[:, None], part["y"] * root, rcond=None)[0]
        expected = pd.Series(slopes, ["(Intercept)", "x", "z"])
        assert_allclose(result.model.coef()[label][expected.index], expected, rtol=1e-9)
        assert_allclose(result.model.fitted.loc[part.index, "y"], plain(part) @ slopes, rtol=1e-9)
    assert_allclose(result.model.fitted["y"] + result.model.residuals["y"], SAMPLE["y"])


def test_against_lm_and_svytotal_in_r(r, apiclus2, apipop):
    design = sv.svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=apiclus2)
    formula = "api00 ~ log(api99) + poly(meals, 2) + stype:ell"
    columns = ["api00", "api99", "meals", "stype", "ell", "awards"]
    expected = r.run(
        """
        d <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = s); s$w <- weights(d)
        fit <- lm(as.formula(f), s, weights = w)
        x <- model.matrix(fit); u <- model.matrix(delete.response(terms(fit)), p)
        sapply(c("No", "Yes"), function(a) {
          gap <- colSums(u[p$awards == a, ]) - colSums(x * s$w * (s$awards == a))
          g <- drop((s$awards == a) + x %*% solve(crossprod(x * s$w, x), gap))
          c(sum(s$w * g * s$api00), SE(svytotal(~z, update(d, z = g * resid(fit)))))
        })
        """,
        s=apiclus2[[*columns, "dnum", "snum", "fpc1", "fpc2"]],
        p=apipop[columns],
        f=formula,
    )
    result = sv.svydomain_greg(formula, design, "~awards", population=apipop)
    assert_allclose([sv.coef(result), sv.SE(result)], np.reshape(expected, (2, 2)), rtol=1e-8)
