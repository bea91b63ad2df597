"""`svydomain_ebp`."""

from typing import Any

import numpy as np

from pysvydomain.checks import Seed, check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.indicators.choice import read_indicators
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import check_choice
from pysvydomain.formula.labelled import label_lines
from pysvydomain.models.unit.nested import METHODS
from pysvydomain.results.layout import Note
from pysvydomain.smallarea.bootstrap import Bootstrap
from pysvydomain.smallarea.poverty.arguments import (
    check_household_size,
    check_whole_counts,
    find_threshold,
    read_formula,
    read_simulations,
)
from pysvydomain.smallarea.poverty.census import Census
from pysvydomain.smallarea.poverty.link import Link
from pysvydomain.smallarea.poverty.model import (
    IncomeModel,
    read_incomes,
    warn_of_fit,
    warn_of_misfit,
)
from pysvydomain.smallarea.poverty.mse import Experiment, Nation
from pysvydomain.smallarea.poverty.prediction import Predictor
from pysvydomain.smallarea.poverty.result import Limits, PovertyEstimate, describe_fit, heading
from pysvydomain.smallarea.poverty.scale_choice import ScaleChoice
from pysvydomain.smallarea.poverty.units import Reader
from pysvydomain.smallarea.prediction_errors import PredictionErrors
from pysvydomain.smallarea.result import ModelEstimate, publish_model

# Past this sampled share of a domain, the bootstrap of census EB clearly overstates the MSE.
_LARGE_SHARE = 0.2


def svydomain_ebp(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    indicator: Any = "poverty_rate",
    threshold: float | None = None,
    median_of: str = "sample",
    transform: str | None = "log",
    power: float | None = None,
    shift: float | None = None,
    link: Spec = None,
    household_size: Spec = None,
    weighted: bool = False,
    method: str = "REML",
    simulations: int | None = None,
    mse: bool | str = True,
    replicates: int | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> ModelEstimate:
    """Predict indicators of poverty and inequality in each domain of a census.

    This is the empirical best predictor under a nested-error model of transformed income. The R
    equivalents are `ebBHF` and `pbmseebBHF` of the package sae, and `ebp` of emdi.

    Parameters
    ----------
    formula
        The income, untransformed, on covariates that the census has too.
    design, domain, population, counts, na_rm, drop_na_domain, context
        As in `svydomain_greg`. Each domain has a random effect. `totals` and `means` won't do.
    indicator, threshold, median_of
        As in `svydomain_indicator`. A function may also take a domain's incomes alone.
    transform
        The scale of the model: `"log"`, `"log_shift"`, `"box_cox"`, or `None` (also `"none"`).
    power, shift
        Fix the Box–Cox power, or the amount added to the incomes, in place of estimating it.
    link
        The columns that identify a unit in both the sample and the population. Sampled units then
        keep their own incomes (Molina and Rao). Without it, all units are predicted (census EB).
    household_size
        The column with the number of people in each unit, who share its income. The indicators
        then count people.
    weighted
        Whether the coefficients and the area effects use the survey weights (pseudo-EB).
    method
        For the variance components: `"REML"`, `"ML"`, `"moments"`, or `"adjusted"` likelihood,
        whose area variance is never zero.
    simulations
        The censuses to draw, by default 100, for an indicator other than the mean and the
        poverty rate, gap and severity.
    mse
        `"bootstrap"` (or `True`), or `False` for none.
    replicates, seed, n_jobs, progress
        For the bootstrap: by default 200 replicates on one worker, with a bar on a terminal. The
        seed also fixes the simulations.

    Returns
    -------
    ModelEstimate
        Its `se` is a model-based root MSE. It also has the `threshold`, `power` and `shift`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_ebp
    >>> design = svydesign(ids="~1", fpc="~fpc", data=datasets.load("apisrs"))
    >>> low = svydomain_ebp("api00 ~ meals + stype", design, "~cname", threshold=600,
    ...                     population=datasets.load("apipop"), replicates=50, seed=1)
    >>> low.to_frame()[["cname", "estimate", "se", "n"]].head(2).round(2)
         cname  estimate    se   n
    0  Alameda      0.33  0.05  11
    1   Amador      0.07  0.09   0
    """
    check_flags(weighted=weighted)
    check_choice("method", method, METHODS)
    check_choice("mse", mse, (True, "bootstrap", False))
    check_household_size(household_size)
    indicators = read_indicators(indicator, weighted=household_size is not None)
    draws = read_simulations(simulations, indicators)
    settings = Bootstrap(replicates, seed, n_jobs, progress)
    if not mse:
        settings.refuse_if_given(but=("seed",) if draws else ())
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(design, domain, known, drop_na_domain=drop_na_domain, context=context)
    frame = ModelFrame.read(read_formula(formula, problem), problem, na_rm=na_rm, absorb=False)
    rows, incomes = read_incomes(frame)
    line = find_threshold(threshold, median_of, indicators, frame, household_size)
    choice = ScaleChoice.read(transform, power, shift, incomes)
    model = IncomeModel.of(frame, rows, choice, weighted, method)
    (fit,) = model.fit([incomes])
    linked = None if link is None else Link.read(link, problem.design.frame, rows, context)
    reader = Reader(frame.matrix.encoding, household_size, linked, context)
    census = Census.read(problem.cells(), reader, model.nested.basis, model.areas)
    check_whole_counts(census, bool(mse or draws))
    law = fit.law(line.value)
    warn_of_fit(fit)
    warn_of_misfit(model, law)

    predictor = Predictor(census, indicators, model.areas, draws)
    values, defined = predictor.expected([law], [np.random.default_rng(seed)])
    errors = PredictionErrors.unknown(values.size)
    if mse:
        nation = None if line.nation is None else Nation.of(line.nation, rows)
        errors = Experiment(model, fit, predictor, line.value, nation).errors(settings)
    spoiled, collinear = np.tile([frame.gaps.spoiled, ~census.estimable], len(indicators))
    point, defined = np.where(spoiled | collinear, np.nan, values.ravel()), defined.ravel()
    crowded = (model.areas.sizes > _LARGE_SHARE * census.units) & (link is None and bool(mse))
    crowded = np.tile(crowded, len(indicators)) & ~np.isnan(point)
    notes = [
        Note(spoiled, frame.gaps.note.text),
        Note(collinear, "the sample doesn't determine the prediction of some of its units"),
        Note(np.isnan(values.ravel()), "undefined under the model"),
        Note((defined > 0) & (defined < 1), "undefined in some of the simulated censuses"),
        Note(np.isnan(errors.mse) & ~np.isnan(point) & bool(mse), "undefined in the bootstrap"),
        Note(crowded, "heavily sampled: se is too large without link="),
    ]
    threshold_lines = [text if mse else text.partition(";")[0] for text in line.details]
    labels = label_lines(problem.design.frame, [str(formula), *problem.domains.keys])
    return publish_model(
        [*heading(frame, model, fit, predictor, household_size), *threshold_lines, *labels],
        problem.domains,
        [each.name for each in indicators],
        point,
        errors,
        describe_fit(frame, model, fit),
        n=model.areas.sizes,
        sizes=census.people,
        notes=notes,
        result=PovertyEstimate,
        interval=Limits.of(point, errors.mse, indicators),
        threshold=None if np.isnan(line.value) else line.value,
        power=fit.chosen.scale.power,
        shift=fit.chosen.scale.shift,
    )
