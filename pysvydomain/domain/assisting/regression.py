"""Linear, logistic, Poisson and multinomial assisting models, with fixed or random effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.assisting.responses import values_or_codes
from pysvydomain.domain.assisting.rows import ModelRows, ModelTerms
from pysvydomain.errors import SurveyError
from pysvydomain.models.basis import Basis
from pysvydomain.models.blocked import BlockedBasis, fit_blocked
from pysvydomain.models.families import get_family
from pysvydomain.models.glm import fit_glm
from pysvydomain.models.mixed.fit import MixedFit
from pysvydomain.models.mixed.generalized import fit_generalized_mixed, fit_multinomial_mixed
from pysvydomain.models.mixed.linear import fit_linear_mixed
from pysvydomain.models.multinomial import class_probabilities, fit_multinomial
from pysvydomain.models.newton import Convergence

_AT_LIMIT = 1e-10


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted model with c linear predictors, which predicts K outcomes.

    Attributes
    ----------
    coefficients : p × c, for the common columns.
    effects : for each varying term, groups × q × c.
    classes : in a multinomial model, which of the K classes occur. There are then c + 1 of them.
    blocks : where the effects are fixed, what the sample tells of them.
    mixed : where they are random, the whole fit.
    """

    family: str
    coefficients: Floats
    effects: tuple[Floats, ...]
    convergence: Convergence
    basis: Basis
    classes: Bools | None = None
    blocks: BlockedBasis | None = None
    mixed: MixedFit | None = None

    def predict(self, rows: ModelRows) -> Floats:
        """The rows × K means, missing in a row for which the sample does not determine them."""
        means = self.means(rows)
        means[~self.estimable(rows)] = np.nan
        return means

    def means(self, rows: ModelRows) -> Floats:
        """The rows × K means, with zero for each coefficient that the sample can't determine."""
        eta = rows.x @ self.coefficients
        for term, effects in zip(rows.terms, self.effects, strict=True):
            eta += term.groups.times_own(term.z, effects)
        if rows.offset is not None:
            eta += rows.offset[:, None]
        if self.classes is None:
            means = get_family(self.family).mean(eta)
        else:
            means = np.zeros((len(eta), len(self.classes)))
            means[:, self.classes] = class_probabilities(eta)
        if self.convergence.separated:
            # The limits themselves, so that a domain with no events gets exactly zero.
            means[means < _AT_LIMIT] = 0.0
            means[np.abs(means - 1) < _AT_LIMIT] = 1.0
        return means

    def estimable(self, rows: ModelRows) -> Bools:
        """Which rows have a prediction that does not depend on an arbitrary choice."""
        if self.blocks is not None:
            return self.blocks.estimable(rows.x, rows.terms[0].z, rows.terms[0].groups)
        return self.basis.estimable(rows.x)

    @property
    def usable(self) -> bool:
        """Whether the means have reached their limits, as they also do under separation."""
        return self.convergence.converged or self.convergence.separated

    @property
    def modelled(self) -> Ints:
        """The outcome that belongs to each linear predictor."""
        return np.zeros(1, dtype=int) if self.classes is None else np.flatnonzero(self.classes)[1:]

    def slopes(self, means: Floats, outcome: int) -> Floats:
        """The rows × c derivatives of one outcome's mean in the linear predictors."""
        if self.classes is None:
            return get_family(self.family).distribution.variance(means)
        return means[:, [outcome]] * ((self.modelled == outcome) - means[:, self.modelled])


