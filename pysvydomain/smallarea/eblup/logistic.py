"""The plug-in predictor of a logistic mixed model, and its bootstrap MSE."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, Matrix, divide, scale_rows
from pysvydomain.domain.known.cells import Batch
from pysvydomain.domain.known.totals import unit_matrix
from pysvydomain.errors import ConvergenceError, SurveyError, warn
from pysvydomain.formula import Encoding
from pysvydomain.groups import Groups
from pysvydomain.io.batched.tally import added
from pysvydomain.models.basis import Basis
from pysvydomain.models.families import get_family
from pysvydomain.models.mixed.fit import MixedFit
from pysvydomain.models.mixed.generalized import fit_generalized_mixed
from pysvydomain.models.mixed.terms import RandomTerm
from pysvydomain.models.thin import thin_or_dense
from pysvydomain.models.unit.fit import effect_matrix
from pysvydomain.models.unit.slopes import NamedTerms, flatten
from pysvydomain.smallarea.bootstrap import Bootstrap
from pysvydomain.smallarea.eblup.options import Options, settle_mse
from pysvydomain.smallarea.eblup.prediction import Prediction, check_identified, name_terms
from pysvydomain.smallarea.eblup.sample import UnitSample
from pysvydomain.smallarea.eblup.targets import own_loads, unseen_units
from pysvydomain.smallarea.prediction_errors import PredictionErrors


@dataclass(frozen=True, eq=False)
class _Units:
    """Rows that each stand for `counts` units. The sample's count as −1, to take them out."""

    x: Matrix
    z: Matrix
    offset: Floats | None
    domains: Groups
    counts: Floats

    def chances(self, parameters: Floats) -> Floats:
        """From β and the effects, joined."""
        from scipy.special import expit

        eta = self.x @ parameters[: self.x.shape[1]] + self.z @ parameters[self.x.shape[1] :]
        return np.asarray(expit(eta if self.offset is None else eta + self.offset))


@dataclass(frozen=True, eq=False)
class _Logistic:
    """The model on the sample."""

    units: _Units
    weights: Floats
    named: NamedTerms
    adjusted: bool
    ranks: Ints

    def fit(self, y: Floats, start: MixedFit | None = None) -> MixedFit:
        arrays = self.units.x, y, self.weights, self.named.terms, get_family("binomial")
        return fit_generalized_mixed(
            *arrays, offset=self.units.offset, adjusted=self.adjusted, start=start
        )

    def replicate(self, fit: MixedFit, rng: np.random.Generator) -> Floats:
        """The true parameters, the refitted ones, and a normal variable for each domain."""
        truth = flatten([fit.coefficients, *self.named.draw(fit, rng)])
        chances = self.units.chances(truth)
        refit = self.fit((rng.random(len(chances))[self.ranks] < chances).astype(float), fit)
        # A separated fit has infinite coefficients, but its predictions have a limit.
        if not (refit.convergence.converged or refit.convergence.separated):
            raise ConvergenceError("A bootstrap fit did not converge.")
        noise = rng.standard_normal(self.units.domains.count)
        return flatten([truth, refit.coefficients, *refit.effects, noise])


