"""The instruments of the general class: the user's, or those of the optimal estimator."""

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, dense
from pysvydomain.design.columns import Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.arguments import fixed_terms
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError, counted, listing
from pysvydomain.formula import ModelMatrix, encode
from pysvydomain.groups import Groups
from pysvydomain.variance.engine import BLOCK_ENTRIES, Linearization
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import Replication

# The share of least squares that settles the coefficients on which the variance does not depend,
# such as the intercept of a domain whose size the design fixes.
_TIE_BREAK = 1e-8


def read_instruments(instruments: Spec, problem: Problem) -> ModelMatrix:
    """The columns of a one-sided formula, with an intercept unless the formula removes it."""
    design = problem.design
    if isinstance(instruments, str) and "~" not in instruments and instruments not in design.frame:
        raise SurveyError(
            f'instruments= is a formula such as "~z", a column or "optimal", not {instruments!r}.'
        )
    formula = fixed_terms(instruments, design.frame.columns, "instruments")
    return encode(formula, design.frame, problem.context, rows=design.active)


def check_count(instruments: ModelMatrix, model: ModelMatrix) -> None:
    """Refuse instruments that are not as many as the model's columns."""
    ours, theirs = instruments.encoding.names, model.encoding.names
    if len(ours) != len(theirs):
        raise SurveyError(
            f"instruments= gives {counted(len(ours), 'column')} ({listing(ours)}), but the model "
            f"has {len(theirs)} ({listing(theirs)}). They must be as many, so repeat each term "
            "that is its own instrument."
        )


def optimal_instruments(x: Floats, blocks: Groups, design: Design) -> Floats:
    """z_k = w_k⁻¹ Σ_l (w_k w_l − w_kl) x_l over the block of k (Estevao and Särndal 2004).

    Σ w z x′ is then the design's covariance matrix of the block's estimated totals of x.
    """
    weights = design.row_weights
    if design.linearization is not None:
        z = _linearized(x * weights[:, None], blocks, design.linearization)
    else:
        assert design.replication is not None
        z = _replicated(x, blocks, weights, design.replication)
    return z + _TIE_BREAK * np.abs(weights[blocks.inside]).mean() * x


def _linearized(values: Floats, blocks: Groups, linearization: Linearization) -> Floats:
    """Each row's covariance, as a total of its own, with the totals of its block."""
    (n, p), z = values.shape, np.zeros(values.shape)
    rows = list(linearization.pieces(Influence(sparse.eye_array(n, format="csr"))))
    step = max(1, BLOCK_ENTRIES // (n * p))
    for start in range(0, blocks.count, step):
        chosen = np.flatnonzero((blocks.codes >= start) & (blocks.codes < start + step))
        codes = np.full(n, -1)
        codes[chosen] = blocks.codes[chosen] - start
        batch = Influence(Groups(codes, min(step, blocks.count - start)).blocks(values))
        for (form, left), (_, right) in zip(rows, linearization.pieces(batch), strict=True):
            totals = dense(right.columns(slice(None)))
            crossed = form.cross(left.direct, totals)
            for term in left.terms:
                crossed = crossed + term.loadings @ form.cross(term.scaled_rows(), totals)
            z[chosen] += crossed.reshape(n, -1, p)[chosen, codes[chosen]]
    return z


def _replicated(x: Floats, blocks: Groups, weights: Floats, replication: Replication) -> Floats:
    totals, counts = replication.weights.sum(blocks, x), replication.rscales > 0
    deviations = totals - (blocks.sum(x, weights) if replication.mse else totals[counts].mean(0))
    centre = weights
    if not replication.mse:
        columns = zip(replication.weights, counts, strict=True)
        centre = sum(column for column, counts in columns if counts) / counts.sum()
    signs = 1.0 if replication.signs is None else replication.signs
    scales, z = replication.scale * replication.rscales * signs, np.zeros(x.shape)
    for column, scale, deviation in zip(replication.weights, scales, deviations, strict=True):
        z += (scale * (column - centre))[:, None] * blocks.expand(deviation)
    return z / np.where(weights == 0, np.inf, weights)[:, None]
