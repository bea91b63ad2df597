"""What the user should know of a fitted assisting model: its name, warnings and notes."""

from typing import TYPE_CHECKING

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.domain.assisting.learner import LearnerFitter, weight_argument
from pysvydomain.domain.assisting.regression import Regression, RegressionFitter
from pysvydomain.domain.assisting.responses import values_or_codes
from pysvydomain.domain.assisting.rows import ModelTerms
from pysvydomain.domain.greg.linear_report import for_each_outcome, weak_fit_notes
from pysvydomain.errors import ConvergenceError, counted, warn
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note
from pysvydomain.variance.replicates import ReplicateWeights

if TYPE_CHECKING:
    from pysvydomain.domain.assisting.model import ExtendedModel

_KINDS = {
    "gaussian": "Linear",
    "binomial": "Logistic",
    "multinomial": "Multinomial logistic",
    "poisson": "Poisson",
}
# A separated fit stops with its means nearer than this to their bounds.
_AT_BOUND = 1e-7
# Refitting a learner is suspect if it multiplies the typical domain's variance by more than this.
_MOST_INFLATION = 2.0


def describe(terms: ModelTerms, fitter: RegressionFitter | LearnerFitter, weights: Floats) -> str:
    """Say in words what model this is."""
    if isinstance(fitter, LearnerFitter):
        weighted = "" if weight_argument(fitter.learner) else ", which takes no weights,"
        kind = (
            f"{type(fitter.learner).__name__}{weighted} cross-fitted in {fitter.folds.count} folds"
        )
    elif fitter.random:
        likelihood = "adjusted " * fitter.adjusted + ("REML" if fitter.reml else "ML")
        kind = f"{_KINDS[fitter.family]} mixed model by {likelihood}"
    else:
        kind = f"{_KINDS[fitter.family]} model {terms.frame.scope}"
    negative = np.count_nonzero(terms.rows & (weights < 0))
    if negative and not fitter.takes_negative_weights:
        kind += f", fitted without the {counted(negative, 'row')} of negative weight"
    return f"{kind}: {terms.frame.formula}"


def diagnose(model: "ExtendedModel") -> list[Note]:
    """Refuse a fit that failed, warn of a doubtful one, and give the notes on its domains."""
    fit = model.fit
    if not isinstance(fit, Regression):
        return []
    outcome = model.outcomes[0].name if len(model.outcomes) == 1 else None
    name = f"The model of {outcome or model.terms.frame.formula.response}"
    if not fit.usable:
        raise ConvergenceError(
            f"{name} did not converge in {counted(fit.convergence.iterations, 'step')}. Use fewer "
            "terms, and look for extreme covariates and for negative weights."
        )
    lacking, sampled = np.isnan(model.predicted.sum(axis=0)), model.domains.sizes > 0
    cause = "too few units, collinear columns, or a level that they lack"
    domains = Groups(np.arange(len(lacking)), len(lacking))
    notes = weak_fit_notes(domains, ~lacking, _fitted_exactly(model), sampled, cause)
    if fit.convergence.separated:
        text = "separation in the model, so the standard error may be too small"
        notes.append(Note(_separation(model, fit, name) & ~lacking, text))
    elif fit.mixed is not None and fit.mixed.singular:
        warn(
            f"{name} is singular: a variance of its random effects is estimated as zero, or a "
            "correlation as perfect. An effect with no variance adds nothing to the predictions, "
            "and the design-based estimates remain valid. Simplify the random terms, or pass "
            'method="adjusted" for variances above zero.'
        )
    return for_each_outcome(notes, len(model.outcomes))


def _separation(model: "ExtendedModel", fit: Regression, name: str) -> Bools:
    """Warn, and give the domains that have rows whose means are at a bound."""
    means = model.fitted if fit.classes is None else model.fitted[:, fit.classes]
    low = _AT_BOUND * (means.max() if fit.family == "poisson" else 1.0)
    bound = (means <= low) | ((means > 1 - _AT_BOUND) & (fit.family != "poisson"))
    perfect = bound.any(axis=1) & model.rows
    warn(
        f"{name} shows separation: some coefficients are infinite, and it predicts "
        f"{counted(int(perfect.sum()), 'sampled row')} perfectly. Those add nothing to the "
        "standard errors, which may be too small. Merge sparse levels, drop a term, or make the "
        "domains' effects random, as in (1 | region)."
    )
    return model.domains.any(perfect)


def _fitted_exactly(model: "ExtendedModel") -> Bools:
    """The domains whose outcomes vary, but leave no residuals from which to estimate a variance."""
    domains, y = model.domains, values_or_codes(model.outcomes)
    varied = domains.any(y != domains.expand(domains.pick(y)))
    least = 1e-6 * y[model.rows].std()
    left = [np.abs(model.residuals(k)) > least for k in range(len(model.outcomes))]
    return varied & ~domains.any(np.logical_or.reduce(left))


def check_learner_replicates(
    model: "ExtendedModel", replicates: ReplicateWeights, totals: Floats
) -> None:
    """Warn where a learner's jumps swamp the replicates, as those of trees do a jackknife's."""
    residuals = np.column_stack([model.residuals(k) for k in range(len(model.outcomes))])
    fitted = np.isfinite(totals).all(axis=(1, 2))
    if fitted.sum() < 2:
        return
    steady = replicates.sum(model.domains, residuals)[fitted].var(axis=0).T
    ratios = divide(totals[fitted].var(axis=0), steady)[:, model.domains.sizes > 1]
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) and (typical := np.median(ratios)) > _MOST_INFLATION:
        warn(
            f"Refitting the learner makes the replicate variances about {typical:.2g} times those "
            "of its residuals. They are probably too large: a learner that jumps with small "
            "changes of the data, as trees do, upsets a jackknife above all. Use the linearized "
            "variance, or bootstrap replicates."
        )
