"""Identities that adjusted designs satisfy, their reports, and their refusals."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from pysvydomain.weighting import steps
from tests.common import world

MODEL = "~stype + api99"
TOTALS = {"(Intercept)": 6194, "stypeH": 755, "stypeM": 1018, "api99": 3914069}
TYPES = {"E": 4421, "H": 755, "M": 1018}
AWARDS = {"No": 2027, "Yes": 4167}


def chain(design):
    design = sv.rake(design, ["~stype", "~awards"], [TYPES, AWARDS], {"epsilon": 1e-9, "maxit": 99})
    design = sv.postStratify(design, "~awards", AWARDS)
    return sv.calibrate(design, MODEL, TOTALS, calfun="raking", epsilon=1e-12)


@pytest.mark.parametrize("kind", world.DESIGNS)
def test_a_calibrated_total_is_exact_on_every_design(kind):
    population, sample = world.make()
    design = sv.calibrate(world.DESIGNS[kind](sample), "~x + z + group", population)
    # In R's order of chained steps, only the variables of the first have no variance.
    variables = ["z"] if kind == "calibrated" else ["x", "z"]
    result = sv.svytotal(variables, design)
    assert_allclose(sv.coef(result), population[variables].sum())
    assert (result.variances.to_numpy() >= 0).all()
    if kind != "calibrated":
        assert_allclose(np.sqrt(result.variances), 0, atol=1e-7)


@pytest.mark.parametrize("form", ["HT", "YG"])
def test_joint_probabilities_allow_for_calibration(apisrs, form):
    joint = np.full((200, 200), 200 * 199 / 6194 / 6193)
    np.fill_diagonal(joint, 200 / 6194)
    data = apisrs.assign(p=200 / 6194)
    designs = (
        sv.svydesign(ids="~1", fpc="~p", pps=sv.ppsmat(joint), variance=form, data=data),
        sv.svydesign(ids="~1", fpc="~p", data=data),
    )
    calibrated = (sv.calibrate(design, MODEL, TOTALS) for design in designs)
    assert_allclose(*(sv.SE(sv.svyby("~api00", "~awards", d, sv.svytotal)) for d in calibrated))


def test_replicates_may_come_before_or_after(one_stage, monkeypatch):
    first, last = chain(sv.as_svrepdesign(one_stage)), sv.as_svrepdesign(chain(one_stage))
    monkeypatch.setattr(steps, "MOST_STORED", 0)
    unstored = pickle.loads(pickle.dumps(chain(sv.as_svrepdesign(one_stage))))
    assert isinstance(unstored.replication.weights, steps.Reweighted)
    expected = sv.svyby("~api00 + ell", "~sch.wide", first, sv.svymean).variances
    for design in (last, unstored):
        assert_allclose(
            sv.svyby("~api00 + ell", "~sch.wide", design, sv.svymean).variances, expected
        )
        assert_allclose(one_stage.data["api99"] @ sv.weights(design, "analysis"), 3914069)


def test_a_replicate_that_loses_a_cell_is_reported(one_stage):
    design = sv.update(sv.as_svrepdesign(one_stage), rare="dnum == 61")
    counts = {False: 6000, True: 194}
    for adjust in (
        lambda: sv.postStratify(design, "~rare", counts),
        lambda: sv.calibrate(design, "~rare", {"rare": counts}, calfun="raking"),
        lambda: sv.rake(design, ["~rare"], [counts]),
    ):
        with pytest.warns(sv.SurveyWarning, match="In 1 of 15 replicates"):
            assert np.isfinite(sv.weights(adjust(), "analysis")).all(axis=None)


@pytest.mark.parametrize("calfun", ["linear", "raking", "logit"])
def test_instruments_against_numerical_derivatives(apistrat, calfun):
    """The influence of a row is the estimate's derivative with respect to its log weight."""
    data = apistrat.iloc[::5]

    def total(weights):
        design = sv.svydesign(ids="~1", weights=weights, data=data)
        options = {
            "calfun": calfun,
            "bounds": [0.5, 20] if calfun == "logit" else [-np.inf, np.inf],
        }
        design = sv.calibrate(
            design, "~api99", [6194, 3.9e6], instruments="~meals", epsilon=1e-13, **options
        )
        return sv.svytotal("~api00", design)

    start = data["pw"].to_numpy() * 4
    base = total(start)
    moved = [sv.coef(total(start * (1 + 1e-5 * unit))).iloc[0] for unit in np.eye(len(data))]
    influence = (np.array(moved) - sv.coef(base).iloc[0]) / 1e-5
    assert_allclose(sv.SE(base) ** 2, len(data) * influence.var(ddof=1), rtol=1e-4)


