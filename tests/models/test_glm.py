import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from pysvydomain.errors import SurveyError
from pysvydomain.models import glm
from pysvydomain.models.families import DISTRIBUTIONS, get_family
from pysvydomain.models.glm import fit_glm
from pysvydomain.models.links import LINKS

PAIRS = [(name, link) for name, law in DISTRIBUTIONS.items() for link in law.links]
LOGISTIC = get_family("binomial")
LOG_DENSITIES = {
    "gaussian": lambda y, mu: stats.norm.logpdf(y, mu),
    "binomial": lambda y, mu: stats.bernoulli.logpmf(y, mu),
    "poisson": lambda y, mu: stats.poisson.logpmf(y, mu),
    "Gamma": lambda y, mu: stats.expon.logpdf(y, scale=mu),
    "inverse.gaussian": lambda y, mu: stats.invgauss.logpdf(y, mu),
}


def sample(name, rows=300, seed=1):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.uniform(-1, 1, (rows, 2))])
    mu = np.exp(x @ [1.5, 0.3, -0.2])
    if "binomial" in name:
        y = rng.random(rows) < mu / 12
    else:
        y = rng.poisson(mu) if "poisson" in name else rng.gamma(9, mu / 9)
    return x, y.astype(float), rng.uniform(1, 9, rows), rng.uniform(0, 0.01, rows)


@pytest.mark.parametrize("link", LINKS.values(), ids=list(LINKS))
def test_links_invert_and_differentiate(link):
    mu = np.array([0.1, 0.45, 0.8])
    eta, h = link.predictor(mu), 1e-4
    above, below = link.mean(eta + h), link.mean(eta - h)
    assert_allclose(link.mean(eta), mu)
    assert_allclose(link.slope(eta, mu), (above - below) / (2 * h), rtol=1e-6)
    second = (above - 2 * mu + below) / h**2
    assert_allclose(link.bend(eta, mu) * link.slope(eta, mu), second, atol=1e-6)


@pytest.mark.parametrize(("name", "link"), [pair for pair in PAIRS if pair[0] in LOG_DENSITIES])
def test_fit_maximizes_the_textbook_likelihood(name, link):
    x, y, w, offset = sample(name)
    family, density = get_family(name, link), LOG_DENSITIES[name]
    fit = fit_glm(x, y, w, family, offset=offset)
    steps = 1e-4 * np.diag(np.sqrt(np.diag(fit.inverse_information)))

    def rows(beta):
        return density(y, family.mean(x @ beta + offset))

    changes = np.array([rows(fit.coefficients + h) - rows(fit.coefficients - h) for h in steps])
    assert fit.convergence.converged
    assert_allclose(changes @ w / 2e-4, 0, atol=1e-6)
    assert_allclose(changes.T / 2, fit.score_residuals[:, None] * x @ steps, atol=1e-11)
    assert_allclose(fit.deviance, 2 * w @ (density(y, y) - rows(fit.coefficients)))
    assert_allclose(np.linalg.inv(fit.inverse_information), x.T * fit.working_weights @ x)


@pytest.mark.parametrize(("name", "link"), PAIRS)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scale_of_the_weights_does_not_matter(name, link, scale):
    x, y, w, _ = sample(name)
    fit, scaled = (fit_glm(x, y, w * s, get_family(name, link)) for s in (1, scale))
    assert_allclose(scaled.coefficients, fit.coefficients, rtol=1e-9)
    assert_allclose(scaled.inverse_information * scale, fit.inverse_information, rtol=1e-8)


@pytest.mark.parametrize("name", ["gaussian", "quasipoisson", "Gamma", "inverse.gaussian"])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_of_the_response_do_not_matter(name, scale):
    x, y, w, _ = sample(name)
    fit, scaled = (fit_glm(x, y * s, w, get_family(name)) for s in (1, scale))
    assert scaled.convergence.converged
    assert_allclose(scaled.fitted / scale, fit.fitted, rtol=1e-9)


