"""Adjusted designs beside a live R.

Left out, since R 4.1 is wrong there: as.svrepdesign after an adjustment, pps= matrices, and strict
or replicate trimming. Raking is compared at a tight epsilon.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysvydomain as sv
from tests.oracle.strategies import surveys

TIGHT = {"epsilon": 1e-12}
# Each step in Python and in R. The targets are totals under the weights `v`.
STEPS = {
    "linear": (lambda d, p: sv.calibrate(d, "~x + group", p), "calibrate(d, f, t)"),
    "variance": (
        lambda d, p: sv.calibrate(d, "~x + group", p, variance=[0, 1, 0, 0]),
        "calibrate(d, f, t, variance = c(0, 1, 0, 0))",
    ),
    "raking": (
        lambda d, p: sv.calibrate(d, "~x + group", p, calfun="raking", **TIGHT),
        "calibrate(d, f, t, calfun = 'raking', epsilon = 1e-12)",
    ),
    "logit": (
        lambda d, p: sv.calibrate(d, "~x + group", p, calfun="logit", bounds=[0.3, 2], **TIGHT),
        "calibrate(d, f, t, calfun = 'logit', bounds = c(0.3, 2), epsilon = 1e-12)",
    ),
    "post": (
        lambda d, p: sv.postStratify(d, "~flag", p),
        "postStratify(d, ~flag, xtabs(v ~ flag, data))",
    ),
    "rake": (
        lambda d, p: sv.rake(d, ["~flag", "~group"], p, {"epsilon": 1e-13, "maxit": 2000}),
        "rake(d, list(~flag, ~group), list(xtabs(v ~ flag, data), xtabs(v ~ group, data)),"
        " list(epsilon = 1e-13, maxit = 2000))",
    ),
}
ANSWERS = """
    m <- svyby(~y, ~region, d, svymean); s <- svytotal(~y + z, d)
    list(w = weights(d, "sampling"), estimates = c(coef(m), coef(s)), se = c(SE(m), SE(s)))
