"""The nested-error model of transformed income in the sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, Ints, Matrix
from pysvydomain.design.columns import first_rows
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.errors import SurveyError, warn
from pysvydomain.groups import Groups
from pysvydomain.models.thin import thin_or_dense
from pysvydomain.models.unit.nested import NestedError, NestedFit
from pysvydomain.smallarea.poverty.prediction import Law
from pysvydomain.smallarea.poverty.scale_choice import ChosenScale, ScaleChoice
from pysvydomain.smallarea.poverty.scales import IncomeScale
from pysvydomain.smallarea.report import NO_CONVERGENCE

# The expected number of poor is suspect this far from the observed, in SEs and as a share of it.
_MISFIT_ERRORS, _MISFIT_SHARE = 4.0, 0.1


@dataclass(frozen=True, eq=False)
class IncomeFit:
    """The scale and the model that some incomes gave."""

    incomes: Floats
    chosen: ChosenScale
    nested: NestedFit

    def law(self, threshold: float) -> Law:
        """The incomes outside the sample, given those in it."""
        fit = self.nested
        sds = np.sqrt(fit.area_variance * (1 - fit.shrinkage))
        error_sd = float(np.sqrt(fit.residual_variance))
        scale = self.chosen.scale
        return Law(scale, fit.coefficients, fit.effects, sds, error_sd, self.incomes, threshold)


@dataclass(frozen=True, eq=False)
class IncomeModel:
    """All that a fit needs apart from the incomes. `rows` are its rows of the design."""

    rows: Ints
    x: Matrix
    offset: Floats
    areas: Groups
    nested: NestedError
    choice: ScaleChoice

    @classmethod
    def of(
        cls, frame: ModelFrame, rows: Ints, choice: ScaleChoice, weighted: bool, method: str
    ) -> "IncomeModel":
        """Gather the `rows` of a model frame."""
        design, domains, matrix = frame.problem.design, frame.problem.domains, frame.matrix
        if matrix.offset is not None and choice.unknown:
            raise SurveyError(
                f"An offset is on the model's scale, which changes with the {choice.unknown}. "
                f"Fix that with {choice.unknown}=, or make the offset a covariate."
            )
        x, areas = thin_or_dense(matrix)[rows], Groups(domains.rows.codes[rows], domains.count)
        if not (x != 0).sum():
            raise SurveyError("The model needs an intercept or a covariate that is not all zero.")
        weights = design.row_weights[rows] if weighted else None
        if weights is not None and (weights < 0).any():
            negative = np.isin(np.arange(len(design)), rows[weights < 0])
            raise SurveyError(
                f"weighted=True needs positive weights, but {first_rows(negative, design.frame)} "
                "have negative ones. Calibrate with bounds, or pass weighted=False."
            )
        offset = np.zeros(len(rows)) if matrix.offset is None else matrix.offset[rows]
        return cls(rows, x, offset, areas, NestedError.of(x, areas, weights, method), choice)

    def fit(self, samples: Sequence[Floats]) -> list[IncomeFit]:
        """Choose the scale and fit the model, for each set of incomes."""
        chosen = [self._choose(incomes) for incomes in samples]
        values = [each.scale.forward(y) for each, y in zip(chosen, samples, strict=True)]
        fits = self.nested.fit_many(np.array(values) - self.offset)
        return [IncomeFit(y, chosen[b], fits[b]) for b, y in enumerate(samples)]

    def _choose(self, incomes: Floats) -> ChosenScale:
        def likelihood(scales: Sequence[IncomeScale]) -> Floats:
            fits = self.nested.fit_many(np.array([scale.forward(incomes) for scale in scales]))
            return fits.log_likelihood + [scale.log_slopes(incomes).sum() for scale in scales]

        return self.choice.choose(incomes, likelihood)


def read_incomes(frame: ModelFrame) -> tuple[Ints, Floats]:
    """The rows that take part and their incomes, in an order that the file's does not affect."""
    formula, y, domains = frame.formula, frame.outcomes[0], frame.problem.domains.rows
    if len(frame.outcomes) > 1 or y.level is not None:
        raise SurveyError(
            f"The left side must be one numeric income, which {formula.response!r} is not. For a "
            "proportion, use svydomain_eblup."
        )
    rows = np.flatnonzero(next(frame.runs())[1] & domains.inside)
    incomes = y.values()[rows]
    if len(np.unique(incomes)) < 3:
        raise SurveyError(
            f"{y.name!r} has fewer than three different values in the domains, so it can't be "
            "modelled as an income. For a proportion, use svydomain_eblup."
        )
    if y.name.startswith(("log(", "log1p(", "log10(", "log2(", "np.log(")):
        warn(
            f"The indicators and the threshold are those of {y.name}. For those of the income "
            'itself, put it on the left side as it is, and pass transform="log".'
        )
    order = np.lexsort(
        (thin_or_dense(frame.matrix)[rows].sum(axis=1), incomes, domains.codes[rows])
    )
    return rows[order], incomes[order]


def warn_of_fit(fit: IncomeFit) -> None:
    """Say what follows from no convergence, or from a parameter at its limit."""
    if not fit.nested.converged:
        warn(NO_CONVERGENCE)
    if fit.nested.area_variance == 0:
        warn(
            "The area variance is estimated at zero, so domains differ only through their "
            'covariates, and the MSEs may be far too small. method="adjusted" gives a positive '
            "variance."
        )
    if fit.chosen.doubt:
        warn(f"{fit.chosen.doubt}, as the estimates rest on normal errors on the model's scale.")


def warn_of_misfit(model: IncomeModel, law: Law) -> None:
    """A model that can't give back its own sample's poverty rate biases that of every domain."""
    if np.isnan(law.threshold):
        return
    means = model.x @ law.coefficients + model.offset + model.areas.expand(law.effects)
    sds = model.areas.expand(np.hypot(law.effect_sds, law.error_sd))
    chances = law.scale.expected_shortfalls(means, sds, law.threshold, {0})[0]
    poor, expected, n = (law.observed < law.threshold).sum(), chances.sum(), len(chances)
    chance = _MISFIT_ERRORS * np.sqrt(chances @ (1 - chances) + 1)
    if abs(expected - poor) > max(chance, _MISFIT_SHARE * min(poor, n - poor)):
        warn(
            f"The model expects {expected / n:.1%} of the sampled rows to be poor, but "
            f"{poor / n:.1%} are. Its errors are not normal on this scale, so the estimates are "
            "biased in a way that se leaves out. Try another transform=, and see summary()."
        )