@dataclass(frozen=True, eq=False)
class RegressionFitter:
    """Fits one model to the sample under any weights.

    `y` holds the response, or the class codes where `classes` tells which of them occur.
    `precisions` are the reciprocals of the rows' relative error variances.
    """

    family: str
    sample: ModelRows
    rows: Bools
    y: Floats
    random: bool
    reml: bool = False
    adjusted: bool = False
    classes: Bools | None = None
    precisions: Floats | None = None

    @property
    def takes_negative_weights(self) -> bool:
        """Whether rows of negative weight take part in the fit."""
        return not self.sample.terms

    def fitting_weights(self, weights: Floats) -> Floats:
        """The weights of the fit. Their mean is one, since their scale matters to a mixed model."""
        weights = weights if self.precisions is None else weights * self.precisions
        least = -np.inf if self.takes_negative_weights else 0.0
        weights = np.where(self.rows & (weights > least), weights, 0.0)
        return weights / (np.abs(weights).sum() / max(np.count_nonzero(weights), 1) or 1.0)

    def fit(self, weights: Floats, start: Regression | None = None) -> Regression:
        """Fit the model. `start`, a fit under similar weights, only saves time."""
        weights, rows = self.fitting_weights(weights), self.sample
        if self.random:
            mixed = self._mixed(weights, None if start is None else start.mixed)
            effects = tuple(b.reshape(*b.shape[:2], self._width) for b in mixed.effects)
            return self._report(mixed, mixed.basis, effects, mixed=mixed)
        if rows.terms:
            family = get_family(self.family) if self.classes is None else self._width + 1
            z, groups = rows.terms[0].z, rows.terms[0].groups
            own = fit_blocked(rows.x, z, groups, self.y, weights, family, rows.offset)
            return self._report(own, own.basis.common, (own.effects,), blocks=own.basis)
        warm = None if start is None else start.coefficients
        if self.classes is not None:
            codes = self.y.astype(int)
            shares = fit_multinomial(rows.x, codes, weights, self._width + 1, start=warm)
            return self._report(shares, shares.basis, ())
        law, warm = get_family(self.family), None if warm is None else warm[:, 0]
        plain = fit_glm(rows.x, self.y, weights, law, offset=rows.offset, start=warm)
        return self._report(plain, plain.basis, ())

    def fitted(self, fit: Regression) -> Floats:
        """The predictions from which the sample's residuals are taken."""
        return fit.means(self.sample)

    @property
    def _width(self) -> int:
        return 1 if self.classes is None else int(self.classes.sum()) - 1

    def _mixed(self, weights: Floats, start: MixedFit | None) -> MixedFit:
        x, terms, offset = self.sample.x, self.sample.terms, self.sample.offset
        shared: dict[str, Any] = {"adjusted": self.adjusted, "start": start}
        if self.classes is not None:
            codes = self.y.astype(int)
            return fit_multinomial_mixed(x, codes, weights, terms, self._width + 1, **shared)
        if self.family == "gaussian":
            y = self.y if offset is None else self.y - offset
            return fit_linear_mixed(x, y, weights, terms, reml=self.reml, **shared)
        family = get_family(self.family)
        return fit_generalized_mixed(x, self.y, weights, terms, family, offset=offset, **shared)

    def _report(
        self, fit: Any, basis: Basis, effects: tuple[Floats, ...], **more: Any
    ) -> Regression:
        coefficients = fit.coefficients.reshape(self.sample.x.shape[1], self._width)
        return Regression(
            self.family, coefficients, effects, fit.convergence, basis, self.classes, **more
        )


def regression_fitter(
    terms: ModelTerms, outcomes: Sequence[Outcome], family: str, method: str | None
) -> RegressionFitter:
    """Check the response. A linear mixed model is fitted by REML unless the method is "ML"."""
    frame, y, classes = terms.frame, values_or_codes(outcomes), None
    if family == "multinomial":
        codes = y.astype(int) if len(outcomes) > 1 else np.zeros(len(y), dtype=int)
        classes = np.bincount(codes[terms.rows], minlength=len(outcomes)) > 0
        if classes.sum() < 2:
            raise SurveyError(
                "A multinomial model needs an outcome with two or more classes in the sample. "
                "Check the outcome and the subset."
            )
        y = (np.cumsum(classes) - 1.0)[codes]
    else:
        get_family(family).check_response(y[terms.rows])
    random, reml = bool(frame.formula.random), family == "gaussian" and method != "ML"
    options = random, reml, method == "adjusted", classes, frame.precisions
    return RegressionFitter(family, terms.sample, terms.rows, y, *options)
