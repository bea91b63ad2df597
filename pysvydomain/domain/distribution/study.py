"""The arguments that `svydomain_cdf`, `svydomain_quantile` and `svydomain_indicator` share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Spec, first_rows
from pysvydomain.design.outcomes import Outcome, as_outcomes
from pysvydomain.domain.arguments import model_formula
from pysvydomain.domain.assisting.choice import ModelChoice
from pysvydomain.domain.assisting.rows import ModelTerms
from pysvydomain.domain.distribution.forms import Form, Linear, Logistic
from pysvydomain.domain.distribution.sources import Assisted, Direct
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.indicators.definitions import Incomes
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError, check_choice, listing
from pysvydomain.formula import Factor, Formula, response, unlabelled
from pysvydomain.groups import Groups
from pysvydomain.survey.arguments import read_measurements
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.quantiles import Distributions

METHODS = ("direct", "logistic", "residual", "fitted")
GRID = 49
Transform = str | Callable[[Floats], Floats] | None


@dataclass(frozen=True, eq=False)
class Method:
    """How a distribution is estimated. `formula` is the model, unless the method is direct."""

    name: str
    formula: Formula | None
    model: str
    transform: Transform
    grid: int | None

    @classmethod
    def read(
        cls, spec: Spec, name: str | None, model: str, transform: Transform, grid: int | None = None
    ) -> "Method":
        """Check the arguments against the formula, and against each other."""
        formula = model_formula(spec)
        name = name if name is not None else "direct" if formula is None else "logistic"
        check_choice("method", name, METHODS)
        if (name == "direct") != (formula is None):
            wanted = 'no model, as in "~y"' if name == "direct" else 'a model, as in "y ~ x"'
            raise SurveyError(f"method={name!r} takes a formula with {wanted}.")
        given = {"model=": model != "common", "grid=": grid is not None}
        if name == "direct" and (unused := [key for key, present in given.items() if present]):
            raise SurveyError(
                f"The direct method has no model, so leave out {listing(unused, quote=False)} or "
                'write one, as in "y ~ x".'
            )
        transform = None if transform == "none" else transform
        if transform is not None and name not in ("residual", "fitted"):
            raise SurveyError(
                'transform= goes with method="residual" or "fitted". The other methods give the '
                "same on any scale, so leave it out."
            )
        if transform is not None and not callable(transform):
            check_choice("transform", transform, ("log", "none"))
        if grid is not None:
            check_whole("grid", grid, 1, "a positive whole number of cuts")
        return cls(name, formula, model, transform, grid)

    def scale(self, values: Floats) -> Floats:
        """The values as the linear model sees them."""
        if self.transform is None:
            return values
        function = self.transform if callable(self.transform) else np.log
        with np.errstate(all="ignore"):
            return np.asarray(function(values.copy()), dtype=float)


@dataclass(frozen=True, eq=False)
class Study:
    """One numeric variable in some domains, and any model of it."""

    problem: Problem
    method: Method
    y: Outcome
    gaps: Gaps
    frame: ModelFrame | None = None

    @classmethod
    def read(cls, spec: Spec, problem: Problem, method: Method, na_rm: bool, verb: str) -> "Study":
        """Evaluate the formula in the sample."""
        design, formula = problem.design, method.formula
        if formula is None:
            y, *others = read_measurements(spec, design, problem.context, verb)
        else:
            user = f"method={method.name!r}"
            problem.require_population(user).population.require_units(user)
            problem.check_weights()
            found = response(formula, design.frame, problem.context)
            found = {name: unlabelled(variable) for name, variable in found.items()}
            if any(
                isinstance(v, Factor) and len(v.levels) and not v.logical for v in found.values()
            ):
                raise SurveyError(
                    f"{verb} needs numbers, and {formula.response!r} holds categories. For their "
                    'shares use svydomain_greg with family="multinomial".'
                )
            y, *others = as_outcomes(found, design, split_logicals=False)
        if others:
            raise SurveyError(
                f"{verb} takes one variable here, not {listing(v.name for v in [y, *others])}. "
                "Estimate them one at a time."
            )
        if formula is None:
            return cls(
                problem, method, y, Gaps.find([y.missing], design, problem.domains.rows, na_rm)
            )
        # Every form is fitted unit by unit, and so reads its terms as the binomial family does.
        frame = ModelChoice("binomial").read(
            formula, problem, method.model, None, na_rm, outcomes=[y]
        )
        study = cls(problem, method, y, frame.gaps, frame)
        study._check_scale()
        return study

    @cached_property
    def sample(self) -> Incomes:
        """The rows that take part, by domain."""
        design = self.problem.design
        return Incomes(self.y.values(), design.row_weights, self.gaps.used[0].where(design.active))

    @property
    def unsampled(self) -> Bools:
        """The domains in which no row takes part."""
        return self.sample.domains.sizes == 0

    def source(self, cuts: Floats | None = None) -> Direct:
        """The estimated distribution. A model assists at these rising cuts, or else on the grid."""
        if self.frame is None:
            return Direct(self.sample)
        name, points = self.method.name, self._grid() if cuts is None else cuts
        form: Form = (
            Logistic(self._terms, self.y, points, on_grid=cuts is None)
            if name == "logistic"
            else Linear(self._terms, self.y, points, self.method.scale, name == "residual")
        )
        sizes = self.problem.require_sizes("A model-assisted distribution")
        return Assisted(self.sample, form, sizes, smooth=cuts is not None and name != "fitted")

    @cached_property
    def _terms(self) -> ModelTerms:
        assert self.frame is not None
        return ModelTerms.of(self.frame, next(self.frame.runs())[1])

    def _grid(self) -> Floats:
        """Evenly spaced quantiles of the whole sample, or all its values if there are no more."""
        rows, count = self._terms.rows, self.method.grid or GRID
        values = self.y.values()[rows]
        if len(distinct := np.unique(values)) <= count:
            return distinct
        weights = np.abs(self.problem.design.row_weights[rows])
        everyone = Distributions.of(values, weights, Groups.single(len(values)))
        return np.unique(everyone.quantiles(np.arange(1, count + 1)[:, None] / (count + 1)))

    def _check_scale(self) -> None:
        if self.method.transform is None:
            return
        rows, values = self._terms.rows, self.y.values()
        scaled = self.method.scale(values)
        if scaled.shape == values.shape and (bad := rows & ~np.isfinite(scaled)).any():
            raise SurveyError(
                f"transform= has no value for {self.y.name!r} in "
                f"{first_rows(bad, self.problem.design.frame)}. Pass a function that takes them "
                "all, such as numpy.log1p or numpy.arcsinh."
            )
        if (
            scaled.shape != values.shape
            or (np.diff(scaled[rows][np.argsort(values[rows])]) < 0).any()
        ):
            raise SurveyError(
                "transform= must be an increasing function of an array, such as numpy.log1p."
            )
