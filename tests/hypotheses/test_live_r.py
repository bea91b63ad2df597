"""Tests and contrasts against a live R survey, on each kind of design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from tests.hypotheses.designs import IN_R, SAMPLE, ask, design

every_kind = pytest.mark.parametrize("kind", IN_R)
REPLICATED = ("jackknife", "jackknife subset", "supplied")
NUMBERS = "numbers <- function(t) c(t$statistic, t$parameter, t$p.value, t$estimate, t$conf.int);"


def numbers(test):
    return [test.statistic, *np.atleast_1d(test.parameter), test.p_value]


def ranked(kind):
    """R's rank tests fail on a PPS design with missing values."""
    return "y" if kind == "pps" else "patchy"


@every_kind
def test_t_tests(r, kind):
    formulas = ["y ~ region", "patchy ~ binary", "I(x - 12) ~ 0", "log(x) ~ I(z > 0)"]
    calls = ", ".join(f"numbers(svyttest({f}, d))" for f in formulas)
    last = "numbers(svyttest(I(patchy - 40) ~ 1, d, na.rm = TRUE))"
    tests = [sv.svyttest(formula, design(kind)) for formula in formulas]
    tests.append(sv.svyttest("I(patchy - 40) ~ 1", design(kind), na_rm=True))
    ours = [[*numbers(test), test.estimate, *test.conf_int] for test in tests]
    assert_allclose(ours, ask(r, kind, f"{NUMBERS} list({calls}, {last})"), rtol=1e-8)


@every_kind
def test_two_sample_rank_tests(r, kind):
    scores = {f"'{name}'": name for name in ("wilcoxon", "vanderWaerden", "median")}
    scores["function(r, N) as.numeric(r > 0.75 * N)"] = lambda ranks, size: ranks > 0.75 * size
    cases = [(f, score) for f in ("count ~ region", f"{ranked(kind)} ~ binary") for score in scores]
    calls = ", ".join(f"numbers(svyranktest({f}, d, test = {score}))" for f, score in cases)
    tests = [sv.svyranktest(f, design(kind), scores[score]) for f, score in cases]
    ours = [[*numbers(test), test.estimate] for test in tests]
    assert_allclose(ours, ask(r, kind, f"{NUMBERS} list({calls})"), rtol=1e-8)


@pytest.mark.parametrize("kind", [kind for kind in IN_R if kind not in REPLICATED])
def test_rank_tests_of_several_groups(r, kind):
    """survey 4.1 can't do these with replicates."""
    cases = [("count ~ domain", "KruskalWallis"), (f"{ranked(kind)} ~ group", "median")]
    calls = ", ".join(f"svyranktest({f}, d, test = '{test}')" for f, test in cases)
    code = f"lapply(list({calls}), function(t) c(t$parameter, t$statistic, t$ddf, t$p.value))"
    ours = [numbers(sv.svyranktest(f, design(kind), test)) for f, test in cases]
    assert_allclose(ours, ask(r, kind, code), rtol=1e-8)


@every_kind
@pytest.mark.parametrize("formula", ["~domain + binary", "~some + domain", "~group + size"])
def test_tests_of_independence(r, kind, formula):
    names = ["F", "Chisq", "Wald", "adjWald", "saddlepoint"]
    calls = ", ".join(f"numbers(svychisq({formula}, d, statistic = '{name}'))" for name in names)
    *theirs, saddlepoint = ask(r, kind, f"{NUMBERS} list({calls})")
    *ours, last = (sv.svychisq(formula, design(kind), name) for name in names)
    for test, expected in zip(ours, theirs, strict=True):
        assert_allclose(numbers(test), expected, rtol=1e-8)
    # R finds the saddlepoint to 1e-8.
    assert_allclose([last.statistic, last.p_value], saddlepoint, rtol=1e-6)


@every_kind
def test_goodness_of_fit(r, kind):
    code = (
        NUMBERS
        + """
        c(numbers(svygofchisq(~group, c(3, 3, 4), d)), numbers(svygofchisq(~region, c(1, 2), d)))
    """
    )
    three = sv.svygofchisq("~group", [3, 3, 4], design(kind))
    two = sv.svygofchisq("~region", [1, 2], design(kind))
    assert_allclose(numbers(three) + numbers(two), ask(r, kind, code), rtol=1e-8)


def assert_agree(ours, theirs):
    assert list(ours.coef().index) == theirs["names"]
    assert_allclose(ours.coef(), theirs["coef"].ravel(), rtol=1e-10)
    assert_allclose(ours.vcov(), theirs["vcov"], rtol=1e-8)


