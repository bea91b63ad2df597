"""The kernels of ranking and quantiles, against NumPy and plain definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pysvydomain.groups import Groups
from pysvydomain.variance.quantiles import RULES, Distributions
from pysvydomain.variance.ranking import Ranking

NUMPY_METHODS = {
    "math": "inverted_cdf",
    "school": "averaged_inverted_cdf",
    "hf1": "inverted_cdf",
    "hf2": "averaged_inverted_cdf",
    "hf4": "interpolated_inverted_cdf",
    "hf5": "hazen",
    "hf6": "weibull",
    "hf7": "linear",
    "hf8": "median_unbiased",
    "hf9": "normal_unbiased",
}
SAMPLES = {
    "signs": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.choice([-0.0, 0.0, 1.0, -2.0], n),
    "close": lambda rng, n: np.r_[1e300, -1e300, 1 + rng.integers(0, 50, n - 2) * 2e-16],
    "constant": lambda rng, n: np.full(n, 3.0),
}


def quantiles(y, w, p, rule):
    found = Distributions.of(np.array(y, float), np.array(w, float), Groups.single(len(y)))
    return found.quantiles(np.array(p)[:, None], rule)[:, 0]


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("lowest", [-1, 0])
def test_ranking_is_a_stable_sort(kind, lowest):
    rng = np.random.default_rng(1)
    y, codes = SAMPLES[kind](rng, 3_000), rng.integers(lowest, 20, 3_000)
    expected = np.lexsort((y, codes))[(codes < 0).sum() :]
    ranking = Ranking.of(y, Groups(codes, 22))
    assert_array_equal(ranking.order, expected)
    assert_array_equal(ranking.values, y[expected])


@pytest.mark.parametrize("rule", NUMPY_METHODS)
def test_equal_weights_give_the_unweighted_quantiles_in_each_domain(rule):
    rng = np.random.default_rng(2)
    codes = rng.permutation(np.repeat([0, 1, 3, 4, 5], [1, 2, 8, 40, 33]))
    y, p = rng.normal(size=len(codes)).round(1), np.arange(17) / 16
    found = Distributions.of(y, 0.1 + codes / 3, Groups(codes, 7)).quantiles(p[:, None], rule)
    assert np.isnan(found[:, [2, 6]]).all()
    for d in np.unique(codes):
        expected = np.quantile(y[codes == d], p, method=NUMPY_METHODS[rule])
        assert_allclose(found[:, d], expected, atol=1e-12)


def test_rounding_never_moves_a_median_that_is_exactly_a_half():
    rng = np.random.default_rng(3)
    sizes = 2 * rng.integers(1, 60, 2_000)
    codes = np.repeat(np.arange(2_000), sizes)
    y = np.arange(len(codes)) - np.repeat(np.cumsum(sizes) - sizes, sizes) + 1.0
    found = Distributions.of(y, rng.lognormal(0, 5, 2_000)[codes], Groups(codes, 2_000))
    assert_array_equal(found.quantiles(0.5), sizes / 2)
    assert_array_equal(found.quantiles(0.5, "school"), sizes / 2 + 0.5)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_rises_within_the_range_whatever_the_scale_and_sign_of_weights(rule):
    rng = np.random.default_rng(4)
    y, p = rng.uniform(10, 20, 30), np.r_[0, 1e-9, np.linspace(0.001, 1, 200)]
    for w in (rng.uniform(1, 9, 30), rng.uniform(-2, 9, 30)):
        found = quantiles(y, w, p, rule)
        assert y.min() <= found.min() and found.max() <= y.max()
        assert (np.diff(found) >= 0).all()
        assert_allclose(quantiles(y, 1e4 * w, p, rule), found)


def test_negative_weights_take_the_last_crossing():
    # The distribution function is 0.6, 0.4, 0.7, 1.
    assert quantiles([1, 2, 3, 4], [6, -2, 3, 3], [0.3, 0.5], "math").tolist() == [1, 3]


def test_discrete_rules_by_hand():
    assert quantiles([1, 2, 2, 3, 4, 5, 6, 7], [1] * 8, np.arange(1, 8) / 8, "hf3").tolist() == [
        2, 2, 2, 4, 4, 6, 6,
    ]  # fmt: skip
    # With weights scaled to mean one, the positions are 0.18, 0.38, 0.54 and 0.74.
    p = [0.1, 0.37, 0.38, 0.53, 0.55, 0.75]
    assert quantiles([1, 2, 3, 4], [2, 3, 1, 4], p, "shahvaish").tolist() == [1, 1, 2, 2, 3, 4]


def test_distribution_function_and_domains_without_a_positive_size():
    rng = np.random.default_rng(5)
    codes, y = rng.integers(0, 4, 200), rng.integers(0, 9, 200).astype(float)
    w = rng.uniform(1, 5, 200) * np.where(codes == 1, -1, 1) * (rng.random(200) > 0.1)
    at = np.array([-1, 0, 3.5, 4, 8])
    found = Distributions.of(y, w, Groups(codes, 4))
    assert np.isnan(found.cdf(4.0)[1]) and np.isnan(found.quantiles(0.5)[1])
    for d in (0, 2, 3):
        expected = [np.average(y[codes == d] <= t, weights=w[codes == d]) for t in at]
        assert_allclose(found.cdf(at[:, None])[:, d], expected, atol=1e-14)
