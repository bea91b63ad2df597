"""The numerator or the denominator of a ratio: Horvitz–Thompson totals, or GREG totals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Spec, first_rows, read_variables
from pysvydomain.design.outcomes import Outcome, as_outcomes, complete_rows
from pysvydomain.domain.arguments import model_formula
from pysvydomain.domain.assisting.choice import ModelChoice, describe
from pysvydomain.domain.greg.corrections import Correction
from pysvydomain.domain.greg.estimator import greg_totals
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.known.cells import Batch
from pysvydomain.domain.known.plausibility import check_form
from pysvydomain.domain.known.totals import table_totals
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import FormulaError, PopulationError, SurveyError
from pysvydomain.formula import Factor, Formula, Variable, response
from pysvydomain.results.layout import Note
from pysvydomain.survey import direct
from pysvydomain.variance.statistic import Statistic


@dataclass(frozen=True, eq=False)
class Assistance:
    """The arguments of `svydomain_greg` with these names, and any model that both sides share."""

    choice: ModelChoice
    model: str
    correction: str
    linearization: str
    heteroscedasticity: Spec
    auxiliary: Formula | None = None


@dataclass(frozen=True, eq=False)
class Side:
    """The variables above or below the line. With a `frame`, their totals are model-assisted."""

    spec: Spec
    argument: str
    problem: Problem
    how: Assistance
    outcomes: list[Outcome]
    frame: ModelFrame | None = None

    @classmethod
    def read(
        cls, spec: Spec, argument: str, problem: Problem, how: Assistance, na_rm: bool
    ) -> "Side":
        """Evaluate a one-sided formula, or a model."""
        design, outcomes = problem.design, None
        if (formula := model_formula(spec)) is None:
            found = read_variables(spec, design.frame, problem.context, argument)
            if not found:
                raise SurveyError(f'{argument}= names no variable. Write one such as "~income".')
            outcomes = as_outcomes(found, design, split_logicals=False)
            if (formula := how.auxiliary) is None:
                return cls(spec, argument, problem, how, outcomes)
        problem.require_population(f"The model {formula.text!r}")
        options = (how.model, how.heteroscedasticity, na_rm)
        frame = how.choice.read(formula, problem, *options, outcomes=outcomes)
        return cls(spec, argument, problem, how, frame.outcomes, frame)

    @property
    def missing(self) -> list[Bools]:
        """For each variable, the rows that lack it or a covariate."""
        return [y.missing | ~self._usable for y in self.outcomes]

    def without(self, rows: Bools) -> "Side":
        """Take some rows as missing, so that both sides of the ratio cover the same units."""
        lacking = ~(complete_rows(self.outcomes) & self._usable)
        if self.frame is None or not (rows & ~lacking & self.problem.design.active).any():
            return self
        outcomes, how = [replace(y, missing=rows) for y in self.outcomes], self.how
        options = (how.model, how.heteroscedasticity, True)
        frame = how.choice.read(self.frame.formula, self.problem, *options, outcomes=outcomes)
        return replace(self, outcomes=outcomes, frame=frame)

    def totals(self, kept: Bools) -> tuple[Statistic, list[Note], tuple[str, ...]]:
        """The totals, their notes, and lines for the heading. `kept` are the rows to use."""
        problem, how, weights = self.problem, self.how, self.problem.design.row_weights
        if self.frame is None:
            rows = problem.domains.rows.where(kept)
            sampled = np.where(rows.any(problem.design.active), 1.0, np.nan)
            totals = direct.totals(self.outcomes, weights, rows)
            return totals.times(np.tile(sampled, len(self.outcomes))), [], ()
        fits, parts, notes = how.choice.fit(self.frame), [], []
        for fit in fits:
            correction = Correction.read(how.correction, problem, fit.domains)
            parts.append(greg_totals(fit, weights, correction, how.linearization))
            for note in fit.notes():
                by_domain = np.logical_or.reduce(note.rows.reshape(-1, problem.domains.count))
                notes.append(replace(note, rows=by_domain))
        return Statistic.join(parts), notes, (describe(self.frame, fits), *self.frame.details)

    def known_totals(self) -> Floats:
        """The population's totals of this side's one variable."""
        user, name = "The ratio estimator", self.outcomes[0].name
        cells = self.problem.require_population(user)

        read = self._reader()

        def of_units(batch: Batch) -> Floats:
            try:
                (variable,) = read(batch.frame).values()
            except FormulaError as error:
                raise PopulationError(f"{user} needs {name!r} in population=. {error}") from None
            if isinstance(variable, Factor) and variable.logical:
                variable = np.where(variable.codes < 0, np.nan, variable.codes)
            if not isinstance(variable, np.ndarray):
                raise PopulationError(f"{user} needs {name!r} to be numeric in the population.")
            if (bad := ~np.isfinite(variable)).any():
                raise PopulationError(
                    f"{name!r} is missing in {first_rows(bad, batch.frame)} of the population, "
                    "so its total is not known. Impute it, or pass its totals as totals=."
                )
            return variable

        if cells.population.has_units:
            by_cell = cells.total(of_units, cells.population.columns_in(self.spec))
        else:
            by_cell, y = table_totals(cells, [name])[:, 0], self.outcomes[0]
            used = cells.crossing.rows.where(~y.missing)
            check_form(cells, [name], by_cell[:, None], y.values()[:, None], used)
        return self.problem.domains_of(cells).sum(by_cell)

    def _reader(self) -> Callable[[pd.DataFrame], Mapping[str, Variable]]:
        context = self.problem.context
        if self.frame is None or self.how.auxiliary is not None:
            return partial(read_variables, self.spec, context=context, argument=self.argument)
        return partial(response, self.frame.formula, context=context)

    @property
    def _usable(self) -> Bools:
        return self.problem.design.active if self.frame is None else self.frame.usable
