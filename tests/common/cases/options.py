"""The lesser variants of the domain estimators."""

import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import pysvydomain as sv
from tests.common import Case, on_domains
from tests.common.cases.area_level import cells

PLACES = pd.Series([0.0, 3.0, 1.0, 4.0], list("abcd"))
DISTANCES = pd.DataFrame(
    np.abs(PLACES.to_numpy()[:, None] - PLACES.to_numpy()), *[PLACES.index] * 2
)
BOOTSTRAP = {"mse": "bootstrap", "replicates": 3, "seed": 1}
WITHOUT_REPLICATES = ("clustered", "subset", "calibrated", "pps", "twophase")


def case(name, estimator, *formulas, degree=0, refuses=(), **options):
    return Case(name, on_domains(estimator, *formulas, **options), degree, refuses, 1e-6, slow=True)


def greg(name, formula="y ~ x", degree=1, **options):
    return case(f"greg-{name}", sv.svydomain_greg, formula, degree=degree, **options)


def calibrate(name, formula="y ~ x", degree=1, **options):
    return case(f"calibrate-{name}", sv.svydomain_calibrate, formula, degree=degree, **options)


def eblup(name, **options):
    options = {"statistic": "mean", "finite": False, "method": "adjusted"} | options
    return case(f"eblup-{name}", sv.svydomain_eblup, "y ~ x", **options)


def planned(design, known):
    return sv.svydomain_ht("~y", design, "~stratum", planned=True, **known)


def area_level(design, known, formula="y ~ 1", **options):
    direct = sv.svyby("~y", "~domain + group", design, sv.svymean)
    return sv.svydomain_fh(formula, direct, areas=cells(known), **options)


def fh(name, **options):
    return Case(f"fh-{name}", lambda *given: area_level(*given, **options), rtol=1e-5, slow=True)


def benchmarked(design, known):
    result = sv.svydomain_greg("y ~ x", design, "~domain", statistic="mean", **known)
    return sv.svydomain_benchmark(result, 41, statistic="mean", method="mse", independent=True)


def second_moment(values, weights):
    return weights @ values**2 / weights.sum()


def own_indicator(design, known):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The jackknife is valid for 'second_moment' only if")
        return sv.svydomain_indicator("~y", design, "~domain", indicator=second_moment, **known)


CASES = [
    Case("ht-planned", planned, degree=1, refuses=("supplied", "pps"), slow=True),
    greg("dampened", correction="dampened"),
    greg("hidiroglou-sarndal", correction="hidiroglou-sarndal"),
    *(
        greg(form, linearization=form, refuses=("supplied",))
        for form in ("domain", "residual", "extended")
    ),
    greg("difference", "y ~ 0 + offset(20 + 1.5 * x)"),
    greg("population-totals", level="population"),
    greg("poisson-by-domain", "count ~ x", family="poisson", model="domain"),
    calibrate("population", level="population", calfun="logit", bounds=[0.2, 5]),
    calibrate("instruments", instruments="~log(x)"),
    calibrate("mixed", "y ~ x + (1 | domain)"),
    calibrate("learner", degree=None, learner=Ridge(), folds="~I(cluster %% 2)"),
    case("composite-size", sv.svydomain_composite, "y ~ x", degree=None, weight="sample-size"),
    case("synthetic-unbiased", sv.svydomain_synthetic, "y ~ 0 + z", degree=1, mse="unbiased"),
    case("split-extra-contribution", sv.svydomain_split, "y ~ x", degree=1, alpha=1),
    case("domain-cdf-residual", sv.svydomain_cdf, "y ~ x", at=40, method="residual"),
    case("domain-quantile-logistic", sv.svydomain_quantile, "y ~ z", grid=3),
    Case("indicator-function", own_indicator, refuses=WITHOUT_REPLICATES, slow=True),
    eblup("moments", method="moments"),
    eblup("bootstrap", **BOOTSTRAP),
    eblup("time", time="~group", time_effects="independent", **BOOTSTRAP),
    eblup("distances", distances=DISTANCES, method="REML"),
    fh("log", transform="log", **BOOTSTRAP),
    fh("time", domain="~domain", time="~group", time_effects="independent"),
    Case("benchmark-independent", benchmarked, slow=True),
]
