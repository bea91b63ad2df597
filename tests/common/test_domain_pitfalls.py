"""Awkward samples, put to every domain estimator."""

import numpy as np
import pandas as pd
import pytest

import pysvydomain as sv
from tests.common import world
from tests.common.domain_estimators import ESTIMATORS, every, same_numbers

POPULATION, SAMPLE = world.make()
IN_A = SAMPLE["domain"] == "a"


def run(estimator, sample=SAMPLE, population=POPULATION, **options):
    return estimator(world.clustered(sample), population=population, **options)


def split_rows(result, domain="a"):
    frame = result.to_frame()
    return frame[frame["domain"] == domain], frame[frame["domain"] != domain]


def test_no_estimator_is_left_out():
    listed = {each.function for each in ESTIMATORS.values()}
    public = {name for name in sv.__all__ if name.startswith("svydomain_")}
    take_no_design = {"fh", "benchmark", "compare", "flags", "simulate", "wald"}
    left = {name.removeprefix("svydomain_") for name in public if getattr(sv, name) not in listed}
    assert left == take_no_design


@every()
def test_a_cluster_with_no_outcome_counts_as_it_does_in_a_subset(estimator):
    gone = SAMPLE["cluster"] == SAMPLE["cluster"].iloc[0]
    sample = SAMPLE.assign(y=SAMPLE["y"].mask(gone))
    result = run(estimator, sample, na_rm=True)
    assert f"missing values: {gone.sum()} rows" in repr(result)
    if estimator.options.get("method") not in ("F", "P"):
        subset = sv.subset(world.clustered(sample), "!is.na(y)")
        same_numbers(result, estimator(subset, population=POPULATION), ["estimate", "se", "n"])
    # Woodruff's standard errors move in steps.
    if not estimator.has("model") and estimator.function is not sv.svydomain_quantile:
        dropped = run(estimator, SAMPLE[~gone])
        assert not np.allclose(sv.SE(result), sv.SE(dropped), rtol=1e-7, atol=0)


@every()
def test_a_missing_outcome_leaves_its_domain_without_an_estimate(estimator):
    own, _ = split_rows(
        run(estimator, SAMPLE.assign(y=SAMPLE["y"].mask(IN_A.cumsum() * IN_A == 1)))
    )
    assert own["estimate"].isna().all()
    assert own["note"].str.contains("na_rm=True").all()


@every("covariates", "weights")
def test_a_missing_covariate_spoils_all_who_share_its_row_s_weight(estimator):
    frame = run(estimator, SAMPLE.assign(x=SAMPLE["x"].mask(SAMPLE.index == 0))).to_frame()
    assert frame["estimate"].isna().all()
    assert frame["note"].str.contains("na_rm=True").all()


@every("direct")
def test_a_domain_has_the_same_numbers_in_a_subset(estimator):
    own, _ = split_rows(run(estimator))
    design = sv.subset(world.clustered(SAMPLE), "domain == 'a'")
    alone = estimator(design, population=POPULATION[POPULATION["domain"] == "a"]).to_frame()
    columns = ["estimate", "se", "n"]
    np.testing.assert_allclose(own[columns].astype(float), alone[columns].astype(float))


@every(but=("model", "biased"))
def test_a_domain_in_one_cluster_has_a_note_and_no_interval(estimator):
    cluster = SAMPLE.loc[IN_A, "cluster"].mode()[0]
    sample = SAMPLE.assign(cluster=SAMPLE["cluster"].mask(IN_A, cluster))
    sample["stratum"] = sample["cluster"] // 40
    own, others = split_rows(run(estimator, sample))
    assert own["ci_low"].isna().all() and own["note"].str.contains("cluster").all()
    assert others["ci_low"].notna().all()


@every()
def test_rows_with_no_domain_are_counted_or_make_a_domain(estimator):
    def coded(code):
        return (
            f.assign(domain=f["domain"].mask(f["domain"] == "d", code))
            for f in (SAMPLE, POPULATION)
        )

    dropped = run(estimator, *coded(None))
    assert set(dropped.to_frame()["domain"]) == {"a", "b", "c"}
    assert f"{(SAMPLE['domain'] == 'd').sum()} rows" in repr(dropped)
    same_numbers(run(estimator, *coded(None), drop_na_domain=False), run(estimator))


