import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysvydomain as sv
from pysvydomain.domain.intervals import publishing
from pysvydomain.domain.intervals.parts import Parts
from pysvydomain.groups import Groups
from pysvydomain.variance.moderated import Spread
from tests.common import world

POPULATION, SAMPLE = world.make()
DESIGN = world.clustered(SAMPLE)
KNOWN = {"domain": "~domain", "population": POPULATION}
LIMITS = ["ci_low", "ci_high"]
MODELS = [sv.svydomain_greg, sv.svydomain_synthetic, sv.svydomain_composite, sv.svydomain_calibrate]


def planned(*samples, **design):
    """Each sample is a domain and a stratum."""
    d = np.repeat(np.arange(len(samples)), [len(each) for each in samples])
    data = pd.DataFrame({"d": d, "y": np.concatenate(samples), "w": 10.0})
    return sv.svydesign(ids="~1", strata="~d", weights="~w", data=data, **design)


def means(design):
    return sv.svydomain_hajek("~y", design, "~d", statistic="mean")


def even(n, sd):
    """Values with no skewness, and this standard deviation."""
    steps = np.linspace(-1, 1, n)
    return 50 + sd * steps / steps.std(ddof=1)


def test_a_lone_symmetric_domain_has_students_interval():
    found = means(planned(even(7, 3))).confint(level=0.9)
    assert_allclose(found.iloc[0], stats.t.interval(0.9, 6, 50, 3 / np.sqrt(7)))


def test_variances_are_raised_towards_the_pool_and_never_lowered():
    n, sd = np.array([3, 8, 30]), np.array([1.0, 4.0, 3.0])
    found = means(planned(*map(even, n, sd))).to_frame()
    df = n - 1
    pooled = np.average(sd**2, weights=df / (df + 8))
    variance = np.maximum(sd**2, (df * sd**2 + 6 * pooled) / (df + 6)) / n
    assert_allclose(found["se"], sd / np.sqrt(n))
    assert_allclose(found["df"], df + 6)
    assert_allclose(found["ci_high"] - 50, stats.t.ppf(0.975, df + 6) * np.sqrt(variance))


def test_a_domain_of_small_values_borrows_no_more_than_its_own_variance_allows():
    found = means(planned(even(10, 1), even(10, 1e4))).to_frame()
    variance = (9 + 6 * 9 / stats.chi2.ppf(0.001, 9)) / 15 / 10
    assert_allclose(found["ci_high"][0] - 50, stats.t.ppf(0.975, 15) * np.sqrt(variance))


def test_a_domain_whose_weights_fall_short_of_its_size_gets_the_variance_of_the_rest():
    design = planned(even(4, 2), even(20, 2))
    sizes = pd.DataFrame({"d": [0, 1], "N": [80, 160]})
    found = sv.svydomain_ht("~y", design, "~d", totals=sizes).to_frame()
    factors = stats.t.ppf(0.975, [10, 22]) * np.sqrt([1 + 0.6 * (80 / 40 - 1), 1])
    assert_allclose(found["ci_high"] - found["estimate"], factors * found["se"])


def test_moments_are_those_of_the_dense_residual_matrix():
    rng = np.random.default_rng(1)
    w, d = rng.uniform(1, 9, 400), np.repeat([0, 1], [6, 394])
    design = sv.svydesign(ids="~1", weights="~w", data=pd.DataFrame({"w": w}))
    values = w * rng.normal(size=400)
    found = Parts.of(Groups(d, 2), design).moments(values, np.ones(2), 1, np.zeros(2))
    own = w[:6]
    residuals = np.diag(own) @ (np.eye(6) - np.outer(np.ones(6), own / own.sum()))
    kept = np.trace(residuals @ residuals.T) / (own @ own)
    deviations = np.where(d == 0, values, 0) - values[:6].sum() / 400
    assert_allclose(found.scale[0], own @ own)
    assert_allclose(found.retained[0], kept * 400 / 399)
    assert_allclose(found.df[0], kept * (own @ own) ** 2 / (own**4).sum())
    assert_allclose(found.third[0], (deviations**3).sum())


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_power_of_the_weights_is_found(power):
    rng = np.random.default_rng(2)
    w = np.exp(rng.uniform(0, 4, 500))
    parts = Parts.of(
        Groups.single(500), sv.svydesign(ids="~1", weights="~w", data=pd.DataFrame({"w": w}))
    )
    found = parts.moments(w ** (power / 2) * rng.normal(size=500), np.ones(1), 0, np.zeros(1))
    assert_allclose(found.scale, (w**power).sum())