"""


def near_population(design, data):
    wobble = 1 + 0.1 * np.sin(np.arange(len(data)))
    return data.assign(Freq=sv.weights(design, "sampling").to_numpy() * wobble)


def compare(r, design, code, data, rtol=1e-7):
    prelude = "f <- ~x + group; t <- colSums(model.matrix(f, data) * data$v);"
    theirs = r.run(prelude + code + ANSWERS, data=data)
    results = sv.svyby("~y", "~region", design, sv.svymean), sv.svytotal("~y + z", design)
    assert_allclose(sv.weights(design, "sampling"), theirs["w"], rtol=rtol)
    assert_allclose(np.concatenate([sv.coef(x) for x in results]), theirs["estimates"], rtol=rtol)
    assert_allclose(np.concatenate([sv.SE(x) for x in results]), theirs["se"], rtol=rtol, atol=1e-7)


chains = given(
    surveys().filter(lambda survey: len(survey.data) >= 20),
    st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=3),
)


@settings(max_examples=6)
@chains
def test_chains_of_steps(r, survey, steps):
    compare_chain(r, survey, steps)


@pytest.mark.slow
@settings(max_examples=60)
@chains
def test_many_chains_of_steps(r, survey, steps):
    compare_chain(r, survey, steps)


def compare_chain(r, survey, steps):
    design = sv.svydesign(data=survey.data, **survey.arguments)
    population = near_population(design, survey.data)
    code = f"d <- {survey.r_call}"
    for name in steps:
        design, code = STEPS[name][0](design, population), f"{code}; d <- {STEPS[name][1]}"
    compare(r, design, code, population.rename(columns={"Freq": "v"}))


@pytest.fixture
def schools(apiclus2):
    names = {"api00": "y", "ell": "z", "api99": "x", "stype": "group", "sch.wide": "region"}
    data = apiclus2.rename(columns=names).assign(flag=apiclus2["awards"] == "Yes")
    data = data[[*names.values(), "flag", "dnum", "snum", "fpc1", "fpc2", "pw"]]
    return data.assign(Freq=data["pw"] * np.exp((data["x"] - 650) / 900) * (1 + data["flag"] / 5))


@pytest.mark.parametrize("name", STEPS)
def test_replicates(r, schools, name):
    design = sv.as_svrepdesign(sv.svydesign(ids="~dnum", weights="~pw", data=schools))
    code = (
        f"d <- as.svrepdesign(svydesign(~dnum, weights = ~pw, data = data)); d <- {STEPS[name][1]}"
    )
    compare(r, STEPS[name][0](design, schools), code, schools.rename(columns={"Freq": "v"}))


@pytest.mark.parametrize(
    ("options", "in_r"),
    [
        ({"bounds": [0.9, 1.45]}, "bounds = c(0.9, 1.45)"),
        ({"bounds": [0.8, 1.55], "calfun": "raking"}, "bounds = c(0.8, 1.55), calfun = 'raking'"),
        ({"bounds": [0.5, 2], "trim": [0.9, 1.45]}, "bounds = c(0.5, 2), trim = c(0.9, 1.45)"),
        ({"bounds": [18, 300], "bounds_const": True}, "bounds = c(18, 300), bounds.const = TRUE"),
        (
            {"bounds": {"lower": 0.5, "upper": np.linspace(1.1, 2, 126)}},
            "bounds = list(lower = rep(0.5, 126), upper = seq(1.1, 2, length = 126))",
        ),
        ({"variance": "~x"}, "variance = data$x"),
        ({"variance": "~x", "calfun": "raking"}, "variance = data$x, calfun = 'raking'"),
        ({"aggregate_stage": 1, "calfun": "raking"}, "aggregate.stage = 1, calfun = 'raking'"),
        (
            {"aggregate_index": "~dnum", "variance": [0, 1, 0, 0]},
            "aggregate.stage = 1, variance = c(0, 1, 0, 0)",
        ),
    ],
)
def test_options(r, schools, options, in_r):
    plain = sv.svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=schools)
    design = sv.calibrate(plain, "~x + group", schools, **TIGHT, **options)
    if "bounds" in options:
        free = sv.calibrate(plain, "~x + group", schools, calfun=options.get("calfun", "linear"))
        assert not np.allclose(sv.weights(design), sv.weights(free)), "the limits must bind"
    code = "d <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = data);"
    code += f"d <- calibrate(d, f, t, epsilon = 1e-12, {in_r})"
    compare(r, design, code, schools.rename(columns={"Freq": "v"}))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (
            lambda d: sv.trimWeights(sv.calibrate(d, "~x", [6194, 3914069]), 100, 20),
            "trimWeights(calibrate(d, ~x, c(6194, 3914069)), 100, 20)",
        ),
        (
            lambda d: sv.calibrate(sv.trimWeights(d, 100), "~x", [6194, 3914069]),
            "calibrate(trimWeights(d, 100), ~x, c(6194, 3914069))",
        ),
        (
            lambda d: sv.calibrate(sv.subset(d, "group != 'H'"), "~x", [5439, 3.4e6]),
            "calibrate(subset(d, group != 'H'), ~x, c(5439, 3.4e6))",
        ),
        (
            lambda d: sv.calibrate(d, "~x - 1", 3914069, variance=1),
            "calibrate(d, ~x - 1, 3914069, variance = 1)",
        ),
        (
            lambda d: sv.svystandardize(d, "~group", "~region", [3, 1, 2]),
            "svystandardize(d, ~group, ~region, c(3, 1, 2))",
        ),
        (
            lambda d: sv.svystandardize(d, "~group + flag", "~1", [1, 2, 3, 4, 5, 6]),
            "svystandardize(d, ~group + flag, ~1, 1:6)",
        ),
    ],
)
def test_other_calls(r, schools, ours, theirs):
    design = sv.svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=schools)
    code = f"d <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = data); d <- {theirs}"
    compare(r, ours(design), code, schools.rename(columns={"Freq": "v"}))


def test_brewer(r, schools):
    data = schools.assign(p=1 / schools["pw"])
    design = sv.svydesign(ids="~1", fpc="~p", pps="brewer", data=data)
    code = "d <- calibrate(svydesign(~1, fpc = ~p, pps = 'brewer', data = data), f, t)"
    compare(r, sv.calibrate(design, "~x + group", data), code, data.rename(columns={"Freq": "v"}))


def test_totals_within_clusters(r, schools):
    data = schools[schools.groupby("dnum")["y"].transform("size") > 2]
    groups = data.groupby("dnum", sort=False)
    totals = {k: [g["fpc2"].iloc[0], g["fpc2"].iloc[0] * (g["x"].mean() + 3)] for k, g in groups}
    design = sv.svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=data)
    code = """
        d <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = data)
        p <- lapply(unique(data$dnum), function(k)
            with(data[data$dnum == k, ], fpc2[1] * c(1, mean(x) + 3)))
        d <- calibrate(d, ~x, p, stage = 1)
    """
    for population in (totals, list(totals.values())):
        calibrated = sv.calibrate(design, "~x", population, stage=1)
        compare(r, calibrated, code, data.rename(columns={"Freq": "v"}))
    with pytest.raises(sv.DesignError, match="probability of each stage"):
        sv.calibrate(
            sv.svydesign(ids="~dnum + snum", weights="~pw", data=data), "~x", totals, stage=1
        )
    with pytest.raises(sv.DesignError, match="within clusters"), pytest.warns(sv.SurveyWarning):
        sv.as_svrepdesign(calibrated)


def test_age_standardized_nhanes(r, nhanes):
    design = sv.svydesign(
        ids="~SDMVPSU", strata="~SDMVSTRA", weights="~WTMEC2YR", nest=True, data=nhanes
    )
    ages = [55901, 77670, 72816, 45364]
    design = sv.svystandardize(design, "~agecat", "~race + RIAGENDR", ages, "~HI_CHOL")
    adults = sv.subset(design, "agecat != '(0,19]'")
    ours = sv.svyby("~HI_CHOL", "~race + RIAGENDR", adults, sv.svymean)
    code = """
        data(nhanes, envir = environment())
        d <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = T, data = nhanes)
        d <- svystandardize(d, ~agecat, ~race + RIAGENDR, ages, ~HI_CHOL)
        m <- svyby(~HI_CHOL, ~race + RIAGENDR, subset(d, agecat != "(0,19]"), svymean)
        c(coef(m), SE(m))
    """
    assert_allclose(np.r_[sv.coef(ours), sv.SE(ours)], r.run(code, ages=ages), rtol=1e-8)


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_instruments_give_the_weights_of_gencalib(r, schools, method):
    r.require("sampling")
    design = sv.svydesign(ids="~dnum", weights="~pw", data=schools)
    bounds = [0.2, 3] if method == "logit" else [-np.inf, np.inf]
    ours = sv.calibrate(
        design, "~x", [5400, 3.5e6], instruments="~y", calfun=method, bounds=bounds, **TIGHT
    )
    code = """g <- function(...) sampling::gencalib(cbind(1, data$x), cbind(1, data$y), data$pw,
        c(5400, 3.5e6), method = method, ...)
        data$pw * if (method == "logit") g(bounds = c(0.2, 3)) else g()"""
    assert_allclose(sv.weights(ours), r.run(code, data=schools, method=method), rtol=1e-5)


def test_second_phase(r, apisrs):
    """The weights and the second phase's variance are R's. The first phase's has no g."""
    data = apisrs[["api00", "api99", "stype", "fpc"]].assign(two=apisrs["snum"] % 2 == 0)
    design = sv.twophase(
        id=["~1", "~1"], strata=[None, "~stype"], fpc=["~fpc", None], subset="~two", data=data
    )
    code = """
        d <- twophase(list(~1, ~1), list(NULL, ~stype), fpc = list(~fpc, NULL), subset = ~two,
            data = data)
        k <- calibrate(d, phase = 2, ~api99)
        parts <- function(d) attr(attr(svytotal(~api00, d), "var"), "phases")
        list(w = weights(k), variance = parts(d)$phase1 + parts(k)$phase2)
    """
    theirs, ours = r.run(code, data=data), sv.calibrate(design, "~api99", phase=2)
    assert_allclose(sv.weights(ours), theirs["w"])
    assert_allclose(sv.SE(sv.svytotal("~api00", ours)) ** 2, np.ravel(theirs["variance"]))
    with pytest.raises(sv.DesignError, match="Phase 1 has no values of 'api99'"):
        changed = sv.update(design, api99=np.arange(len(design)))
        sv.calibrate(changed, "~api99")


