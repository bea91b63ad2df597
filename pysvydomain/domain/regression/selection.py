"""The selection-corrected covariances of Pearson and Lawley (Elvers et al. 1983, eq. 9.4, 9.5)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.compact import along
from pysvydomain.design.design import Design
from pysvydomain.domain.regression.auxiliary import Auxiliary
from pysvydomain.domain.regression.sums import centre_in_place, diagonals, one_set, product_sums
from pysvydomain.groups import Groups
from pysvydomain.models.collinearity import ALIASED
from pysvydomain.models.sweep import Swept, sweep
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic

# A combination of z that is constant in the sample may vary this much in the population.
_OFF_SPAN = 1e-9


def before_adjustment(design: Design) -> Design:
    """The design without its calibration, which an unweighted estimator gains nothing from."""
    if not design.adjustments:
        return design
    replication = design.replication
    if replication is not None and replication.unadjusted is not None:
        replication = replace(replication, weights=replication.unadjusted)
    return design.changed(
        row_weights=design.design_weights, adjustments=(), replication=replication
    )


def central_moments(sums: Floats) -> tuple[Floats, Floats]:
    """The means and covariances, from sums of products whose first variable is the constant."""
    moments = divide(sums, np.where(sums[..., :1, :1] > 0, sums[..., :1, :1], 0.0))
    means = moments[..., 0, 1:]
    return means, moments[..., 1:, 1:] - means[..., :, None] * means[..., None, :]


def selection_corrected(
    x: Floats, auxiliary: Auxiliary, weights: Floats, rows: Groups
) -> Statistic:
    """S_xx + B′ (S_zzU − S_zz) B in each domain, where the sample's moments are unweighted."""
    m, width = auxiliary.z.shape[1] - 1, x.shape[1]
    v = np.asfortranarray(np.hstack([auxiliary.z, x]))
    for column in v.T[1:]:
        centre_in_place(column, rows)
    known = central_moments(auxiliary.known)[1]
    squares = np.abs(diagonals(auxiliary.known)[:, 1:] / auxiliary.known[:, :1, 0])
    # Dividing by the weights leaves 1 in the sample, and a replicate's factors in that replicate.
    unweighted = divide(1, weights, 0.0)

    def solve(sets: ReplicateWeights) -> tuple[Floats, Floats, Floats, Swept]:
        moments = central_moments(product_sums(sets, rows, v, unweighted))[1]
        zz = np.nan_to_num(moments[..., :m, :m])
        swept = sweep(zz, ALIASED * (diagonals(zz) + squares))
        slopes = swept.inverse @ moments[..., :m, m:]
        residual = moments[..., m:, m:] - moments[..., m:, :m] @ slopes
        values = residual + slopes.swapaxes(-1, -2) @ known @ slopes
        unseen = diagonals(swept.null.swapaxes(-1, -2) @ known @ swept.null)
        allowed = _OFF_SPAN * (squares[:, :, None] * swept.null**2).sum(axis=-2)
        values[(unseen > allowed).any(axis=-1)] = np.nan
        return values, slopes, residual, swept

    values, slopes, residual, swept = solve(one_set(weights))
    # With no more rows than coefficients, nothing is left to show the residual covariance.
    residual_df = np.maximum(rows.sizes - 1 - (~swept.aliased[0]).sum(axis=1), 0)
    values[0, residual_df == 0] = np.nan

    def influences() -> Iterator[Influence]:
        z, fitted = v[:, 1 : 1 + m], np.nan_to_num(slopes[0])
        errors = [v[:, 1 + m + j] - along(z, rows, fitted[:, :, j]) for j in range(width)]
        carried = swept.inverse[0] @ known @ fitted
        reach = [along(z, rows, carried[:, :, j]) for j in range(width)]
        # 1 / n, and √(n / df) for what the fit takes out of the residuals.
        shares = rows.expand(divide(1, np.sqrt(rows.sizes * residual_df), 0.0))
        for i, j in np.ndindex(width, width):
            own = errors[i] * errors[j] - rows.expand(np.nan_to_num(residual[0, :, i, j]))
            through_slopes = errors[i] * reach[j] + errors[j] * reach[i]
            yield Influence.within(rows, (own + through_slopes) * shares)

    def block(sets: ReplicateWeights) -> Floats:
        return by_entry(solve(sets)[0])

    entries = 8 * rows.count * v.shape[1] ** 2
    return Statistic(by_entry(values)[0], influences, lambda sets: sets.in_blocks(block, entries))


def by_entry(matrices: Floats) -> Floats:
    """From R × D × k × k to one row for each replicate, with the domains varying fastest."""
    return np.moveaxis(matrices, 1, -1).reshape(len(matrices), -1)