def test_badly_scaled_columns_give_the_same_fit():
    x, y, w, _ = sample("binomial")
    t = x[:, 1]
    year = 2010 + 10 * t
    plain = fit_glm(np.column_stack([x, t**2, t**3]), y, w, LOGISTIC)
    raw = np.column_stack([x[:, 0], year, 1e-12 * x[:, 2], year**2, year**3])
    assert_allclose(fit_glm(raw, y, w, LOGISTIC).fitted, plain.fitted, rtol=1e-6)


def test_later_collinear_columns_are_dropped():
    x, y, w, _ = sample("binomial")
    wide = np.column_stack([x[:, :2], 3 - 2 * x[:, 1], 0 * y, x[:, 2], x[:, 1] + x[:, 2]])
    fit, plain = fit_glm(wide, y, w, LOGISTIC), fit_glm(x, y, w, LOGISTIC)
    assert fit.aliased.tolist() == [False, False, True, True, False, True]
    assert_allclose(fit.coefficients[~fit.aliased], plain.coefficients)
    assert not fit.coefficients[fit.aliased].any()
    assert fit.basis.estimable(wide).all()
    assert fit.basis.estimable(wide[0] + np.eye(6)[[2, 3]]).tolist() == [False, False]


def test_rows_of_weight_zero_take_no_part():
    x, y, w, offset = sample("poisson")
    family = get_family("poisson")
    rest = fit_glm(x[3:], y[3:], w[3:], family, offset=offset[3:])
    w[:3], y[0], x[1, 1], x[2, 1] = 0, np.nan, np.nan, 1e300
    fit = fit_glm(x, y, w, family, offset=offset)
    assert_allclose(fit.coefficients, rest.coefficients)
    assert_allclose(fit.score_residuals, np.r_[0, 0, 0, rest.score_residuals])
    assert_allclose(fit.fitted[0], rest.predict(x[:1], offset[:1]))


@pytest.mark.parametrize(("name", "link"), PAIRS)
def test_a_negative_weight_cancels_a_positive_one(name, link):
    x, y, w, _ = sample(name)
    family, twice = get_family(name, link), np.r_[0:300, 0:20]
    fit = fit_glm(x[twice], y[twice], np.r_[w, -w[:20]], family)
    assert_allclose(fit.coefficients, fit_glm(x[20:], y[20:], w[20:], family).coefficients, 1e-8)


def test_a_start_saves_steps_and_never_changes_the_answer():
    x, y, w, _ = sample("binomial")
    fit = fit_glm(x, y, w, LOGISTIC)
    assert fit_glm(x, y, w, LOGISTIC, start=fit.coefficients).convergence.iterations == 1
    for start in ([0, 40, -90], [1e6, 0, 0], [np.nan, 0, 0]):
        again = fit_glm(x, y, w, LOGISTIC, start=np.array(start))
        assert_allclose(again.coefficients, fit.coefficients, rtol=1e-9)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
@pytest.mark.parametrize("kind", ["complete", "no events", "only events", "constant"])
def test_separation_is_reported(link, kind):
    x, y, w, _ = sample("binomial")
    cell = np.arange(300) < 7
    if kind in ("complete", "constant"):
        y, cell = (x[:, 1] > 0.2) * float(kind == "complete"), np.ones(300, dtype=bool)
    else:
        y[cell], x = kind == "only events", np.column_stack([x, cell])
    fit = fit_glm(x, y, w, get_family("binomial", link))
    assert fit.convergence.separated and not fit.convergence.converged
    assert_allclose(fit.fitted[cell], y[cell], atol=1e-7)


