"""The result of `svydomain_calibrate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.domain.calibration.estimator import Calibration
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.results import as_means, joined_notes, publish_domains
from pysvydomain.errors import SurveyError
from pysvydomain.lazy import Lazy
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibratedEstimate(DomainEstimate):
    """Domain estimates that also carry their calibrated weights, and any assisting `model`."""

    _weights: pd.Series | pd.DataFrame
    _design_weights: Floats
    _model: Lazy[FittedModel] | None

    @property
    def model(self) -> FittedModel:
        """The fitted model of a model or hybrid calibration."""
        if self._model is None:
            raise SurveyError(
                "Model-free calibration fits no model. For model calibration, pass family= or "
                "learner=, or add a random term."
            )
        return self._model()

    def weights(self) -> pd.Series | pd.DataFrame:
        """The calibrated weights: a domain's total is Σ weight · y over its own rows.

        Outcomes with models of their own each have a column. A weight is zero in a row that took
        no part, and missing where its group's totals could not be met.
        """
        return self._weights.copy()

    def g_weights(self) -> pd.Series | pd.DataFrame:
        """The calibrated weights over the design's."""
        ratios = self._weights.mul(divide(1.0, self._design_weights, 0.0), axis=0)
        return ratios.rename("g") if isinstance(ratios, pd.Series) else ratios


def publish_calibrated(
    title: str,
    statistic: str,
    calibrations: Sequence[Calibration],
    linearization: str,
    na_rm: bool,
    details: Sequence[str],
    divisors: Floats | None,
) -> Estimate:
    """Publish totals or means. `divisors` are the sizes that stood in for unknown ones."""
    problem = calibrations[0].benchmarks.level.problem
    design, serving = problem.design, [c for c in calibrations for _ in c.benchmarks.outcomes]
    outcomes = [y for each in calibrations for y in each.benchmarks.outcomes]
    missing = [y.missing | ~c.groups.inside for y, c in zip(outcomes, serving, strict=True)]
    gaps = Gaps.find(missing, design, problem.domains.rows, na_rm)
    if not na_rm:
        gaps = replace(gaps, spoiled=gaps.spoiled | np.concatenate([_spoiled(c) for c in serving]))
    totals = Statistic.join([each.totals(linearization) for each in calibrations])
    models = [each.benchmarks.model for each in calibrations if each.benchmarks.model is not None]
    predicted = np.zeros(len(totals.values), dtype=bool)
    if models:
        predictions = np.concatenate([model.predicted.ravel() for model in models])
        predicted = np.concatenate([each.domains.sizes == 0 for each in serving])
        predicted &= np.isfinite(predictions) & ~gaps.spoiled
        totals = replace(totals, values=np.where(predicted, predictions, totals.values))
    if divisors is not None:
        totals = totals.times(np.tile(divide(1.0, divisors), len(outcomes)))
    elif statistic == "mean" and problem.sizes is not None:
        totals = as_means(totals, problem, gaps.rows)
    elif statistic == "mean":
        totals = totals.over(Statistic.join([c.sizes(linearization) for c in calibrations]))
    result = partial(
        CalibratedEstimate,
        _weights=_weights(calibrations),
        _design_weights=design.row_weights[design.in_subset],
        _model=Lazy(lambda: FittedModel.join([m.fitted_model() for m in models]))
        if models
        else None,
    )
    notes = joined_notes([_notes(each) for each in calibrations])
    return publish_domains(
        title,
        statistic,
        totals,
        problem,
        outcomes,
        gaps,
        details=details,
        notes=(Note(predicted, "the model's prediction, uncorrected"), *notes),
        without_se=np.concatenate([each.exact for each in serving]),
        result=result,
    )


def _spoiled(calibration: Calibration) -> Bools:
    """A row that can't be calibrated leaves its share of the totals to the rest of its group."""
    level = calibration.benchmarks.level
    return calibration.touching(level.groups.rows.any(level.covered & ~calibration.groups.inside))


def _notes(calibration: Calibration) -> tuple[list[Note], int]:
    benchmarks = calibration.benchmarks
    of_model = [] if benchmarks.model is None else benchmarks.model.notes()
    return [*calibration.notes(), *of_model], calibration.domains.count * len(benchmarks.outcomes)


def _weights(calibrations: Sequence[Calibration]) -> pd.Series | pd.DataFrame:
    design = calibrations[0].benchmarks.level.problem.design
    columns = {
        y.name: np.where(c.groups.expand(c.solution.met, True), c.weights, np.nan)[design.in_subset]
        for c in calibrations
        for y in c.benchmarks.outcomes[: 1 if len(calibrations) == 1 else None]
    }
    table = pd.DataFrame(columns, design.frame.index[design.in_subset])
    return table.iloc[:, 0].rename("weight") if len(calibrations) == 1 else table