def test_one_g_for_each_cluster_meets_the_totals_with_unequal_weights(one_stage):
    design = sv.as_svrepdesign(one_stage)
    for units in ({"aggregate_stage": 1}, {"aggregate_index": "~I(snum %% 30)"}):
        calibrated = sv.calibrate(design, MODEL, TOTALS, **units)
        assert_allclose(sv.coef(sv.svytotal(MODEL, calibrated)), [4421, 755, 1018, 3914069])
        assert_allclose(sv.SE(sv.svytotal(MODEL, calibrated)), 0, atol=1e-6)
    g = sv.weights(calibrated, "sampling") / sv.weights(one_stage)
    assert_allclose(g.groupby(one_stage.data["snum"] % 30).std(ddof=0), 0, atol=1e-12)


def test_an_outlier_with_weight_zero_takes_no_part(one_stage):
    data = one_stage.data
    extra = data.iloc[[0, 1]].assign(w=0.0, api99=[1e12, np.nan], api00=1e12, awards=["No", None])
    padded = sv.svydesign(ids="~dnum", weights="~w", fpc="~fpc", data=pd.concat([data, extra]))
    results = [
        sv.svymean("~api00", sv.trimWeights(chain(d), 50, 25)).to_frame()
        for d in (padded, one_stage)
    ]
    pd.testing.assert_frame_equal(*results, rtol=1e-9)


def test_weights_calibrated_to_zero_leave_the_totals_exact(two_stage):
    design = sv.calibrate(two_stage, "~api99", [6194, 3.1e6], bounds=[0, np.inf])
    assert (sv.weights(design) == 0).any()
    assert sv.SE(sv.svytotal("~api99", design)).iloc[0] < 1e-6


def test_units_of_measure_do_not_matter(one_stage):
    expected = sv.calibrate(one_stage, "~api99", [6194, 3914069])
    for formula, total in (
        ("~I(api99 + 1e7)", 3914069 + 6194e7),
        ("~I(api99 / 1e15)", 3914069e-15),
    ):
        design = sv.calibrate(one_stage, formula, [6194, total])
        assert_allclose(*(sv.SE(sv.svymean("~api00", d)) for d in (design, expected)), rtol=1e-8)
    plain = sv.weights(sv.calibrate(one_stage, MODEL, TOTALS, calfun="raking", epsilon=1e-10))
    for scale in (1e-12, 1e6):
        totals = pd.Series(TOTALS) * scale
        design = sv.calibrate(one_stage, MODEL, totals, calfun="raking", epsilon=1e-10)
        assert_allclose(sv.weights(design), plain * scale, rtol=1e-7)


