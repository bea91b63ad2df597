"""Generated replicates, against textbook formulas and identities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysvydomain as sv

RANDOM = ["bootstrap", "subbootstrap", "mrbbootstrap", "delete-a-group"]
KINDS = ["JKn", "Berger-Skinner", "successive-difference", *RANDOM]


def sample(sizes=(2, 3, 7, 4), rows=3, seed=1):
    rng = np.random.default_rng(seed)
    h = np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame({"h": h, "id": range(len(h)), "N": np.take(sizes, h) * (h + 3) // 2})
    data["p"] = rng.uniform(0.1, 0.8, len(h))
    data = data.loc[data.index.repeat(rows)].reset_index(drop=True)
    n = len(data)
    draws = {"w": rng.uniform(2, 9, n), "y": rng.normal(9, 4, n), "g": rng.integers(0, 7, n)}
    return data.assign(unit=range(n), M=rows + 4, **draws)


def design(data=None, **options):
    options = {"ids": "~id", "strata": "~h", "weights": "~w"} | options
    return sv.svydesign(data=sample() if data is None else data, **options)


def convert(plain, kind, **options):
    return sv.as_svrepdesign(plain, kind, **options, **({"seed": 3} if kind in RANDOM else {}))


def variances(replicated, estimator=sv.svytotal):
    """The linearized variance and the replicate one."""
    return estimator("~y", replicated).variances.iloc[0].to_numpy()


def test_jackknife_by_hand():
    data = sample()
    total = 0.0
    for (h, cluster), _ in data.groupby(["h", "id"]):
        n = data.loc[data["h"] == h, "id"].nunique()
        w = data["w"] * np.where(data["h"] == h, n / (n - 1), 1) * (data["id"] != cluster)
        change = np.average(data["y"], weights=w) - np.average(data["y"], weights=data["w"])
        total += (1 - n / data.loc[data["h"] == h, "N"].max()) * (n - 1) / n * change**2
    replicated = sv.as_svrepdesign(design(fpc="~N"), mse=True)
    assert_allclose(variances(replicated, sv.svymean)[1], total)


@pytest.mark.parametrize(
    ("kind", "sizes", "options"),
    [
        ("JK1", (9,), {}),
        ("JKn", (9,), {}),
        ("JKn", (2, 3, 7), {}),
        ("BRR", (2,) * 26, {}),
        ("Fay", (2,) * 33, {"fay_rho": 0.5}),
        ("successive-difference", (2,) * 9, {}),
        ("delete-a-group", (2, 3, 7), {"replicates": 12}),
        ("delete-a-group", (8,), {}),
        ("Berger-Skinner", (2,) * 5, {}),
    ],
)
def test_a_total_has_exactly_the_linearized_variance(kind, sizes, options):
    plain = design(sample(sizes), fpc=None if kind in ("BRR", "Fay") else "~N")
    assert_allclose(*variances(convert(plain, kind, **options)))


@pytest.mark.parametrize("kind", RANDOM[:3])
@pytest.mark.parametrize("rule", ["fail", "remove", "average"])
def test_bootstraps_converge_to_the_linearized_variance(kind, rule):
    data = sample((2, 3, 7, 4) if rule == "fail" else (2, 1, 7, 1))
    replicated = convert(
        design(data.assign(N=data["N"] + 1), fpc="~N", lonely_psu=rule), kind, replicates=20_000
    )
    assert_allclose(*variances(replicated), rtol=0.03)
    assert replicated.replication.weights.factors.min() >= 0


@pytest.mark.parametrize("kind", [*RANDOM, "successive-difference"])
def test_a_lonely_cluster_is_measured_against_zero(kind):
    data = sample((30, 1))
    data["y"] *= data["h"]
    options = {"replicates": 31} if kind == "delete-a-group" else {"replicates": 512}
    replicated = convert(design(data, lonely_psu="adjust"), kind, **options)
    assert_allclose(variances(replicated)[1], (data["w"] @ data["y"]) ** 2, rtol=0.1)


def test_bootstrap_factors_are_counts_of_draws():
    plain = design(sample((5, 5), rows=1))
    for kind, draws in [("bootstrap", 5), ("subbootstrap", 4)]:
        counts = sv.weights(convert(plain, kind)) * draws / 5
        assert counts.shape == (10, 50)
        assert_allclose(counts, counts.round(), atol=1e-12)
        assert_allclose(counts.groupby(plain.data["h"]).sum(), draws)


def test_multistage_bootstrap_includes_the_later_stages():
    data = sample((4, 3, 2), rows=6).assign(part=lambda d: d["unit"] // 3, K=3)
    data["N"] = data["h"].map({0: 5, 1: 3, 2: 4})
    plain = design(data, ids="~id + part + unit", fpc="~N + K + M")
    linearized, replicate = variances(convert(plain, "mrbbootstrap", replicates=20_000))
    assert_allclose(replicate, linearized, rtol=0.03)
    with pytest.warns(sv.SurveyWarning, match="later stages"):
        assert variances(sv.as_svrepdesign(plain))[1] < 0.7 * linearized


def test_successive_differences_by_hand():
    data = sample().sample(frac=1, random_state=1)
    totals = (data["w"] * data["y"]).groupby([data["h"], data["id"]], sort=False).sum()
    expected = sum(
        (1 - len(t) / data.loc[data["h"] == h, "N"].max()) / 2 * ((t - np.roll(t, 1)) ** 2).sum()
        for h, t in totals.groupby("h")
    )
    assert_allclose(
        variances(convert(design(data, fpc="~N"), "successive-difference"))[1], expected
    )


@pytest.mark.parametrize(
    ("kind", "count", "sizes"),
    [("successive-difference", 8, (8, 15, 30)), ("delete-a-group", 5, (2, 4, 10, 25))],
)
def test_unbiased_when_clusters_outnumber_replicates(kind, count, sizes):
    # For independent values of variance one, the expectation is the sum over the unit vectors.
    replicated = convert(design(sample(sizes, rows=1)), kind, replicates=count, mse=True)
    each = sv.svyby("~I(1 / w)", "~unit", replicated, sv.svytotal)
    assert_allclose((sv.SE(each) ** 2).sum(), sum(sizes))


def test_merged_small_strata_are_paired():
    data = sample((1, 1, 1, 1), rows=1)
    t = (data["w"] * data["y"]).to_numpy()
    merged = sv.as_svrepdesign(design(data), "BRR", small="merge")
    assert_allclose(sv.SE(sv.svytotal("~y", merged)) ** 2, (t[0] - t[1]) ** 2 + (t[2] - t[3]) ** 2)


def pps(method, n=20):
    data = sample((n,), rows=1)
    p = data["p"].to_numpy()
    joint = np.outer(p, p) * (1 - np.outer(1 - p, 1 - p) / (1 - p).sum())
    np.fill_diagonal(joint, p)
    methods = {
        "joint": lambda: sv.ppsmat(joint, tolerance=0),
        "poisson": lambda: sv.poisson_sampling(p),
    }
    chosen = methods[method]() if method in methods else method
    return sv.svydesign(ids="~1", fpc="~p", pps=chosen, data=data), p, joint


@pytest.mark.parametrize("method", ["joint", "poisson", "hajek"])
def test_berger_skinner_is_the_formula_of_the_paper(method):
    plain, p, joint = pps(method)
    y, x, n = plain.data["y"].to_numpy(), plain.data["w"].to_numpy(), len(p)
    w = 1 / p / (1 / p).sum()
    left_out = (w @ y - w * y) / (w @ x - w * x)
    pseudo, c = (1 - w) * ((w @ y) / (w @ x) - left_out), n / (n - 1) * (1 - p)
    expected = {
        "joint": pseudo @ (1 - np.outer(p, p) / joint) @ pseudo,
        "poisson": (1 - p) @ pseudo**2,
        "hajek": c @ (pseudo - c @ pseudo / c.sum()) ** 2,
    }[method]
    with pytest.warns(sv.SurveyWarning, match="understates the standard error of a total"):
        replicated = sv.as_svrepdesign(plain, "Berger-Skinner")
    result = pickle.loads(pickle.dumps(sv.svyratio("~y + I(2 * y)", "~w", replicated)))
    assert_allclose(sv.vcov(result), expected * np.array([[1, 2], [2, 4]]))
    assert_allclose(*variances(replicated, sv.svymean))


@pytest.mark.parametrize("method", ["joint", "poisson", "hajek"])
def test_berger_skinner_serves_totals_too_in_a_large_sample(method):
    assert_allclose(*variances(convert(pps(method, 300)[0], "Berger-Skinner")), rtol=0.04)


def test_berger_skinner_with_small_strata():
    plain = design(sample((2, 3, 4) * 20, rows=1), fpc="~p", pps="hajek", weights=None)
    assert_allclose(*variances(convert(plain, "Berger-Skinner"), sv.svymean))


@pytest.mark.parametrize("kind", ["JK1", "Berger-Skinner", "successive-difference", *RANDOM])
def test_a_total_proportional_to_the_probabilities_has_no_variance(kind):
    assert sv.SE(sv.svytotal("~p", convert(pps("brewer", 90)[0], kind))).item() < 1e-10


@pytest.mark.parametrize("kind", RANDOM[:3])
def test_bootstraps_of_a_pps_design(kind):
    assert_allclose(*variances(convert(pps("hajek", 40)[0], kind, replicates=20_000)), rtol=0.04)


@pytest.mark.parametrize("kind", KINDS)
def test_subsets_domains_and_degrees_of_freedom(kind):
    plain = design(fpc="~N")
    replicated = convert(plain, kind)
    table = sv.svyby("~y", "~g", replicated, sv.svytotal).to_frame()
    weights = sv.weights(replicated, "analysis").to_numpy()
    for row in table.itertuples():
        rank = np.linalg.matrix_rank(weights[plain.data["g"] == row.g])
        condition = f"g == {row.g}"
        for part in sv.subset(replicated, condition), convert(sv.subset(plain, condition), kind):
            assert_allclose(sv.SE(sv.svytotal("~y", part)), row.se)
            assert sv.degf(part) == row.df == rank - 1


@pytest.mark.parametrize("kind", KINDS)
def test_an_earlier_calibration_is_redone(kind):
    def calibrated(start):
        return sv.calibrate(start, "~g", [270, 800])

    before, after = convert(calibrated(design()), kind), calibrated(convert(design(), kind))
    assert_allclose(variances(before), variances(after))
    assert_allclose(sv.weights(before, "analysis").T @ before.data["g"], 800)
    rank = np.linalg.matrix_rank(sv.weights(before, "analysis"))
    assert sv.degf(before) == sv.degf(after) == rank - 1
    restored = pickle.loads(pickle.dumps(before))
    assert_array_equal(variances(restored), variances(before))


@pytest.mark.parametrize("kind", RANDOM)
def test_seed(kind):
    first, again, other = (sv.as_svrepdesign(design(), kind, seed=seed) for seed in (1, 1, 2))
    assert sv.weights(first).equals(sv.weights(again))
    assert not sv.weights(first).equals(sv.weights(other))


@pytest.mark.parametrize("kind", KINDS)
def test_a_census_has_no_variance(kind):
    replicated = convert(design(sample((4, 4)).assign(N=4), fpc="~N"), kind)
    assert sv.svymean("~y", replicated).to_frame()["se"].item() < 1e-12
    assert "replicates" in repr(replicated)


def test_a_census_stratum_adds_nothing_to_a_mean_squared_error():
    data = sample((5, 3)).assign(N=lambda d: d["h"].map({0: 24, 1: 3}))
    assert_allclose(*variances(sv.as_svrepdesign(design(data, fpc="~N"), mse=True)))


def test_average_inflates_for_lonely_clusters_but_not_for_a_census():
    data = sample((5, 3, 1, 1)).assign(N=lambda d: d["h"].map({0: 24, 1: 3, 2: 9, 3: 9}))
    removed, averaged = (
        variances(sv.as_svrepdesign(design(data, fpc="~N", lonely_psu=rule)))[1]
        for rule in ("remove", "average")
    )
    assert_allclose(averaged, removed * 10 / 8)


def test_fpc_by_name_by_row_and_in_order_of_appearance():
    data = sample().iloc[::-1]
    sizes = data.groupby("h")["N"].max()
    expected = variances(sv.as_svrepdesign(design(data, fpc="~N")))[1]
    for fpc in (sizes, sizes.to_dict(), sizes.tolist()[::-1], data["N"], "~N"):
        assert_allclose(
            variances(sv.as_svrepdesign(design(data), "JKn", 0, fpc, "population"))[1], expected
        )


def test_hadamard_rows_are_orthogonal():
    for n in range(0, 130, 4):
        signs = 2 * sv.hadamard(n) - 1
        assert len(signs) > n
        assert (signs[0] == 1).all()
        assert_array_equal(signs @ signs.T, len(signs) * np.eye(len(signs)))


def test_half_samples_warn_of_what_they_overstate():
    with pytest.warns(sv.SurveyWarning, match="finite population correction"):
        sv.as_svrepdesign(design(sample((2, 2)), fpc="~N"), "BRR")
    with pytest.warns(sv.SurveyWarning, match="more clusters in one half"):
        sv.as_svrepdesign(design(), "BRR", large="merge")


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ((2, 2), {"type": "JK1"}, "ignores strata"),
        ((2, 2), {"type": "JK"}, "mrbbootstrap"),
        ((2, 2), {"replicates": 9}, "takes no replicates="),
        ((2, 2), {"type": "BRR", "seed": 1}, "takes no seed="),
        ((2, 2), {"fay_rho": 0.3}, "takes no fay_rho="),
        ((2, 2), {"large": "merge"}, "takes no large="),
        ((2, 2), {"type": "Fay", "fay_rho": 1}, "less than 1"),
        ((2, 2), {"type": "bootstrap", "replicates": 1}, "at least 2"),
        ((2, 2), {"type": "bootstrap", "seed": "a"}, "seed= must"),
        ((2, 2), {"type": "delete-a-group", "replicates": 5}, "can't fill"),
        ((2, 2), {"type": "successive-difference", "replicates": 50}, "next is 56"),
        ((2, 2), {"type": "Berger-Skinner", "mse": False}, "centres at the estimate"),
        ((2, 2), {"type": "BRR", "hadamard_matrix": np.eye(8)}, "half of the columns"),
        ((2, 6), {"type": "BRR", "hadamard_matrix": sv.hadamard(3)}, "at least 5"),
        ((2, 2), {"fpc": 9}, "fpctype="),
        ((2, 2), {"fpc": 1, "fpctype": "population"}, "between 0 and 1"),
        ((2, 2), {"fpc": "~w", "fpctype": "population"}, "varies within"),
        ((2, 2), {"fpc": {0: 9, 5: 9}, "fpctype": "population"}, "the strata are"),
        ((2, 3), {"type": "BRR"}, "odd number.*'h' = 1.*large=\"merge\""),
        ((2, 4), {"type": "BRR", "large": "fail"}, "has more"),
        ((2, 1), {"type": "BRR"}, 'small="merge"'),
        ((2, 1), {"type": "BRR", "small": "merge"}, "no other such stratum"),
        *(((2, 1), {"type": kind}, "one sampled cluster") for kind in KINDS),
    ],
)
def test_refusals(sizes, options, message):
    with pytest.raises(sv.SurveyError, match=message):
        sv.as_svrepdesign(design(sample(sizes)), **options)


def test_designs_whose_variance_replicates_would_miss():
    for method in ("joint", "poisson"):
        with pytest.raises(sv.DesignError, match="Berger-Skinner"):
            sv.as_svrepdesign(pps(method)[0])
    phases = sv.twophase(id=["~1", "~1"], subset="~I(g > 2)", data=sample())
    with pytest.raises(sv.DesignError, match="first phase"):
        sv.as_svrepdesign(phases, "Berger-Skinner")
    with pytest.raises(sv.DesignError, match="already"):
        sv.as_svrepdesign(sv.as_svrepdesign(design()))
