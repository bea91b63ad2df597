"""The equations Σ w z (y − x′B) = 0 of many models at once (Lehtonen and Veijanen 2009, 4.1.4)."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, Ints, divide
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.variance.replicates import ReplicateWeights

# A column whose spread is below this share of its size is constant.
_CONSTANT = 1e-10
_MOST_ENTRIES = 30_000_000


@dataclass(frozen=True, eq=False)
class Regressors:
    """A model's columns and instruments, standardized so that the equations lose few digits.

    Attributes
    ----------
    z : the instruments, divided by the error variances.
    transform : takes the model's own columns, or their totals, to `x`.
    units : the rows, sorted into what the model takes as its observations, if not the rows.
    optimal : whether the instruments are those of the optimal estimator.
    """

    x: Floats
    z: Floats
    transform: Floats
    units: Groups | None = None
    optimal: bool = False

    def observations(self, blocks: Groups) -> Ints:
        """How many observations each block of rows has."""
        if self.units is None:
            return blocks.sizes
        return np.bincount(blocks.cross(self.units)[1], minlength=blocks.count)


def standardizer(values: Floats, weights: Floats, intercept: bool) -> Floats:
    """The matrix that centres the columns on the first, if that is the intercept, and scales."""
    shares, transform = np.abs(weights) / np.abs(weights).sum(), np.eye(values.shape[1])
    if intercept:
        transform[0, 1:] = -(shares @ values[:, 1:]) / (shares @ values[:, 0])
    spread, size = (np.sqrt(shares @ each**2) for each in (values @ transform, values))
    return transform * divide(1.0, np.where(spread > _CONSTANT * size, spread, size), 1.0)


def products(weights: ReplicateWeights, blocks: Groups, z: Floats, columns: Floats) -> Floats:
    """R × blocks × p × k: the weighted sums of each instrument times each column."""
    return np.stack([weights.sum(blocks, columns * each[:, None]) for each in z.T], axis=2)


def check_room(models: int, columns: int) -> None:
    """Refuse a model so wide that its equations would fill the memory."""
    if models * columns**2 > _MOST_ENTRIES:
        raise SurveyError(
            f"The model has {columns:,} columns, too many for this variant of the GREG with "
            f"{models:,} sets of totals. Take factors with many levels out of the formula."
        )
