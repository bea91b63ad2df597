"""Mixed models against lme4, and against their likelihoods written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.models.families import get_family
from pysvydomain.models.mixed.generalized import fit_generalized_mixed, fit_multinomial_mixed
from pysvydomain.models.mixed.linear import LinearMixedModel, ResponseSums, fit_linear_mixed
from pysvydomain.models.mixed.terms import RandomTerm

BINOMIAL, POISSON = get_family("binomial"), get_family("poisson")
ROWS, COUNT = 400, 16
RNG = np.random.default_rng(3)
G = Groups(np.r_[0, RNG.integers(1, COUNT, ROWS - 1)], COUNT)  # group 0 has one row
H = Groups(RNG.integers(0, 7, ROWS), 7)
X = np.column_stack([np.ones(ROWS), RNG.normal(1, 1, ROWS), RNG.normal(size=ROWS)])
W = RNG.uniform(0.6, 2.5, ROWS)
ETA = (
    X @ [-0.3, 0.4, -0.5]
    + (X[:, :2] * RNG.normal(0, [0.8, 0.5], (COUNT, 2))[G.codes]).sum(axis=1)
    + RNG.normal(0, 0.4, 7)[H.codes]
)
Y = ETA + RNG.normal(size=ROWS)
EVENTS = (ETA + RNG.logistic(size=ROWS) > 0).astype(float)
COUNTS = RNG.poisson(np.exp(ETA / 2)).astype(float)
CLASSES = np.argmax(
    np.column_stack([0 * ETA, ETA, RNG.normal(size=COUNT)[G.codes]]) + RNG.gumbel(size=(ROWS, 3)), 1
)
TERMS = {
    "(1 | g)": [RandomTerm.intercept(G)],
    "(1 + a | g)": [RandomTerm(X[:, :2], G)],
    "(1 + a || g)": [RandomTerm(X[:, :2], G, correlated=False)],
    "(0 + a | g)": [RandomTerm(X[:, 1:2], G)],
    "(1 | g) + (0 + a | g)": [RandomTerm.intercept(G), RandomTerm(X[:, 1:2], G)],
    "(1 | h) + (1 + a | g)": [RandomTerm.intercept(H), RandomTerm(X[:, :2], G)],
    "(1 | h) + (1 | h:g)": [RandomTerm.intercept(H), RandomTerm.intercept(G.cross(H)[0])],
}
INTERCEPTS, SLOPES = TERMS["(1 | g)"], TERMS["(1 + a | g)"]
REPORT = "list(beta = fixef(m), fitted = fitted(m), loglik = as.numeric(logLik(m)), s = sigma(m))"


def in_lme4(r, call, **values):
    r.require("lme4")
    data = {"a": X[:, 1], "b": X[:, 2], "g": G.codes, "h": H.codes} | values
    return r.run(f"library(lme4); g <- factor(g); h <- factor(h); m <- {call}; {REPORT}", **data)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("random", TERMS)
def test_linear_agrees_with_lmer(r, random, reml):
    control = 'lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))'
    call = f"lmer(y ~ a + b + {random}, weights = w, REML = reml, control = {control})"
    theirs = in_lme4(r, call, y=Y, w=W, reml=reml)
    fit = fit_linear_mixed(X, Y, W, TERMS[random], reml=reml)
    assert fit.convergence.converged
    assert_allclose(fit.log_likelihood, theirs["loglik"], rtol=1e-10)
    assert_allclose(fit.coefficients, theirs["beta"], atol=1e-6)
    assert_allclose(fit.residual_variance, theirs["s"] ** 2, rtol=1e-6)
    assert_allclose(fit.predict(X, TERMS[random]), theirs["fitted"], atol=1e-5)


@pytest.mark.parametrize("random", ["(1 | g)", "(1 + a | g)", "(1 + a || g)"])
@pytest.mark.parametrize(("family", "y"), [(BINOMIAL, EVENTS), (POISSON, COUNTS)])
def test_generalized_agrees_with_glmer(r, family, y, random):
    control = 'glmerControl("bobyqa", tolPwrss = 1e-13)'
    model = f"y ~ a + offset(b / 4) + {random}"
    call = f"glmer({model}, family = {family.name}, weights = w, control = {control})"
    theirs = in_lme4(r, call, y=y, w=W)
    terms, offset = TERMS[random], X[:, 2] / 4
    fit = fit_generalized_mixed(X[:, :2], y, W, terms, family, offset=offset)
    assert fit.convergence.converged
    assert_allclose(fit.coefficients, theirs["beta"], atol=1e-4)
    assert_allclose(fit.predict(X[:, :2], terms, offset), theirs["fitted"], rtol=2e-4)
    assert_allclose(fit.log_likelihood, theirs["loglik"], rtol=1e-7)


def dense_linear(terms, covariances, variance, reml, y=Y):
    """The log-likelihood, coefficients, their covariance and fitted values, by n × n algebra."""
    between = sum(
        (t.groups.codes[:, None] == t.groups.codes) * (t.z @ covariance @ t.z.T)
        for t, covariance in zip(terms, covariances, strict=True)
    )
    inverse = np.linalg.inv(between + np.diag(variance / W))
    information = X.T @ inverse @ X
    beta = np.linalg.solve(information, X.T @ inverse @ y)
    e = y - X @ beta
    deviance = e @ inverse @ e - np.linalg.slogdet(inverse / (2 * np.pi))[1]
    deviance += reml * np.linalg.slogdet(information / (2 * np.pi))[1]
    return -deviance / 2, beta, np.linalg.inv(information), X @ beta + between @ inverse @ e


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("random", ["(1 | g)", "(1 | h) + (1 + a | g)"])
def test_linear_is_the_maximum_of_the_dense_likelihood(random, reml):
    terms = TERMS[random]
    fit = fit_linear_mixed(X, Y, W, terms, reml=reml)
    covariances, variance = fit.effect_covariances, fit.residual_variance
    top, beta, covariance, fitted = dense_linear(terms, covariances, variance, reml)
    assert_allclose(fit.log_likelihood, top, rtol=1e-11)
    assert_allclose(fit.coefficients, beta, rtol=1e-9)
    assert_allclose(fit.covariance, covariance, rtol=1e-8)
    assert_allclose(fit.predict(X, terms), fitted, atol=1e-9)
    for factor in (0.999, 1.001):
        assert dense_linear(terms, covariances, variance * factor, reml)[0] < top
        assert dense_linear(terms, [c * factor for c in covariances], variance, reml)[0] < top


def dense_laplace(beta, covariance):
    """The Laplace log-likelihood of three classes with random intercepts, group by group."""
    total, precision = 0.0, np.linalg.inv(covariance)
    for rows in G.members():
        chosen, w, b = np.eye(3)[CLASSES[rows]], W[rows], np.zeros(2)
        for _ in range(12):
            p = special.softmax(np.c_[np.zeros(len(rows)), X[rows] @ beta + b], axis=1)
            curvature = np.diag(w @ p[:, 1:]) - (p[:, 1:].T * w) @ p[:, 1:] + precision
            b = b + np.linalg.solve(curvature, w @ (chosen - p)[:, 1:] - precision @ b)
        total += w @ np.log((p * chosen).sum(axis=1)) - b @ precision @ b / 2
        total -= np.linalg.slogdet(covariance @ curvature)[1] / 2
    return total


def test_multinomial_is_the_maximum_of_the_dense_laplace_likelihood():
    fit = fit_multinomial_mixed(X, CLASSES, W, INTERCEPTS, 3)
    beta, covariance = fit.coefficients, fit.effect_covariances[0]
    top = dense_laplace(beta, covariance)
    assert_allclose(fit.log_likelihood, top, rtol=1e-10)
    for step in np.random.default_rng(0).normal(0, 1e-3, (4, 10)):
        change, bend = step[:6].reshape(3, 2), step[6:].reshape(2, 2)
        up = dense_laplace(beta + change, covariance + bend + bend.T) - top
        down = dense_laplace(beta - change, covariance - bend - bend.T) - top
        assert up < 0
        assert_allclose(up, down, rtol=0.02)


def test_multinomial_does_not_depend_on_the_reference_class():
    first = fit_multinomial_mixed(X, CLASSES, W, INTERCEPTS, 3).predict(X, INTERCEPTS)
    second = fit_multinomial_mixed(X, (CLASSES + 1) % 3, W, INTERCEPTS, 3).predict(X, INTERCEPTS)
    assert_allclose(np.roll(first, 1, axis=1), second, atol=1e-6)


def test_two_classes_are_the_logistic_model():
    classes = fit_multinomial_mixed(X, EVENTS.astype(int), W, SLOPES, 2)
    logistic = fit_generalized_mixed(X, EVENTS, W, SLOPES, BINOMIAL)
    assert_allclose(classes.predict(X, SLOPES)[:, 1], logistic.predict(X, SLOPES), atol=1e-7)
    assert_allclose(classes.covariance, logistic.covariance, rtol=1e-5)


FITTERS = {
    "linear": lambda x, w, terms, **more: fit_linear_mixed(x, Y[: len(w)], w, terms, **more),
    "logistic": lambda x, w, terms, **more: fit_generalized_mixed(
        x, EVENTS[: len(w)], w, terms, BINOMIAL, **more
    ),
    "multinomial": lambda x, w, terms, **more: fit_multinomial_mixed(
        x, CLASSES[: len(w)], w, terms, 3, **more
    ),
}
every_fitter = pytest.mark.parametrize("fitter", FITTERS.values(), ids=FITTERS)


@every_fitter
def test_rows_of_weight_zero_take_no_part_and_an_empty_group_has_no_effect(fitter):
    kept = np.arange(ROWS) < 300
    term = RandomTerm.intercept(Groups(np.where(kept, G.codes, COUNT), COUNT + 1))
    fit = fitter(np.where(kept[:, None], X, np.nan), W * kept, [term])
    short = fitter(X[kept], W[kept], [RandomTerm.intercept(Groups(G.codes[kept], COUNT))])
    assert_allclose(fit.coefficients, short.coefficients, atol=1e-10)
    assert_allclose(fit.effects[0][:-1], short.effects[0], atol=1e-10)
    assert not fit.effects[0][-1].any()


@every_fitter
def test_start_units_and_aliased_columns_do_not_change_the_fit(fitter):
    plain = fitter(X, W, SLOPES)
    warm = fitter(X, W, SLOPES, start=fitter(X, W[::-1], SLOPES))
    assert_allclose(warm.predict(X, SLOPES), plain.predict(X, SLOPES), atol=1e-5)
    x = np.column_stack([X[:, 0], 1e6 + 1e3 * X[:, 1], 1e-6 * X[:, 2], X[:, 2]])
    terms = [RandomTerm(x[:, :2], G)]
    odd = fitter(x, W, terms)
    assert odd.aliased.tolist() == [False, False, False, True]
    assert_allclose(odd.predict(x, terms), plain.predict(X, SLOPES), atol=1e-5)


def test_a_variance_of_zero_is_exact_and_the_adjusted_likelihood_avoids_it():
    y = Y - G.expand(G.sum(Y - X @ [0, 0.4, -0.5], W) / G.sum(W))
    fit = fit_linear_mixed(X, y, W, INTERCEPTS)
    assert fit.singular
    assert fit.effect_covariances[0] == 0
    assert_allclose(fit.coefficients, np.linalg.solve((X.T * W) @ X, (X.T * W) @ y))

    def loss(logs):
        ratio, variance = np.exp(logs)
        return -dense_linear(INTERCEPTS, [np.eye(1) * ratio * variance], variance, True, y)[0] - (
            logs[0] / 2
        )

    adjusted = fit_linear_mixed(X, y, W, INTERCEPTS, adjusted=True)
    variance = adjusted.residual_variance
    logs = np.log([adjusted.effect_covariances[0].item() / variance, variance])
    assert adjusted.convergence.converged
    assert not adjusted.singular
    assert_allclose(optimize.approx_fprime(logs, loss, 1e-6), 0, atol=1e-3)


def test_a_refit_needs_only_sums_about_any_centre():
    model = LinearMixedModel.of(X, W, INTERCEPTS)
    w, z = W / W.mean(), model.factors[0].columns.T
    sums = ResponseSums(np.zeros(3), G.sum(z, w * Y), model.columns @ (w * Y), w @ Y**2)
    assert_allclose(model.fit_sums(sums).effects[0], model.fit(Y).effects[0], atol=1e-8)


def test_separation_is_reported():
    fit = fit_generalized_mixed(X, (X[:, 1] > 1) * 1.0, W, INTERCEPTS, BINOMIAL)
    assert fit.convergence.separated
    assert not fit.convergence.converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_linear_mixed(X, Y, W - 1, INTERCEPTS), "negative weights"),
        (lambda: fit_linear_mixed(X, X[:, 1], W, INTERCEPTS), "predict the response exactly"),
        (lambda: fit_linear_mixed(X, Y, W * (G.codes == 2), INTERCEPTS), "two or more groups"),
        (
            lambda: fit_linear_mixed(
                X, Y, W, [RandomTerm.intercept(Groups(np.arange(ROWS), ROWS))]
            ),
            "has one row",
        ),
        (lambda: FITTERS["logistic"](X, W, TERMS["(1 | h) + (1 | h:g)"]), "same grouping"),
        (lambda: fit_generalized_mixed(X, Y, W, SLOPES, get_family("Gamma")), "logit link"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(SurveyError, match=message):
        call()