def test_skewed_limits_solve_the_score_equation():
    spread = Spread(*np.array([[4.0], [9.0], [0.4], [np.nan], [np.nan]]))
    errors = spread.limits(np.array([10.0]), 0.8)[0] - 10
    assert errors[0] < 0 < errors[1]
    assert_allclose(errors**2, stats.t.ppf(0.9, 9) ** 2 * (4 + 0.6 * 0.4 * 2 * errors))


def test_the_interval_leans_towards_the_long_tail_and_turns_with_the_outcome():
    found = sv.svydomain_hajek("~I(x^3) + I(5 - 2 * x^3)", DESIGN, "~domain", statistic="mean")
    (low, high), (turned_low, turned_high) = (
        found.confint().to_numpy().reshape(2, 4, 2).swapaxes(1, 2)
    )
    estimates = found.coef().to_numpy()[:4]
    assert (high - estimates > 1.05 * (estimates - low)).all()
    assert_allclose([turned_low, turned_high], [5 - 2 * high, 5 - 2 * low])


def test_a_share_has_wilsons_interval():
    limits = means(planned(1.0 * (np.arange(20) < 3))).confint().iloc[0].to_numpy()
    assert limits[0] < 0.15 < limits[1]
    assert_allclose((limits - 0.15) ** 2, stats.t.ppf(0.975, 19) ** 2 * limits * (1 - limits) / 19)


@pytest.mark.filterwarnings("ignore::pysvydomain.SurveyWarning")
@pytest.mark.parametrize("estimator", [sv.svydomain_ht, *MODELS[:3], sv.svydomain_split])
def test_shares_and_counts_stay_in_range(estimator):
    schools, sample = sv.datasets.load("apipop"), sv.datasets.load("apistrat")
    design = sv.svydesign(ids="~1", strata="~stype", weights="~pw", data=sample)
    formula = "~{}" if estimator is sv.svydomain_ht else "{} ~ meals"
    arguments = (formula.format("as.numeric(awards == 'Yes')"), design, "~cname")
    counts = estimator(*arguments, population=schools)
    shares = estimator(*arguments, population=schools, statistic="mean").to_frame()
    limits = shares.loc[shares["n"] > 1, LIMITS]
    assert ((limits >= 0) & (limits <= 1)).all(axis=None)
    assert (limits["ci_low"] < limits["ci_high"]).all()
    assert counts.confint(level=0.999, method="normal").min(axis=None) < 0
    assert counts.confint(level=0.999).min(axis=None) >= 0
    assert_allclose(
        counts.confint()[(shares["n"] > 1).to_numpy()], limits.mul(shares["N"], axis=0).dropna()
    )


def test_the_hajek_correction_keeps_a_wrong_domain_size_out_of_the_interval():
    # Corrected, the estimate of a mean does not depend on N, and neither may its limits.
    means = POPULATION.groupby("domain").agg(N=("x", "size"), x=("x", "mean"))
    options = {"statistic": "mean", "correction": "hajek"}
    limits = [
        sv.svydomain_greg("y ~ x", DESIGN, "~domain", means=table, **options).confint()
        for table in (means, means.assign(N=means["N"] * [0.5, 1.5, 1, 1]))
    ]
    assert_allclose(*limits)


def test_notes_and_df_describe_the_interval_that_is_shown():
    sample = sv.datasets.load("apistrat")
    design = sv.svydesign(ids="~1", strata="~stype", weights="~pw", data=sample)
    found = sv.svydomain_hajek("~api00", design, "~cname", statistic="mean")
    frame = found.to_frame().set_index("cname")
    assert frame.loc["Marin", ["df", "n", "note"]].tolist() == [7, 2, ""]
    assert frame.loc["Marin", LIMITS].notna().all()
    assert frame.loc["Butte", LIMITS].isna().all() and "no interval" in frame.loc["Butte", "note"]
    theirs = sv.svyby("~api00", "~cname", design, sv.svymean)
    assert_allclose(found.confint(method="t"), theirs.to_frame()[LIMITS])
    assert_allclose(found.confint(method="normal"), theirs.confint())


def test_no_events_give_the_one_sided_interval_of_the_domains_own_size():
    found = means(planned(np.zeros(10), np.arange(40.0) % 2)).to_frame()
    assert_allclose(found.loc[0, LIMITS].astype(float), [0, stats.beta.ppf(0.975, 1, 10)])


