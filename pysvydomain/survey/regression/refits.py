"""A model's coefficients under each set of replicate weights."""

from functools import partial

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats
from pysvydomain.errors import SurveyError
from pysvydomain.models.thin import ThinColumns
from pysvydomain.survey.regression.data import ModelData
from pysvydomain.survey.regression.likelihood import Likelihood, Solution
from pysvydomain.variance.replicates import ReplicateWeights

# In the full sample every eigenvalue is one. Below this a replicate has lost a column.
_SINGULAR = 1e-11


def refit(
    data: ModelData, likelihood: Likelihood, solution: Solution, replicates: ReplicateWeights
) -> Floats:
    """The R × K coefficients, missing where a replicate does not determine them.

    As in R, a replicate that loses a column is missing as a whole.
    """
    if likelihood.is_linear:
        return _least_squares(data, solution, replicates)
    kept, x = solution.kept, data.columns
    start = solution.coefficients if solution.convergence.converged else None

    def coefficients(weights: Floats) -> Floats:
        try:
            again = likelihood.solve(x, data.weighted(weights), data.offset, start)
        except SurveyError:  # The data passed before, so the replicate has too little weight.
            return np.full(kept.sum(), np.nan)
        failed = again.unsettled | (again.kept != kept).any()
        return np.where(failed, np.nan, again.coefficients)[kept]

    return replicates.each(coefficients)


def _least_squares(data: ModelData, solution: Solution, replicates: ReplicateWeights) -> Floats:
    """Solve for each replicate's change in the coefficients, from its cross-products."""
    rank, factors = solution.basis.rank, data.weighted(np.ones(len(data.used))) / solution.total
    scaled = factors * solution.score_residuals
    if sparse.issparse(data.columns) and solution.basis.well_conditioned:
        sums = partial(_thin_sums, ThinColumns(data.columns, solution.basis.transform))
    else:
        sums = partial(_dense_sums, solution.basis.columns(data.columns))

    def changes(block: ReplicateWeights) -> Floats:
        grams, scores = sums(block, factors, scaled)
        singular = np.abs(np.linalg.eigvalsh(grams)).min(axis=1) < _SINGULAR
        grams[singular], scores[singular] = np.eye(rank), np.nan
        return np.linalg.solve(grams, scores[:, :, None])[:, :, 0]

    steps = replicates.in_blocks(changes, rank**2)
    return (solution.coefficients + steps @ solution.transform.T)[:, solution.kept]


def _dense_sums(
    q: Floats, block: ReplicateWeights, factors: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """Each replicate's cross-products of the columns Q, and its totals of Q times the residuals."""
    grams = np.empty((len(block), len(q), len(q)))
    for j in range(len(q)):
        grams[:, j, j:] = grams[:, j:, j] = block.totals((q[j:] * (factors * q[j])).T)
    return grams, block.totals((q * residuals).T)


def _thin_sums(
    q: ThinColumns, block: ReplicateWeights, factors: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    grams, scores = zip(*((q.gram(w * factors), q @ (w * residuals)) for w in block), strict=True)
    return np.array(grams), np.array(scores)