@dataclass(frozen=True, eq=False)
class _Sums:
    """Adds up chances in the domains that have units `left` to predict."""

    basis: Basis
    estimated: Floats
    draws: Floats
    left: Bools

    def of(self, units: _Units) -> list[Floats]:
        """The predictions, and for each draw their errors and the variances of the counts."""
        add = partial(units.domains.sum, weights=units.counts * self.left[units.domains.codes])
        totals = add(np.where(self.basis.estimable(units.x), units.chances(self.estimated), np.nan))
        errors, variances = np.zeros((2, len(self.draws), units.domains.count))
        k = len(self.estimated)
        for draw, error, variance in zip(self.draws, errors, variances, strict=True):
            chances = units.chances(draw[:k])
            error += add(units.chances(draw[k : 2 * k]) - chances)
            variance += add(chances * (1 - chances))
        return [totals, errors, variances]

    def of_batch(
        self,
        encoding: Encoding,
        varying: list[tuple[Groups, Encoding | None]],
        domains: Groups,
        batch: Batch,
    ) -> tuple[list[Floats], Matrix]:
        """The same for some of the population, with its domains' totals of the effects' columns."""
        fixed = unit_matrix(encoding, batch)
        terms = [
            RandomTerm.intercept(batch.within(groups))
            if columns is None
            else RandomTerm(unit_matrix(columns, batch).values, batch.within(groups))
            for groups, columns in varying
        ]
        rows = batch.within(domains)
        units = _Units(thin_or_dense(fixed), effect_matrix(terms), fixed.offset, rows, batch.counts)
        return self.of(units), rows.matrix(batch.counts).T @ units.z


def predict_logistic(
    sample: UnitSample, options: Options, finite: bool, mse: bool | str, settings: Bootstrap
) -> Prediction:
    """Fit the model, and add up the units' chances by domain."""
    sample.cells.population.require_units("The binomial family")
    options.require_nested_error()
    mse, y, effects = settle_mse(mse, "the binomial family", settings), sample.y, sample.effects()
    if not np.array_equal(np.unique(y), [0, 1]):
        raise SurveyError(
            f"The binomial family needs an outcome with both zeros and ones, and nothing else, but "
            f"{sample.outcome.name!r} runs from {y.min():g} to {y.max():g}. Use a condition like "
            "I(income < 1000)."
        )
    check_identified(sample, effects, options.method, None)
    named, ones, count = name_terms(effects), np.ones(len(y)), sample.domains.count
    own = _Units(sample.x, effect_matrix(named.terms), sample.offset, sample.domains, -ones)
    model = _Logistic(
        own,
        sample.weights if options.weighted else ones,
        named,
        options.method == "adjusted",
        sample.ranks() if mse else np.arange(0),
    )
    left = unseen_units(sample) > 0 if finite else np.ones(count, dtype=bool)
    fit = truth = model.fit(y)
    if fit.convergence.separated:
        warn(
            "The model shows separation: it predicts some rows perfectly, so some coefficients are "
            "infinite and the MSEs are too small. Merge sparse levels, or drop a term."
        )
    estimated = flatten([fit.coefficients, *fit.effects])
    if mse and options.weighted:
        # Weights bias the variances upwards, so the bootstrap takes them from a fit without.
        truth = replace(
            fit, effect_covariances=replace(model, weights=ones).fit(y).effect_covariances
        )
    draws = settings.run(partial(model.replicate, truth)) if mse else np.empty((0, 0))

    sums, k = _Sums(fit.basis, estimated, draws, left), len(estimated)
    encoding, varying = sample.frame.matrix.encoding, [(e.groups.rows, e.encoding) for e in effects]
    columns = [n for each in [encoding, *(e for _, e in varying)] if each for n in each.columns]
    of_batch = partial(sums.of_batch, encoding, varying, sample.cell_domains)
    (totals, errors, variances), loads = sample.cells.reduce(of_batch, columns)
    if finite:
        totals, errors, variances = added(
            [totals + sample.domains.sum(y), errors, variances], sums.of(own)
        )
    if mse and finite:
        # Only the variance of the unsampled units' count matters to a mean square.
        errors -= np.sqrt(np.maximum(variances, 0)) * draws[:, 2 * k :]

    def shrinkage() -> Floats:
        chances = own.chances(estimated)
        working = model.weights * chances * (1 - chances)
        means = scale_rows(loads, divide(1.0, sample.problem.sizes))
        return named.shrinkage(fit, working, means, own_loads(sample, effects, working))

    found = PredictionErrors.simulated(errors) if mse else PredictionErrors.unknown(count)
    return Prediction(totals, found, named.describe(fit), fit.basis, effects, shrinkage)
