"""Checks of the arguments of `svydomain_ebp`, and its threshold."""

from collections.abc import Sequence
from typing import Any

from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Spec
from pysvydomain.domain.arguments import are_names
from pysvydomain.domain.distribution.threshold import Threshold
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.indicators.choice import Indicator
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import PopulationError, SurveyError, listing
from pysvydomain.formula import Formula, parse_formula
from pysvydomain.smallarea.poverty.census import Census
from pysvydomain.smallarea.poverty.prediction import ADDITIVE
from pysvydomain.smallarea.poverty.units import read_people

SIMULATIONS = 100


def read_formula(text: str, problem: Problem) -> Formula:
    """Refuse a model that this estimator can't fit, or a population that it can't use."""
    if problem.known is None:
        raise SurveyError("svydomain_ebp needs a census. Pass its units as population=.")
    problem.known.population.require_units("svydomain_ebp")
    formula = parse_formula(text)
    if formula.random:
        raise SurveyError(
            "The domain's random effect is always in the model, and no other random term can be. "
            f"Take the bar term out of {formula.text!r}."
        )
    return formula


def read_simulations(simulations: Any, indicators: Sequence[Indicator]) -> int:
    """How many censuses to draw; none if every indicator is additive."""
    if all(each.kind in ADDITIVE for each in indicators):
        if simulations is not None:
            raise SurveyError(
                f"Nothing is simulated for {listing(each.name for each in indicators)}, so "
                "simulations= has no effect. Leave it out."
            )
        return 0
    if simulations is None:
        return SIMULATIONS
    check_whole("simulations", simulations, 1, "a positive whole number")
    return int(simulations)


def check_household_size(spec: Spec) -> None:
    """Bare values won't do, since the census is read in pieces."""
    if not (spec is None or are_names(spec)):
        raise SurveyError('household_size= must name a column of the population, as in "~hsize".')


def check_whole_counts(census: Census, simulated: bool) -> None:
    """A fraction of a unit can be weighted, but not drawn."""
    if simulated and census.fractional:
        raise PopulationError(
            "counts= must be whole numbers for a census to be simulated. Round them, or pass "
            f"mse=False and keep to {listing(ADDITIVE)}."
        )


def find_threshold(
    given: Any, median_of: str, indicators: Sequence[Indicator], frame: ModelFrame, size: Spec
) -> Threshold:
    """The given threshold, or the one that the survey estimates; NaN if none is needed."""
    if (fixed := Threshold.fixed(given, median_of, indicators)) is not None:
        return fixed
    design, y = frame.problem.design, frame.outcomes[0]
    if size is not None:
        rows = (design.active if median_of == "subset" else design.row_weights != 0) & ~y.missing
        weights = design.row_weights.copy()
        weights[rows] *= read_people(size, design.frame.loc[rows], frame.problem.context, "sample")
        design = design.changed(row_weights=weights)
    return Threshold.estimated(y, design, median_of, frame.na_rm)
