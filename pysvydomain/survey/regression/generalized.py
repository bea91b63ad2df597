"""The likelihood of a generalized linear model, from R's ways to write a family and a response."""

import re
from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Floats, Ints, Matrix, divide, scale_rows
from pysvydomain.design.columns import first_rows
from pysvydomain.errors import SurveyError, check_choice, listing
from pysvydomain.formula import Factor, Variable, as_numbers, unlabelled
from pysvydomain.models.families import Family, get_family
from pysvydomain.models.glm import fit_glm
from pysvydomain.models.rows import linear_predictor
from pysvydomain.survey.regression.data import ModelData
from pysvydomain.survey.regression.likelihood import Likelihood, Solution

# The family that has the same estimating equations as each of R's quasi(variance=).
_QUASI = {
    "constant": "gaussian",
    "mu(1-mu)": "quasibinomial",
    "mu": "quasipoisson",
    "mu^2": "Gamma",
    "mu^3": "inverse.gaussian",
}


@dataclass(frozen=True, eq=False)
class Generalized(Likelihood):
    """A response and its family. `event` says in words what a categorical response counts as 1."""

    y: Floats
    family: Family
    event: tuple[str, ...] = ()

    @property
    def description(self) -> tuple[str, ...]:
        if self.is_linear:
            return ("Linear regression",)
        kind = f"Family {self.family.name}, link {self.family.link.name}"
        return ("Generalized linear model", "; ".join([kind, *self.event]))

    @property
    def is_linear(self) -> bool:
        return self.family.name == "gaussian" and self.family.canonical

    def names(self, columns: list[str]) -> list[str]:
        return columns

    def columns(self, count: int) -> Ints:
        return np.arange(count)

    def solve(
        self, x: Matrix, weights: Floats, offset: Floats | None, start: Floats | None = None
    ) -> Solution:
        fit = fit_glm(x, self.y, weights, self.family, offset=offset, start=start)
        return Solution(
            fit.coefficients,
            fit.inverse_information,
            fit.score_residuals,
            fit.deviance,
            fit.convergence,
            fit.basis,
            fit.basis.transform,
            float(np.abs(weights).sum()),
            heavy_tails=self.family.link.name == "cauchit",
        )

    def scores(self, x: Matrix, residuals: Floats) -> Matrix:
        return scale_rows(x, residuals).T

    def means(self, x: Floats, offset: Floats | None, beta: Floats) -> tuple[Floats, Floats]:
        mu, slope = self.means_and_slopes(linear_predictor(x, beta, offset))
        return mu[None], (x * slope[:, None])[None]

    def means_and_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        """μ and dμ/dη, missing where the link gives none."""
        with np.errstate(all="ignore"):
            mu = self.family.mean(eta)
            mu = np.where(np.isfinite(mu), mu, np.nan)
            return mu, self.family.link.slope(eta, mu)


def read_family(family: object, link: str | None) -> Family:
    """Read "poisson", "poisson()", "binomial(link='probit')" or "quasi(variance='mu')"."""
    call = re.fullmatch(r"\s*([\w.]+)\s*\((.*)\)\s*", family) if isinstance(family, str) else None
    name, given = call.groups() if call else (family, "")
    slots = ["link", "variance"] if name == "quasi" else ["link"]
    arguments = {} if link is None else {"link": link}
    for position, text in enumerate(filter(str.strip, given.split(","))):
        key, _, value = (part.strip(" '\"") for part in text.rpartition("="))
        slot = [s for s in slots if s.startswith(key)] if key else slots[position : position + 1]
        if not slot or slot[0] in arguments:
            raise SurveyError(
                f"family= has {text.strip()!r}, but {name}() takes only {listing(slots)}, once. "
                "Write family='binomial', link='probit' or family=\"binomial(link='probit')\"."
            )
        arguments[slot[0]] = value
    if name != "quasi":
        return get_family(name, arguments.get("link"))  # type: ignore[arg-type]
    variance = arguments.get("variance", "constant").replace(" ", "")
    check_choice("variance", variance, _QUASI)
    return get_family(_QUASI[variance], arguments.get("link", "identity"))


def read_response(
    data: ModelData, outcomes: dict[str, Variable], family: Family
) -> tuple[ModelData, Generalized]:
    """Take numbers or logicals; for a binomial also a factor, or cbind(successes, failures)."""
    binomial = family.distribution.name == "binomial"
    if len(outcomes) > 1 + binomial:
        raise SurveyError(
            f"The model takes one response, but got {listing(outcomes)}. Fit each on its own. "
            "Only the binomial families take cbind(successes, failures)."
        )
    (name, y), *_ = outcomes.items()
    y = y if binomial else unlabelled(y)
    if isinstance(y, Factor) and not y.logical:
        if not binomial:
            raise SurveyError(
                f"The response {name!r} is categorical, but the {family.name} family needs "
                'numbers. Use family="binomial", svyolr or svymultinom.'
            )
        y = y.drop_unused(data.used) if y.used(data.used).sum() > 1 else y
        event = f"{listing(y.labels[1:]) or 'no level'} counts as 1 and {y.labels[0]!r} as 0"
        return data, Generalized((y.codes > 0).astype(float), family, (event,))
    columns = [np.where(data.used, as_numbers(v, key), 0.0) for key, v in outcomes.items()]
    if len(columns) == 1:
        return data, Generalized(columns[0], family)
    if (bad := (np.minimum(*columns) < 0) | np.isinf(np.maximum(*columns))).any():
        raise SurveyError(
            f"cbind(successes, failures) is negative or infinite in "
            f"{first_rows(bad, data.design.frame)}. Mind that the second is not the trials."
        )
    trials = columns[0] + columns[1]
    data = replace(data, prior=data.prior * trials)
    return data, Generalized(divide(columns[0], trials, 0.0), family)