def test_calibrated_replicates_have_the_degrees_of_freedom_of_r(r, apiclus1):
    totals = [6194, 755, 1018, 3914069]
    plain = sv.as_svrepdesign(sv.svydesign(ids="~dnum", weights="~pw", data=apiclus1))
    design = sv.calibrate(plain, "~stype + api99", totals)
    expected = r.run(
        """d <- as.svrepdesign(svydesign(~dnum, weights = ~pw, data = x))
        d <- calibrate(d, ~stype + api99, totals)
        c(degf(subset(d, stype == "H")), confint(svyglm(api00 ~ ell, subset(d, stype == "H"))))""",
        x=apiclus1,
        totals=totals,
    )
    high = sv.subset(design, "stype == 'H'")
    assert sv.degf(high) == expected[0] > sv.degf(sv.subset(plain, "stype == 'H'"))
    limits = sv.confint(sv.svyglm("api00 ~ ell", high)).to_numpy().ravel(order="F")
    np.testing.assert_allclose(limits, expected[1:], rtol=1e-7)


def test_a_t_test_on_replicates_keeps_the_df_of_incomplete_clusters(r, apiclus2):
    design = sv.as_svrepdesign(sv.svydesign(ids="~dnum", weights="~pw", data=apiclus2))
    expected = r.run(
        """d <- as.svrepdesign(svydesign(~dnum, weights = ~pw, data = x))
        svyttest(enroll ~ awards, d)$p.value""",
        x=apiclus2,
    )
    np.testing.assert_allclose(sv.svyttest("enroll ~ awards", design).p_value, expected, rtol=1e-7)
