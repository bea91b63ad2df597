"""What an area-level model and benchmarking make of other estimators' results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from tests.common import world

POPULATION, SAMPLE = world.make()
DESIGN, CELLS = world.clustered(SAMPLE), "~domain + group"
AREAS = POPULATION.groupby(["domain", "group"], as_index=False)["z"].mean()
MEANS = sv.svydomain_hajek("~y", DESIGN, CELLS, population=POPULATION, statistic="mean")


@pytest.mark.parametrize(
    "estimator", [sv.svydomain_synthetic, sv.svydomain_composite, sv.svydomain_split]
)
def test_estimates_that_borrow_are_not_taken_for_direct_ones(estimator):
    biased = estimator("y ~ x", DESIGN, CELLS, population=POPULATION, statistic="mean")
    adjusted = sv.svydomain_benchmark(biased, 41, statistic="mean")
    for result in (biased, adjusted):
        with pytest.raises(sv.SurveyError, match="borrow from other domains"):
            sv.svydomain_fh("y ~ z", result, areas=AREAS)


def test_variances_are_smoothed_alike_whichever_function_made_the_means():
    first, second = (
        sv.svydomain_fh("y ~ z", direct, areas=AREAS, smooth=True, transform=transform)
        for direct, transform in [
            (MEANS, "none"),
            (sv.svyby("~y", CELLS, DESIGN, sv.svymean), None),
        ]
    )
    assert_allclose(first.direct, second.direct)
    assert_allclose(sv.coef(first), sv.coef(second))


def test_means_are_not_benchmarked_as_totals():
    with pytest.raises(sv.SurveyError, match="result= holds means"):
        sv.svydomain_benchmark(MEANS, 500, statistic="total")
    with pytest.raises(sv.SurveyError, match="target= holds totals"):
        sv.svydomain_benchmark(MEANS, sv.svytotal("~y", DESIGN), statistic="mean")


def test_a_target_for_another_variable_is_pointed_out():
    with pytest.warns(sv.SurveyWarning, match="taken to be the same as 'y'"):
        sv.svydomain_benchmark(MEANS, sv.svymean("~I(3 * x)", DESIGN), statistic="mean")


def test_an_independent_target_with_a_missing_se_is_refused():
    target = pd.DataFrame({"estimate": [41], "se": [np.nan]})
    with pytest.raises(sv.SurveyError, match="se is missing"):
        sv.svydomain_benchmark(MEANS, target, statistic="mean", independent=True)


def test_total_rows_are_not_counted_as_domains():
    totals = sv.svyby("~y", "~domain", DESIGN, sv.svytotal, margins=True)
    with pytest.raises(sv.SurveyError, match="without margins="):
        sv.svydomain_benchmark(totals, 150_000, statistic="total")
    with pytest.raises(sv.SurveyError, match="without margins="):
        sv.svydomain_compare(totals, totals, national=100_000)
    with pytest.raises(sv.SurveyError, match="without margins="):
        sv.svydomain_fh("y ~ 1", totals, areas=totals.to_frame())


def test_a_domain_in_one_cluster_gets_a_smoothed_variance():
    cell = (SAMPLE["domain"] == "a") & (SAMPLE["group"] == "high")
    sample = SAMPLE.assign(cluster=SAMPLE["cluster"].mask(cell, SAMPLE["cluster"][0]))
    design = world.clustered(sample.assign(stratum=sample["cluster"] // 40))
    direct = sv.svydomain_greg("y ~ x", design, CELLS, population=POPULATION, statistic="mean")
    result = sv.svydomain_fh("y ~ z", direct, areas=AREAS)
    assert np.isnan(result.direct.loc["a.high", "se"]) and result.shrinkage["a.high"] < 1
    assert "a smoothed one is used" in result.to_frame()["note"][0]
