"""From a likelihood to a result with design-based variances (Binder 1983)."""

import math
from functools import partial
from numbers import Real
from typing import TypeVar

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats
from pysvydomain.checks import check_df
from pysvydomain.design.summary import headline
from pysvydomain.errors import SurveyError, counted, listing, warn
from pysvydomain.formula.labelled import label_lines
from pysvydomain.lazy import Lazy
from pysvydomain.models.thin import sparse_if_thin
from pysvydomain.results.draft import check_return_replicates, variance_method
from pysvydomain.results.layout import Facts, Layout, Note
from pysvydomain.results.source import Source
from pysvydomain.survey.regression.data import ModelData
from pysvydomain.survey.regression.likelihood import Likelihood, Solution
from pysvydomain.survey.regression.model import Model
from pysvydomain.survey.regression.refits import refit
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.variance.stages import StageVariance
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty

Result = TypeVar("Result", bound=Model)


def fit_model(
    result: type[Result],
    data: ModelData,
    likelihood: Likelihood,
    *,
    start: object = None,
    df: float | None = None,
    return_replicates: bool = False,
    columns: list[str] | None = None,
) -> Result:
    """Fit a model, and warn of whatever makes its numbers unsafe."""
    check_df("df", df)
    design = data.design
    check_return_replicates(return_replicates, design)
    every_name = np.array(likelihood.names(columns or data.encoding.names), dtype=object)
    solution = likelihood.solve(data.columns, data.weights, data.offset, _start(start, every_name))
    kept = solution.kept
    names, unsettled = every_name[kept].tolist(), solution.unsettled[kept]
    if not names:
        raise SurveyError("Every column of the model is zero in its rows. Check the subset.")
    statistic = _statistic(data, likelihood, solution)
    uncertainty = design.uncertainty(statistic).without(unsettled)
    residual_df, df_notes = _residual_df(data, likelihood, solution, df)
    notes = [
        *_convergence_notes(solution, names),
        *df_notes,
        *_variance_notes(uncertainty, ~unsettled),
    ]
    title, *details = likelihood.description
    if not kept.all():
        details.append(f"Left out as collinear with earlier columns: {listing(every_name[~kept])}")
    if dropped := int((design.active & ~data.used).sum()) - data.weightless:
        details.append(f"Left out for missing values: {counted(dropped, 'row')}")
    if data.weightless:
        details.append(f"Left out because weights= is zero: {counted(data.weightless, 'row')}")
    details.append(f"{headline(design)}; {variance_method(design, uncertainty.method)}")
    labels = label_lines(design.frame, [str(data.formula)])
    sizes = np.full(len(names), data.used.sum())
    return result(
        heading=(f"{title}: {data.formula}", *labels, *details),
        layout=Layout.of(names),
        point=statistic.values,
        uncertainty=uncertainty,
        facts=Lazy.of(Facts(sizes, np.full(len(names), residual_df), tuple(notes))),
        inputs=data,
        likelihood=likelihood,
        solution=solution,
        given_df=df,
        returns_replicates=return_replicates,
        source=Source(statistic, design),
    )


def _statistic(data: ModelData, likelihood: Likelihood, solution: Solution) -> Statistic:
    def influences() -> list[Influence]:
        scores = likelihood.scores(data.columns, (solution.score_residuals.T * data.weights).T)
        inverse = np.nan_to_num(solution.inverse_information) * ~solution.unsettled[:, None]
        if _may_stay_factored(data, solution) and (thin := sparse_if_thin(scores.T)) is not None:
            nothing = sparse.csr_array((thin.shape[0], solution.kept.sum()))
            return [Influence(nothing, (LowRank(thin, inverse[solution.kept]),))]
        return [Influence((inverse[solution.kept] @ scores).T, support=data.rows)]

    refits = partial(refit, data, likelihood, solution)
    return Statistic(solution.coefficients[solution.kept], influences, refits)


def _may_stay_factored(data: ModelData, solution: Solution) -> bool:
    """Whether a sandwich keeps its digits, and no lonely-PSU rule asks which rows are used."""
    if not (solution.convergence.converged and solution.basis.well_conditioned):
        return False
    return all(
        isinstance(part, StageVariance) and not (part.lonely or part.within_domains)
        for part in data.design.components
    )


def _start(start: object, names: np.ndarray) -> Floats | None:
    if start is None:
        return None
    values = np.ravel(np.array(start, dtype=object))
    if len(values) != len(names) or not all(
        isinstance(v, Real) and math.isfinite(v) for v in values
    ):
        raise SurveyError(f"start= must hold a finite number for each of {listing(names)}.")
    return values.astype(float)


def _residual_df(
    data: ModelData, likelihood: Likelihood, solution: Solution, given: float | None
) -> tuple[float, list[Note]]:
    design, everywhere = data.design, np.ones(solution.kept.sum(), dtype=bool)
    clusters, design_df = (float(part[0]) for part in design.clusters_and_df(data.rows))
    if clusters == 1:
        warn(
            "The rows of this model lie in a single cluster, so its standard errors mean "
            "nothing. Widen the subset."
        )
        return 0.0, [Note(everywhere, "a single cluster in the sample, so no interval", False)]
    if given is not None:
        return float(given), []
    if design.replication is not None:  # In R, missing values cost replicate designs no df.
        design_df = design.degf()
    df = likelihood.residual_df(design_df, solution.basis.rank)
    if df > 0:
        return df, []
    warn(
        f"The design has {design_df:g} degrees of freedom here, and the model's "
        f"{counted(solution.basis.rank, 'column')} use them up, so it has no p-values or t "
        "intervals. Drop terms or, if the covariates vary within clusters, set df= yourself: "
        "to degf(design), or to inf for the normal distribution."
    )
    return 0.0, [Note(everywhere, "more coefficients than the design has df (df= overrides)")]


def _convergence_notes(solution: Solution, names: list[str]) -> list[Note]:
    convergence, unsettled = solution.convergence, solution.unsettled[solution.kept]
    if convergence.converged:
        return []
    if convergence.separated:
        culprits = listing(name for name, flag in zip(names, unsettled, strict=True) if flag)
        warn(
            "Separation: the covariates predict the response perfectly in some rows, so there is "
            f"no usable estimate or standard error for {culprits}. Merge the levels in which the "
            "response is constant, or drop the term."
        )
        return [Note(unsettled, "separation, so the estimate can't be used", False)]
    warn(
        f"The fit did not converge in {counted(convergence.iterations, 'iteration')}, so it gets "
        "no standard errors. The means may have reached a bound that the link does not keep. "
        "Try the family's default link, fewer terms, or start=."
    )
    return [Note(unsettled, "the fit did not converge", False)]


def _variance_notes(uncertainty: Uncertainty, settled: np.ndarray) -> list[Note]:
    negative = uncertainty.variance() < 0
    notes = [Note(negative, "the variance estimate is negative, so no standard error")]
    if uncertainty.replicates is not None:
        failed = np.isnan(uncertainty.replicates()) & settled
        if count := int(failed.any(axis=1).sum()):
            warn(
                f"In {count:,} of {counted(len(failed), 'replicate')} the model lost a column, met "
                "separation or did not converge. The standard errors leave those out and may be "
                "too small. Merge rare levels, or use the design without replicates."
            )
            text = "undefined in some replicates, which its standard error leaves out"
            notes.append(Note(failed.any(axis=0), text))
    return [note for note in notes if note.rows.any()]