def test_bounds_that_no_weights_meet(one_stage):
    for calfun in ("linear", "raking", "logit"):
        with pytest.raises(sv.ConvergenceError, match="'stypeH' reaches .* for 755.*Widen"):
            sv.calibrate(one_stage, MODEL, TOTALS, bounds=[0.9, 1.1], calfun=calfun)
    with pytest.warns(sv.SurveyWarning, match="misses its targets: 'stypeH'"):
        forced = sv.calibrate(one_stage, MODEL, TOTALS, bounds=[0.9, 1.1], force=True)
    assert (sv.weights(forced) / sv.weights(one_stage)).between(0.9 - 1e-12, 1.1 + 1e-12).all()
    assert "for 'stypeH'" in str(forced)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calfun": "rake"}, "Did you mean 'raking'"),
        ({"calfun": "logit"}, "finite bounds"),
        ({"calfun": "logit", "bounds": [1.1, 2]}, "both sides"),
        ({"bounds": [2, 1]}, "lower bound"),
        ({"bounds": 2}, r"\[lower, upper\]"),
        ({"bounds": [[0, 1], 2]}, "183 rows"),
        ({"bounds_const": True}, "needs bounds="),
        ({"bounds": [9, 90], "bounds_const": True, "aggregate_stage": 1}, "same for all its rows"),
        ({"trim": [5, 6]}, "outside trim="),
        ({"variance": [1, 2]}, "a coefficient for each"),
        ({"variance": "~ell"}, "not positive in"),
        ({"aggregate_stage": 2}, "has 1 stage"),
        ({"stage": 1}, "further stage"),
        ({"phase": 2}, "twophase"),
        ({"instruments": "~meals"}, "one column for each"),
        ({"instruments": "~stype + I(0 * meals)"}, "more strongly related"),
        ({"instruments": "~stype + avg.ed"}, "'avg.ed' is missing in 26 rows"),
        ({"epsilon": 0}, "positive"),
        ({"maxit": 0}, "at least 1"),
    ],
)
def test_bad_options(one_stage, options, message):
    with pytest.raises(sv.SurveyError, match=message):
        sv.calibrate(one_stage, MODEL, TOTALS, **options)


def test_trimming_keeps_the_sum_of_each_replicate(one_stage):
    design = sv.as_svrepdesign(one_stage)
    strict = sv.trimWeights(design, 40, 30, strict=True)
    before, after = sv.weights(design, "analysis"), sv.weights(strict, "analysis")
    assert_allclose(after.sum(), before.sum())
    assert ((after == 0) == (before == 0)).all(axis=None)
    assert after.max(axis=None) == 40
    assert after[after > 0].min(axis=None) >= 30


def test_replicates_made_after_trimming_resample_the_trimmed_weights(one_stage):
    def bootstrap(design):
        return sv.as_svrepdesign(design, "subbootstrap", replicates=20, seed=1)

    factors = sv.weights(bootstrap(sv.trimWeights(one_stage, 38)), "replication")
    assert_allclose(factors, sv.weights(bootstrap(one_stage), "replication"))
    with pytest.warns(sv.SurveyWarning, match="will be too small"):
        sv.trimWeights(bootstrap(one_stage), 80)


def test_strict_trimming_by_hand():
    design = sv.svydesign(ids="~1", weights="~w", data=pd.DataFrame({"w": [1, 2, 9, 16, 0]}))
    assert_allclose(sv.weights(sv.trimWeights(design, 10)), [3, 4, 11, 10, 0])
    assert_allclose(sv.weights(sv.trimWeights(design, 10, strict=True)), [3.5, 4.5, 10, 10, 0])
    assert_allclose(
        sv.weights(sv.trimWeights(design, 7.5, 3, strict=True)), [6.5, 6.5, 7.5, 7.5, 0]
    )
    with pytest.raises(sv.SurveyError, match="mean weight is 7"):
        sv.trimWeights(design, 5, strict=True)
    with pytest.raises(sv.SurveyError, match="upper limit and then the lower"):
        sv.trimWeights(design, 2, 10)