PARTS = "list(names = names(coef(e)), coef = coef(e), vcov = vcov(e)[, ])"


@every_kind
def test_contrasts(r, kind):
    code = f"""
        a <- svymean(~y + x + z, d)
        a <- svycontrast(a, list(gap = c(y = 1, x = -2), s = c(z = 3, x = 1)), add = TRUE)
        e <- svycontrast(a, list(u = quote(log(y / x)^2), v = quote(pnorm(z) * sqrt(s) - gap)))
        {PARTS}
    """
    means = sv.svymean("~y + x + z", design(kind))
    linear = sv.svycontrast(means, {"gap": [1, -2, 0], "s": {"z": 3, "x": 1}}, True)
    ours = sv.svycontrast(linear, {"u": "log(y / x)^2", "v": "pnorm(z) * sqrt(s) - gap"})
    assert_agree(ours, ask(r, kind, code))


@pytest.mark.parametrize("kind", REPLICATED)
@pytest.mark.parametrize("returned", [False, True])
def test_contrasts_transform_replicates_only_if_they_were_asked_for(r, kind, returned):
    code = f"""
        a <- svytotal(~y + x + count, d, return.replicates = {str(returned).upper()})
        e <- svycontrast(a, list(u = quote(y / x), v = quote(exp(count / x))))
        {PARTS}
    """
    totals = sv.svytotal("~y + x + count", design(kind), return_replicates=returned)
    assert_agree(sv.svycontrast(totals, {"u": "y / x", "v": "exp(count / x)"}), ask(r, kind, code))


def test_two_phases(r):
    code = """
        d <- twophase(list(~1, ~1), strata = list(NULL, ~stratum),
                      subset = ~I(unit %% 10 != 0), data = data)
        c(svyttest(y ~ region, d)$statistic, svyttest(z ~ 0, d)$statistic,
          SE(svycontrast(svymean(~y + x, d), quote(y / x))))
    """
    sample = sv.twophase(
        id=["~1", "~1"], strata=[None, "~stratum"], subset="~I(unit %% 10 != 0)", data=SAMPLE
    )
    ours = [sv.svyttest(formula, sample).statistic for formula in ("y ~ region", "z ~ 0")]
    ours += [*sv.svycontrast(sv.svymean("~y + x", sample), "y / x").SE()]
    assert_allclose(ours, r.run(code, data=SAMPLE), rtol=1e-8)


@pytest.mark.parametrize("complete", [np.inf, 21])
def test_pooling(r, complete):
    r.require("mitools")
    rng = np.random.default_rng(3)
    guesses = (rng.normal(40, 9, len(SAMPLE)) for _ in range(4))
    frames = [SAMPLE.assign(y=SAMPLE["patchy"].where(SAMPLE["patchy"].notna(), g)) for g in guesses]
    code = f"""
        data <- mitools::imputationList(frames)
        e <- mitools::MIcombine(with({IN_R["subset"]}, svymean(~y + x)), df.complete = complete)
        c({PARTS}, list(df = e$df, missinfo = e$missinfo))
    """
    theirs = r.run(code, frames=frames, complete=complete)
    designs = [sv.update(design("subset"), y=frame["y"]) for frame in frames]
    ours = sv.MIcombine([sv.svymean("~y + x", d) for d in designs], df_complete=complete)
    assert_agree(ours, theirs)
    assert_allclose(ours.df, theirs["df"], rtol=1e-9)
    assert_allclose(ours.missinfo, theirs["missinfo"], rtol=1e-9)


def test_lonely_clusters_are_those_of_all_the_groups_together(r):
    first = SAMPLE["cluster"].iloc[0]
    data = SAMPLE.assign(stratum=SAMPLE["stratum"].mask(SAMPLE["cluster"] == first, 9))
    data["side"] = np.where((data["stratum"] == 1) & (data["z"] > 0), "in", "out")
    code = f"""
        options(survey.lonely.psu = "average"); d <- subset({IN_R["clustered"]}, stratum != 2)
        c(svyttest(y ~ side, d)$p.value, svyranktest(y ~ group, d)$p.value,
          svychisq(~side + binary, d)$p.value, svychisq(~side + binary, d, "Wald")$p.value)
    """
    whole = sv.svydesign(
        "~cluster", strata="~stratum", weights="~w", data=data, lonely_psu="average"
    )
    sample = sv.subset(whole, "stratum != 2")
    tests = [sv.svyttest("y ~ side", sample), sv.svyranktest("y ~ group", sample)]
    tests += [sv.svychisq("~side + binary", sample, name) for name in ("F", "Wald")]
    assert_allclose([test.p_value for test in tests], r.run(code, data=data), rtol=1e-8)
