"""Post-stratification and direct standardization: `postStratify` and `svystandardize`."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec, read_variables
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.errors import PopulationError, SurveyError, counted, listing
from pysvydomain.formula import Factor, is_missing
from pysvydomain.weighting.cells import post_stratified
from pysvydomain.weighting.margins import Margin, cell_names, read_margin, sample_factors
from pysvydomain.weighting.options import numbers
from pysvydomain.weighting.report import check_adjustable


def postStratify(
    design: Design,
    strata: Spec,
    population: Any,
    partial: bool = False,
    *,
    context: Context = None,
) -> Design:
    """Scale the weights in each cell to its population count, as R's `postStratify` does.

    Parameters
    ----------
    design
        Any design. Replicates are post-stratified too.
    strata
        The variables whose crossing makes the cells.
    population
        The counts: a frame with the variables and one more column, a series or dict by level, a
        cross table, or a frame with a row for each unit.
    partial
        Whether to leave out, with a warning, cells of the population that have no sample.
    context
        Constants and functions that the formula may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import coef, datasets, postStratify, svydesign, svytotal
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> design = postStratify(design, "~stype", {"E": 4421, "H": 755, "M": 1018})
    >>> coef(svytotal("~stype", design)).round().tolist()
    [4421.0, 755.0, 1018.0]
    """
    design = check_adjustable(design)
    check_flags(partial=partial)
    margin = read_margin(strata, population, design, context, "strata", partial)
    text = f"{counted(margin.cells.count, 'cell')} of {margin.variables}"
    return post_stratified(design, margin, "post-strata", text)


def svystandardize(
    design: Design,
    by: Spec,
    over: Spec = "~1",
    population: Any = None,
    excluding_missing: Spec = None,
    *,
    context: Context = None,
) -> Design:
    """Give each domain the same distribution, of age say, as R's `svystandardize` does.

    Each domain keeps its estimated size, which the variance then treats as known.

    Parameters
    ----------
    design
        Any design.
    by
        The variables whose distribution is to be the same.
    over
        The domains, or `"~1"` for the whole population.
    population
        The standard counts or shares: a list in the order of the levels, with the first variable
        varying fastest, or a table as for `postStratify`.
    excluding_missing
        Variables whose missing values take a row out of the design first.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svyby, svydesign, svymean, svystandardize
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> design = svystandardize(design, "~stype", "~awards", {"E": 0.7, "H": 0.1, "M": 0.2})
    >>> coef(svyby("~I(stype == 'H')", "~awards", design, svymean)).round(3).tolist()
    [0.9, 0.9, 0.1, 0.1]
    """
    design = check_adjustable(design)
    if population is None:
        raise PopulationError("svystandardize needs population=, the standard counts or shares.")
    if excluding_missing is not None:
        design = check_adjustable(_without_missing(design, excluding_missing, context))
    standard = sample_factors(by, design, context, "by")
    within = sample_factors(over, design, context, "over")
    if not standard or standard.keys() & within.keys():
        raise SurveyError('by= must name variables that are not in over=, such as "~age".')
    classes, domains = Crossing.of(standard, design.active), Crossing.of(within, design.active)
    if isinstance(population, list | tuple | np.ndarray):
        counts = _in_order(population, standard, classes)
    else:
        counts = read_margin(by, population, design, context, "by").totals
    cells, of_class, of_domain = classes.rows.cross(domains.rows)
    labels, places = cell_names(classes), [f", {n}" for n in cell_names(domains)] or [""]
    filled = np.zeros((domains.count, classes.count), dtype=bool)
    filled[of_domain, of_class] = True
    if len(empty := np.argwhere(~filled & (counts > 0))):
        raise PopulationError(
            f"No row with a weight is in {counted(len(empty), 'cell')}: "
            f"{listing(labels[c] + places[d] for d, c in empty)}. Each domain needs every class of "
            "by=, so merge classes or domains, or take a subset without those domains."
        )
    totals = domains.rows.sum(design.row_weights)[of_domain] * counts[of_class] / counts.sum()
    names = [labels[c] + places[d] for c, d in zip(of_class, of_domain, strict=True)]
    text = f"by {' × '.join(standard)}" + (f" within {' × '.join(within)}" if within else "")
    return post_stratified(design, Margin(text, cells, names, totals), "standardized", text)


def _without_missing(design: Design, spec: Spec, context: Context) -> Design:
    found = read_variables(spec, design.frame, context, "excluding_missing")
    missing = np.any([np.zeros(len(design.frame), bool), *map(is_missing, found.values())], axis=0)
    left_out = counted((missing & design.in_subset).sum(), "row")
    text = f"leaves out {left_out} where {' or '.join(found)} is missing"
    return design.restricted(~missing).changed(("subset", text))


def _in_order(population: Any, factors: dict[str, Factor], classes: Crossing) -> Floats:
    """Counts for each combination of all levels, or else for each one that was sampled."""
    counts = numbers(population, "population=").ravel(order="F")
    if not (np.isfinite(counts).all() and (counts >= 0).all() and counts.any()):
        raise PopulationError("population= must hold counts or shares of 0 or more, not all 0.")
    if len(counts) == classes.count:
        return counts
    everything = classes.completed()
    if len(counts) != everything.count:
        raise PopulationError(
            f"population= has {counted(len(counts), 'value')}, but {' × '.join(factors)} has "
            f"{counted(classes.count, 'class', 'classes')}: {listing(cell_names(classes))}."
        )
    sampled = everything.rows.sizes > 0
    if (lacking := ~sampled & (counts > 0)).any():
        raise PopulationError(
            f"No row with a weight is in {listing(cell_names(everything.keep(lacking)))}. Merge "
            "classes, or give these a count of 0."
        )
    return counts[sampled]