def test_the_report(one_stage):
    calibrated = sv.calibrate(one_stage, MODEL, TOTALS)
    assert "all targets are met" in str(calibrated)
    design = sv.trimWeights(calibrated, 50)
    w, d = sv.weights(design), sv.weights(one_stage)
    gaps = sv.calibration_gaps(design).set_index("name")
    assert_allclose(gaps.loc["api99", "gap"], w @ one_stage.data["api99"] - 3914069)
    assert_allclose(gaps.loc["(Intercept)", "before"], d.sum())
    text, share = str(design), -gaps.loc["stypeH", "gap"] / 755
    assert f"largest {100 * share:.2g}%, for 'stypeH'" in text
    assert f"{(w / d).min():.4g} to {(w / d).max():.4g}" in text
    assert f"effect {1 + w.var(ddof=0) / w.mean() ** 2:.3f}" in text
    assert text.count("Kish") == 1


def test_thousands_of_cells_stay_sparse():
    rng, rows = np.random.default_rng(1), 10_000
    data = pd.DataFrame({"cell": np.arange(rows) % 4_000, "side": rng.integers(0, 3, rows)})
    data = data.assign(y=rng.normal(size=rows), w=rng.uniform(1, 3, rows))
    population = data.assign(Freq=data["w"] * rng.uniform(0.8, 1.3, rows))
    design = sv.svydesign(ids="~1", weights="~w", data=data)
    control, margins = {"epsilon": 1e-12, "maxit": 99}, ["~cell", "~side"]
    tracemalloc.start()
    designs = [
        sv.postStratify(design, "~cell", population),
        sv.calibrate(design, "~factor(cell)", population),
        sv.calibrate(design, margins, population, calfun="raking", epsilon=1e-11),
        sv.calibrate(
            design, "~factor(cell) + factor(side)", population, calfun="raking", epsilon=1e-11
        ),
        sv.rake(design, margins, population, control),
    ]
    errors = [sv.SE(sv.svyby("~y", "~side", d, sv.svymean)) for d in designs]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6, "a dense 4,000 × 4,000 matrix takes 128 MB"
    assert_allclose(errors[0], errors[1], rtol=1e-8)
    assert_allclose(errors[2], errors[3], rtol=1e-8)
    assert_allclose(sv.weights(designs[2]), sv.weights(designs[4]), rtol=1e-8)
    assert_allclose(
        sv.SE(sv.svymean("~y", pickle.loads(pickle.dumps(designs[2])))),
        sv.SE(sv.svymean("~y", designs[3])),
    )
    with pytest.raises(sv.PopulationError, match="contradict.*'side' to"):
        sv.calibrate(
            design, margins, [population, population.assign(Freq=population["Freq"] * 1.01)]
        )


@pytest.mark.slow
def test_two_phase_variance_by_simulation():
    rng, results = np.random.default_rng(3), []
    x = rng.gamma(9, 1, 20_000)
    population = pd.DataFrame({"x": x, "y": 30 + 2 * x + rng.normal(0, 3, len(x)), "N": len(x)})
    for _ in range(400):
        first = population.sample(300, random_state=rng).assign(two=np.arange(300) < 100)
        design = sv.twophase(id=["~1", "~1"], fpc=["~N", None], subset="~two", data=first)
        total = sv.svytotal("~y", sv.calibrate(design, "~x", phase=2))
        results.append([sv.coef(total).iloc[0], sv.SE(total).iloc[0]])
    estimates, errors = np.transpose(results)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(estimates.std(), rel=0.1)
    assert 0.92 < np.mean(np.abs(estimates - population["y"].sum()) < 1.96 * errors) < 0.98


def test_calibrating_replicates_gives_small_domains_no_more_degrees_of_freedom(apiclus1):
    plain = sv.svydesign(ids="~dnum", weights="~pw", data=apiclus1)
    replicated = sv.as_svrepdesign(plain, "bootstrap", seed=1)
    design = sv.calibrate(replicated, "~stype + api99", [6194, 755, 1018, 3914069])
    result = sv.svydomain_hajek("~api00", design, "~stype", statistic="mean")
    assert result.to_frame()["df"].max() <= sv.degf(plain) < sv.degf(design)
