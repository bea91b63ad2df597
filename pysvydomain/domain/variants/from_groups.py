"""`svydomain_greg` with totals that are known above the level of the domains."""

from dataclasses import replace
from functools import partial

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.greg.result import AssistedEstimate, GWeights
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.known.plausibility import check_size
from pysvydomain.domain.known.population import Population
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.results import as_means, publish_domains
from pysvydomain.domain.variants.choice import Variant, known_totals
from pysvydomain.domain.variants.clusters import ClusterParts
from pysvydomain.domain.variants.group_totals import GroupRegression
from pysvydomain.domain.variants.report import fit_notes, fit_report
from pysvydomain.errors import PopulationError, counted, listing
from pysvydomain.formula import Classifier
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.results.estimate import Estimate
from pysvydomain.survey import direct
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.influence import Influence


def greg_from_group_totals(
    variant: Variant,
    design: Design,
    domain: Spec,
    known: Population | None,
    statistic: str,
    linearization: str,
    drop_na_domain: bool,
    context: Context,
) -> Estimate:
    """Estimate by equations 15 and 16. The population need not tell the domains."""
    problem, cells, by = _read(variant, design, domain, known, drop_na_domain, context)
    parts = ClusterParts.of(problem, cells, by) if variant.unit == "cluster" else None
    if parts is not None and parts.listed:
        problem = replace(problem, lists_clusters=True)
    elif cells.sizes is not None:
        check_size(design, cells.crossing.rows, float(cells.sizes.sum()))
    frame, instruments = variant.read(problem)
    crossing = cells.by(frame.grouping)
    groups = Groups(cells.crossing.rows.expand(crossing.rows.codes, -1), crossing.count)
    gaps, groups = _gaps(frame, groups), groups.where(frame.usable)
    columns = variant.regressors(frame, groups.inside, groups, instruments, parts)
    totals = crossing.rows.sum(known_totals(frame, cells)[0])
    fit = GroupRegression(columns, totals, groups, problem.domains.rows, design.row_weights)

    outcomes, g_weighted = frame.outcomes, linearization == "g-weighted"
    estimates, sampled = fit.statistic(outcomes, g_weighted), fit.domains.sizes > 0
    if statistic == "mean" and problem.sizes is None:
        ones = [direct.ones(len(fit.g))] * len(outcomes)
        estimates = estimates.over(fit.statistic(ones, g_weighted))
    elif statistic == "mean":
        estimates = as_means(estimates, problem, fit.domains)
        estimates = estimates.times(np.tile(np.where(sampled, 1.0, np.nan), len(outcomes)))

    g = dict.fromkeys((y.name for y in outcomes), Influence(fit.domains.matrix(fit.g)))
    rows = design.frame.index, design.in_subset, design.row_weights
    where = "by " + " × ".join(frame.grouping) if frame.grouping else "for the whole population"
    how = [f"totals known only {where}", "residual linearization" * (not g_weighted)]
    description = variant.details(frame, None, *how)
    support = divide(columns.observations(groups), fit.inverses.ranks[0])
    determined, support = (fit.pair_groups.expand(each) for each in (fit.determined, support))
    return publish_domains(
        "GREG",
        statistic,
        estimates,
        problem,
        outcomes,
        gaps,
        details=(description, *frame.details, *_unsampled(crossing, groups)),
        notes=fit_notes(
            fit.pair_domains, determined, support, variant.optimal, sampled, len(outcomes)
        ),
        result=partial(
            AssistedEstimate,
            fitted_model=Lazy(
                lambda: _report(description, frame, fit, crossing, columns.transform)
            ),
            factored_weights=Lazy(lambda: GWeights(g, problem.domains, *rows)),
        ),
    )


def _read(
    variant: Variant,
    design: Design,
    domain: Spec,
    known: Population | None,
    drop_na_domain: bool,
    context: Context,
) -> tuple[Problem, Cells, tuple[Classifier, ...]]:
    """The problem, the cells whose totals are known, and the classifiers that make those."""
    problem = variant.problem(design, domain, None, drop_na_domain, context)
    source = known or problem.require_population("svydomain_greg").population
    if source.form == "means" and not source.has_sizes:
        raise PopulationError("means= needs each group's size here, in a column named N.")
    domains = Classifier.of(domain, design.frame, context, "domain")
    by: tuple[Classifier, ...] = ()
    if variant.groups is not None:
        by = (Classifier.of(variant.groups, design.frame, context, "groups"),)
    if source.tells(domains):
        problem = variant.problem(design, domain, source, drop_na_domain, context)
        if not source.has_units:
            return problem, problem.require_population("svydomain_greg"), problem.classifiers
    if not by and not source.has_units and len(source.frame) > 1:
        raise PopulationError(
            f'With level="population", {source.form}= has one row, or one for each domain. It has '
            f"{len(source.frame):,} rows and lacks {listing(domains.columns)}."
        )
    cells = Cells.of(source, by, design.active)
    if cells.outside:
        raise PopulationError(
            f"groups= is missing in {counted(cells.outside, 'row')} of the {source.what}. Fill "
            "these in, or make them a level of their own."
        )
    return replace(problem, classifiers=(domains, *by)), cells, by


def _gaps(frame: ModelFrame, groups: Groups) -> Gaps:
    """A row that lacks a covariate leaves its share of the totals to the rest of its group."""
    if frame.na_rm:
        return frame.gaps
    lacking = frame.problem.design.active & ~frame.usable
    # Any group may be that of a row whose group is missing.
    astray = lacking & ~groups.inside & frame.problem.domains.rows.inside
    touched = groups.expand(groups.any(lacking) | astray.any(), False)
    spoiled = np.tile(frame.problem.domains.rows.any(touched), len(frame.outcomes))
    return replace(frame.gaps, spoiled=frame.gaps.spoiled | spoiled)


def _unsampled(crossing: Crossing, groups: Groups) -> tuple[str, ...]:
    if (groups.sizes > 0).all():
        return ()
    empty = listing(crossing.keep(groups.sizes == 0).labels, 4)
    return (f"Model groups with no sample, whose totals play no part: {empty}",)


def _report(
    description: str, frame: ModelFrame, fit: GroupRegression, groups: Crossing, transform: Floats
) -> FittedModel:
    """A model for each domain in each group. A row's fitted value is that of its own domain."""
    keys = frame.problem.domains.table().take(fit.pair_domains.codes).reset_index(drop=True)
    for name, values in groups.table().take(fit.pair_groups.codes).items():
        keys[name] = values.to_numpy()
    slopes = [fit.coefficients(y) for y in frame.outcomes]
    residuals = [
        y.values() - np.einsum("np,np->n", fit.x, fit.pairs.expand(each, np.nan))
        for y, each in zip(frame.outcomes, slopes, strict=True)
    ]
    missing = np.column_stack([y.missing for y in frame.outcomes])
    solution = np.stack(slopes, axis=-1), fit.inverses.null[0, fit.pair_groups.codes]
    by_row = np.where(missing, np.nan, np.column_stack(residuals))
    return fit_report(description, frame, frame.outcomes, keys, transform, solution, by_row)
