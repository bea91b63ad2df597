"""Logistic, Poisson and multinomial mixed models by the Laplace approximation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Floats, Ints, Matrix
from pysvydomain.errors import SurveyError
from pysvydomain.models.families import Family
from pysvydomain.models.glm import GlmFit, fit_glm
from pysvydomain.models.mixed.fit import MixedFit
from pysvydomain.models.mixed.laplace import LaplaceDeviance, SortedEffects
from pysvydomain.models.mixed.responses import ClassResponse, FamilyResponse, Response
from pysvydomain.models.mixed.search import START_FLOOR, search
from pysvydomain.models.mixed.terms import Factor, RandomTerm, Roots, factors_of
from pysvydomain.models.multinomial import MultinomialFit, class_indicators, fit_multinomial
from pysvydomain.models.newton import Convergence, invert
from pysvydomain.models.rows import ActiveRows


def fit_generalized_mixed(
    x: Matrix,
    y: Floats,
    weights: Floats,
    terms: Sequence[RandomTerm],
    family: Family,
    *,
    offset: Floats | None = None,
    adjusted: bool = False,
    start: MixedFit | None = None,
) -> MixedFit:
    """Fit a logistic or Poisson mixed model, like `lme4::glmer(weights=, nAGQ=1)`.

    A weight multiplies its row's log-likelihood, so the scale of the weights matters. (glmer
    departs from this for binomial rows whose weight rounds to zero.) The terms must share one
    grouping. A quasi family gives the same fit, with no dispersion. `start` only saves time.
    """
    if not (family.canonical and family.distribution.discrete):
        raise SurveyError(
            f"Random terms need the binomial family with the logit link or the poisson family "
            f"with the log link, not {family.name} with {family.link.name}. Choose one of these, "
            "or leave out the random terms."
        )
    layout = _Layout.of(weights, terms)
    warm = None if start is None else start.coefficients
    plain = fit_glm(x, y, weights, family, offset=offset, start=warm)
    response = FamilyResponse(layout.sort(y), layout.sort(weights), family)
    shift = 0.0 if offset is None else layout.sort(offset)
    fit = _fit(layout, x, shift, response, plain, adjusted, start)
    return replace(fit, family=family, log_likelihood=fit.log_likelihood + _constant(response))


def fit_multinomial_mixed(
    x: Matrix,
    codes: Ints,
    weights: Floats,
    terms: Sequence[RandomTerm],
    classes: int,
    *,
    adjusted: bool = False,
    start: MixedFit | None = None,
) -> MixedFit:
    """Fit the multinomial logistic mixed model of Lehtonen and Veijanen (2009, section 5.1).

    Each class after the first has its own coefficients and effects. A column's effects are
    correlated across classes, so that the fit is the same whichever class comes first. The rest
    is as in `fit_generalized_mixed`.
    """
    layout = _Layout.of(weights, terms)
    warm = None if start is None else start.coefficients
    plain = fit_multinomial(x, codes, weights, classes, start=warm)
    chosen = class_indicators(layout.sort(codes), classes)
    response = ClassResponse(chosen[1:], layout.sort(weights))
    return _fit(layout, x, 0.0, response, plain, adjusted, start)


@dataclass(frozen=True, eq=False)
class _Layout:
    """The one grouping, and the numbers of the rows that have weight, sorted by group."""

    factor: Factor
    effects: SortedEffects
    order: Ints

    @classmethod
    def of(cls, weights: Floats, terms: Sequence[RandomTerm]) -> "_Layout":
        rows = ActiveRows.of(weights, allow_negative=False)
        factor, *others = factors_of(terms, rows)
        if others:
            raise SurveyError(
                "The random terms of a binomial, Poisson or multinomial model must all have the "
                "same grouping. Keep one grouping, and make the others fixed effects."
            )
        order = np.argsort(factor.groups.codes, kind="stable")
        effects = SortedEffects(factor.columns.take(order, axis=1), factor.groups.sizes)
        return cls(factor, effects, np.flatnonzero(rows.mask)[order])

    def sort(self, values: Floats | Ints) -> Floats:
        return np.asarray(values, dtype=float)[self.order]


def _fit(
    layout: _Layout,
    x: Matrix,
    offset: Floats | float,
    response: Response,
    plain: GlmFit | MultinomialFit,
    adjusted: bool,
    start: MixedFit | None,
) -> MixedFit:
    """Search from the fit without random terms, which also tells of aliasing and separation."""
    factor, basis, classes = layout.factor, plain.basis, plain.coefficients.shape[1:]
    c = classes[0] if classes else 1
    roots = Roots.of(factor.sizes, c)
    columns = basis.factored(x[layout.order])
    criterion = LaplaceDeviance(columns, offset, layout.effects, response, roots)
    covariance: Floats = np.eye(len(roots.labels)) / 2
    coefficients = plain.coefficients
    if start is not None and start.convergence.converged and plain.convergence.converged:
        covariance = factor.covariance_of(start.effect_covariances, c)
        coefficients = start.coefficients
    theta = roots.from_covariance(covariance, START_FLOOR)
    state, convergence, singular = search(
        criterion, np.append(theta, (basis.factor @ coefficients).T), adjusted=adjusted
    )
    if plain.convergence.separated:
        convergence = Convergence(False, convergence.iterations, separated=True)
    mode, transform = state.solution, np.kron(np.eye(c), basis.transform)
    halves = [np.kron(np.eye(c), part) @ mode.root for part in factor.transforms.values()]
    return MixedFit(
        family=None,
        coefficients=_classes_last(transform @ state.parameters[roots.count :], classes),
        covariance=transform @ invert(criterion.fixed_curvature(state) / 2) @ transform.T,
        effects=tuple(
            factor.for_all_groups(_classes_last(mode.u @ half.T, classes)) for half in halves
        ),
        effect_covariances=tuple(half @ half.T for half in halves),
        residual_variance=1.0,
        log_likelihood=-float(state.deviance) / 2,
        convergence=convergence,
        singular=singular,
        basis=basis,
    )


def _classes_last(values: Floats, classes: tuple[int, ...]) -> Floats:
    """Unfold a last axis that is ordered by class, if there are classes."""
    return values.reshape(*values.shape[:-1], *classes, -1).swapaxes(-1, -2) if classes else values


def _constant(response: FamilyResponse) -> float:
    """The part of the log-likelihood that the losses leave out."""
    from scipy.special import gammaln

    y, w = response.y, response.weights
    if response.family.distribution.name == "poisson":
        return -float(w @ gammaln(y + 1))
    # A proportion is read as w·y successes in w trials. For zeros and ones this adds nothing.
    partial = (y > 0) & (y < 1)
    y, w = y[partial], w[partial]
    return float((gammaln(w + 1) - gammaln(w * y + 1) - gammaln(w * (1 - y) + 1)).sum())