@every()
@pytest.mark.parametrize("cause", ["unsampled", "no outcome"])
def test_an_empty_domain_has_a_note_and_harms_no_other(estimator, cause):
    sample = SAMPLE.assign(y=SAMPLE["y"].mask(IN_A))
    if cause == "unsampled":
        sample = SAMPLE.assign(domain=SAMPLE["domain"].mask(IN_A, "b"))
    own, others = split_rows(run(estimator, sample, na_rm=True))
    assert (own["n"] == 0).all() and (own["note"] != "").all()
    assert not (own[["estimate", "se"]] == 0).any(axis=None)
    assert own["estimate"].isna().all() or not estimator.has("direct")
    assert others["estimate"].notna().all()


@every()
def test_a_domain_with_one_sampled_unit_harms_no_other(estimator):
    sample = SAMPLE.assign(domain=SAMPLE["domain"].mask(IN_A & (IN_A.cumsum() > 1), "b"))
    own, others = split_rows(run(estimator, sample))
    assert (own["n"] == 1).all() and others["estimate"].notna().all()
    if estimator.has("model") or estimator.has("biased"):
        assert own["estimate"].notna().all()
    else:
        assert own["ci_low"].isna().all() and (own["note"] != "").all()


@every("direct", "classes")
def test_a_class_that_a_domain_lacks_has_no_share_and_a_one_sided_interval(estimator):
    sample = SAMPLE.assign(group=SAMPLE["group"].mask(IN_A & (SAMPLE["group"] == "low"), "mid"))
    row = split_rows(run(estimator, sample, y="group"))[0].set_index("variable").loc["grouplow"]
    assert row["estimate"] == pytest.approx(0, abs=1e-12) and row["ci_low"] == 0
    assert row["ci_high"] == pytest.approx(1 - 0.025 ** (1 / IN_A.sum()))


@every()
@pytest.mark.parametrize("value", [1e12, np.nan])
def test_a_row_with_no_weight_plays_no_part(estimator, value):
    sample = SAMPLE.assign(w=SAMPLE["w"].mask(SAMPLE.index == 0, 0))
    wild = sample.copy()
    wild.loc[0, ["y", "x", "z", "domain", "group"]] = [value, value, value, "nowhere", "other"]
    result = run(estimator, wild, x="x + group")
    same_numbers(result, run(estimator, sample, x="x + group"))
    assert result.to_frame().drop_duplicates("domain")["n"].sum() == len(SAMPLE) - 1


@every()
def test_a_negative_weight_is_accepted_unless_the_model_needs_positive_ones(estimator):
    with pytest.warns(sv.SurveyWarning, match="negative"):
        design = world.clustered(SAMPLE.assign(w=SAMPLE["w"].mask(SAMPLE.index == 0, -2)))
    if estimator.options.get("weighted"):
        with pytest.raises(sv.SurveyError, match="negative weights"):
            estimator(design, population=POPULATION)
    else:
        assert np.isfinite(sv.coef(estimator(design, population=POPULATION))).all()


@every(but=("model",))
def test_a_stratum_with_one_cluster_is_named(estimator):
    alone = SAMPLE["cluster"] == SAMPLE["cluster"].iloc[0]
    with pytest.raises(sv.LonelyPSUError, match="77"):
        run(estimator, SAMPLE.assign(stratum=SAMPLE["stratum"].mask(alone, 77))).to_frame()


@every()
def test_an_infinite_outcome_is_refused(estimator):
    with pytest.raises(sv.SurveyError, match="infinite"):
        run(estimator, SAMPLE.assign(y=SAMPLE["y"].mask(SAMPLE.index == 0, np.inf)))


@every()
def test_domains_may_be_a_column_name_or_a_list(estimator):
    expected = run(estimator)
    for domain in ("domain", ["domain"]):
        pd.testing.assert_series_equal(sv.coef(run(estimator, domain=domain)), sv.coef(expected))