@pytest.mark.parametrize("name", ["binomial", "poisson"])
@pytest.mark.parametrize("extra", ["common", "missed by the pilot", "separated"])
def test_a_pilot_fit_changes_only_the_number_of_steps(name, extra, monkeypatch):
    x, y, w, offset = sample(name, rows=glm.PILOT_FROM)
    flagged = np.arange(len(y)) % (23 if extra == "missed by the pilot" else 3) == 1
    x, y = np.column_stack([x, flagged]), y * ~flagged if extra == "separated" else y
    warm = fit_glm(x, y, w, get_family(name), offset=offset)
    monkeypatch.setattr(glm, "PILOT_FROM", np.inf)
    cold = fit_glm(x, y, w, get_family(name), offset=offset)
    assert_allclose(warm.fitted, cold.fitted, rtol=1e-10)
    assert warm.convergence.separated == cold.convergence.separated == (extra == "separated")
    if extra != "common":
        assert warm.convergence == cold.convergence
    else:
        assert warm.convergence.iterations < cold.convergence.iterations


def test_a_cell_of_zero_counts_is_separation():
    x, y, w, _ = sample("poisson")
    y[:7] = 0
    fit = fit_glm(np.column_stack([x, np.arange(300) < 7]), y, w, get_family("poisson"))
    rest = fit_glm(x[7:], y[7:], w[7:], get_family("poisson"))
    assert fit.convergence.separated
    assert_allclose(fit.coefficients[:3], rest.coefficients)


@pytest.mark.parametrize("outlier", [1e2, 1e4, 1e6])
def test_an_extreme_covariate_is_not_separation(outlier):
    x, y, w, _ = sample("binomial")
    x[0, 1], y[0] = outlier, 1
    fit = fit_glm(x, y, w, LOGISTIC)
    assert fit.convergence.converged
    assert_allclose(fit.coefficients, fit_glm(x[1:], y[1:], w[1:], LOGISTIC).coefficients, 1e-6)


def test_a_maximum_at_the_edge_of_the_possible_means_is_not_convergence():
    x, _, w, _ = sample("binomial")
    fit = fit_glm(x, 1.0 * (x[:, 1] > -0.5), w, get_family("binomial", "log"))
    assert not fit.convergence.converged
    assert fit.fitted.max() < 1


@pytest.mark.parametrize("beta", [[0, 0, 0], [1e6, 2, 3]])
def test_a_perfect_fit_converges(beta):
    x, _, w, _ = sample("gaussian")
    fit = fit_glm(x, x @ beta, w, get_family("gaussian"))
    assert fit.convergence.converged
    assert_allclose(fit.coefficients, beta, atol=1e-8)


def test_a_model_without_columns_is_its_offset():
    x, y, w, offset = sample("poisson")
    fit = fit_glm(x[:, :0], y, w, get_family("poisson"), offset=offset)
    assert_allclose(fit.fitted, np.exp(offset))


def test_sparse_columns_and_pickling():
    x, y, w, _ = sample("binomial")
    fit = pickle.loads(pickle.dumps(fit_glm(sparse.csr_array(x), y, w, LOGISTIC)))
    assert_allclose(fit.predict(sparse.csr_array(x)), fit_glm(x, y, w, LOGISTIC).fitted)


def test_bad_input_is_refused():
    x, y, w, _ = sample("poisson")
    with pytest.raises(SurveyError, match="from 0 to 1"):
        fit_glm(x, y, w, LOGISTIC)
    with pytest.raises(SurveyError, match="above zero"):
        fit_glm(x, y, w, get_family("Gamma"))
    with pytest.raises(SurveyError, match="no rows are left"):
        fit_glm(x, y, 0 * w, get_family("poisson"))
    with pytest.raises(SurveyError, match="covariate is missing or infinite in 1 row"):
        fit_glm(np.r_[x[1:], [[1, np.inf, 0]]], y, w, get_family("poisson"))
    with pytest.raises(SurveyError, match="Did you mean 'Gamma'"):
        get_family("gamma")
    with pytest.raises(SurveyError, match="link= must be one of"):
        get_family("poisson", "logit")
