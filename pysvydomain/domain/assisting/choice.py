"""The arguments that choose an assisting model, and the fit that they lead to."""

from dataclasses import dataclass
from typing import Any

from pysvydomain.checks import Seed
from pysvydomain.design.columns import Spec
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.arguments import refuse
from pysvydomain.domain.assisting.learner import check_learner, is_classifier, learner_fitter
from pysvydomain.domain.assisting.model import ExtendedModel
from pysvydomain.domain.assisting.regression import regression_fitter
from pysvydomain.domain.assisting.responses import by_model, read_response
from pysvydomain.domain.assisting.rows import ModelTerms, with_random_terms
from pysvydomain.domain.greg.assisted import Assisted
from pysvydomain.domain.greg.linear import fit_linear
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import check_choice
from pysvydomain.formula import Formula, parse_formula

FAMILIES = ("gaussian", "binomial", "multinomial", "poisson")
METHODS = ("REML", "ML", "adjusted")


@dataclass(frozen=True, eq=False)
class ModelChoice:
    """The arguments of `svydomain_greg` with these names. Call `read`, and then `fit`."""

    family: str = "gaussian"
    method: str | None = None
    learner: Any = None
    folds: Spec = None
    seed: Seed = None

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        if self.method is not None:
            check_choice("method", self.method, METHODS)
        refuse(
            self.method == "REML" and self.family != "gaussian",
            f"REML is for the gaussian family. A {self.family} mixed model is fitted by "
            'method="ML" or "adjusted".',
        )
        if self.learner is not None:
            check_learner(self.learner)
        refuse(
            self.learner is None and (self.folds is not None or self.seed is not None),
            "folds= and seed= go with learner=. Without one, nothing is cross-fitted or random.",
        )

    def is_least_squares(self, formula: Formula) -> bool:
        """Whether this is the plain linear model."""
        return self.family == "gaussian" and self.learner is None and not formula.random

    def read(
        self,
        formula: str | Formula,
        problem: Problem,
        model: str = "common",
        heteroscedasticity: Spec = None,
        na_rm: bool = False,
        *,
        outcomes: list[Outcome] | None = None,
    ) -> ModelFrame:
        """Evaluate a formula in the sample. `outcomes` take the place of its left side."""
        formula = parse_formula(formula)
        self._check(formula, model, heteroscedasticity)
        if outcomes is None:
            outcomes = read_response(formula, problem, self.family)
        fixed_intercepts = self.learner is None and not formula.random and model == "common"
        return ModelFrame.read(
            formula,
            problem,
            model,
            heteroscedasticity,
            na_rm,
            outcomes=outcomes,
            absorb=fixed_intercepts or self.is_least_squares(formula),
            among=with_random_terms(formula, problem) if formula.random else None,
        )

    def fit(self, frame: ModelFrame) -> list[Assisted]:
        """Fit the frame's outcomes, in their order."""
        if self.is_least_squares(frame.formula):
            return fit_linear(frame)
        if self.family != "gaussian" or self.learner is not None:
            user = f"The {self.family} family" if self.learner is None else "A learner"
            frame.problem.require_population(user).population.require_units(user)
        classifies = self.learner is not None and is_classifier(self.learner)
        fits: list[Assisted] = []
        for run, rows in frame.runs():
            terms = ModelTerms.of(frame, rows)
            for outcomes in by_model(run, together=classifies or self.family == "multinomial"):
                fitter = (
                    regression_fitter(terms, outcomes, self.family, self.method)
                    if self.learner is None
                    else learner_fitter(terms, outcomes, self.learner, self.folds, self.seed)
                )
                fits.append(ExtendedModel(terms, outcomes, fitter))
        return fits

    def _check(self, formula: Formula, model: str, heteroscedasticity: Spec) -> None:
        refuse(
            self.method is not None and not formula.random,
            "method= tells how to fit a mixed model, but the formula has no random term. Add one, "
            "such as (1 | region), or leave method= out.",
        )
        given = {
            "family=": self.family != "gaussian",
            "heteroscedasticity=": heteroscedasticity is not None,
            "model=": model != "common",
            "the random term": bool(formula.random),
        }
        for name, present in given.items():
            refuse(
                present and self.learner is not None,
                f"A learner is the whole assisting model, so leave out {name} or learner=. A "
                "classifier predicts shares, and any learner can have the domain as a covariate.",
            )
        refuse(
            heteroscedasticity is not None and self.family != "gaussian",
            f"heteroscedasticity= is for the gaussian family. The {self.family} family sets its "
            "own variance, so leave it out.",
        )
        refuse(
            model != "common" and bool(formula.random),
            'Random terms need model="common", in which they let the domains differ. Leave out '
            "either model= or the random terms.",
        )
        classifies = self.learner is not None and is_classifier(self.learner)
        refuse(
            bool(formula.offsets) and (classifies or self.family == "multinomial"),
            "A multinomial model or a classifier takes no offset. Make it an ordinary term.",
        )


def describe(frame: ModelFrame, fits: list[Assisted]) -> str:
    """Name the model for the heading."""
    if isinstance(fits[0], ExtendedModel):
        return fits[0].description
    encoding = frame.matrix.encoding
    if frame.formula.offsets and not (encoding.names or encoding.absorbed):
        return f"Difference estimator, from given predictions: {frame.formula}"
    return f"Linear model {frame.scope}: {frame.formula}"