def test_a_count_that_equals_the_size_by_chance_is_not_taken_for_all_events():
    sizes = pd.DataFrame({"d": [0, 1], "N": [20, 60]})
    design = planned(np.array([1.0, 1, 0]), np.arange(6.0) % 2)
    found = sv.svydomain_ht("~y", design, "~d", totals=sizes).to_frame()
    assert found.loc[0, ["estimate", "note"]].tolist() == [20, ""]


def test_a_census_domain_borrows_nothing():
    data = planned(even(4, 1), even(9, 5)).data.assign(N=[4] * 4 + [90] * 9)
    found = means(sv.svydesign(ids="~1", strata="~d", fpc="~N", data=data)).confint()
    assert_allclose(found.iloc[0], 50)
    assert found.iloc[1, 0] < 47


@pytest.mark.parametrize("kind", world.DESIGNS)
@pytest.mark.parametrize("estimator", MODELS)
def test_intervals_grow_with_the_level_and_are_wider_than_the_normal_one(estimator, kind):
    found = estimator("y ~ x", world.DESIGNS[kind](SAMPLE), **KNOWN)
    inner, outer = (found.confint(level=level).to_numpy() for level in (0.5, 0.99))
    assert (
        np.diff([outer[:, 0], inner[:, 0], found.coef(), inner[:, 1], outer[:, 1]], axis=0) > 0
    ).all()
    assert (np.diff(outer) > np.diff(found.confint(level=0.99, method="normal"))).all()
    assert_allclose(found.to_frame(0.99)[LIMITS], outer)


def test_a_composite_with_all_its_weight_on_the_greg_has_the_gregs_interval():
    blend = sv.svydomain_composite("cbind(y, binary) ~ x", DESIGN, **KNOWN, weight=1)
    assert_allclose(
        blend.confint(), sv.svydomain_greg("cbind(y, binary) ~ x", DESIGN, **KNOWN).confint()
    )


def test_weight_splitting_allows_for_twice_the_squared_bias():
    found = sv.svydomain_split("y ~ x", DESIGN, **KNOWN, alpha=0.8)
    frame, mse = found.to_frame(), found.mse
    assert (mse["squared_bias"] > 0.1 * mse["variance"]).all()
    margins = stats.t.ppf(0.975, frame["df"]) * np.sqrt(mse["mse"] + mse["squared_bias"])
    assert_allclose(frame["ci_high"] - frame["estimate"], margins)


def test_benchmarking_moves_the_interval_and_stretches_it_with_the_standard_error():
    before = sv.svydomain_ht("~y", DESIGN, "~domain")
    after = sv.svydomain_benchmark(before, 1.05 * before.coef().sum(), statistic="total")
    steps = [r.confint().sub(r.coef(), axis=0).div(r.SE(), axis=0) for r in (before, after)]
    assert_allclose(*steps)


def test_estimates_and_standard_errors_do_not_wait_for_the_intervals(monkeypatch):
    monkeypatch.setattr(publishing, "Parts", None)
    found = sv.svydomain_greg("y ~ x", DESIGN, **KNOWN)
    assert (found.SE() < found.coef()).all()
    with pytest.raises(AttributeError):
        found.confint()


@pytest.mark.slow
def test_coverage_and_width_in_the_counties_of_the_schools():
    schools = sv.datasets.load("apipop").dropna(subset=["enroll"])
    schools = schools[["cnum", "api.stu", "enroll"]]
    known = schools.groupby("cnum", as_index=False)["enroll"].agg(N="size", enroll="sum")

    def both(design):
        found = sv.svydomain_greg(
            "api.stu ~ enroll", design, "~cnum", totals=known, statistic="mean"
        )
        low, high = found.confint(method="normal").to_numpy().T
        return [found, found.to_frame().assign(ci_low=low, ci_high=high)]

    study = sv.svydomain_simulate(
        schools,
        sv.SamplingPlan(400),
        {("default", "normal"): both},
        domain="~cnum",
        truth="~api.stu",
        statistic="mean",
        samples=1500,
        seed=11,
    )
    table = study.by_size(size="realized").set_index(["estimator", "size"])
    classes = ["2–4", "5–9", "10–29", "30+"]
    ours, normal = (table.loc[name].loc[classes] for name in ("default", "normal"))
    assert (ours["no_interval"] == 0).all()
    assert (ours["coverage"] >= 0.93).all() and ours["coverage"]["30+"] <= 0.975
    assert (normal["coverage"][:2] < 0.85).all()
    assert (ours["width"] <= 1.5 * normal["width"])[1:].all()
