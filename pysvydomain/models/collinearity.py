"""When the columns of many small systems of equations count as collinear.

Symmetric systems are swept (sweep.py), which names the aliased columns as R does. Instruments make
a system unsymmetric, and it is then inverted by singular values. The two rules nearly agree: two
standardized columns whose pivot is a share s have singular values in the ratio s / 4.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, divide

# A column is aliased if earlier ones leave less than this share of its centred sum of squares,
ALIASED = 1e-11
# or if centring itself leaves no more than rounding error.
CONSTANT = 1e-22
_SINGULAR = ALIASED / 10
# How far a vector of totals may lie from the sample's span, as a share of its length.
_OFF_SPAN = 1e-6


@dataclass(frozen=True, eq=False)
class Inverses:
    """Generalized inverses of a stack of matrices Σ w z x′, whose columns are on like scales.

    Attributes
    ----------
    directions, kept : the right singular vectors as rows, and those that a matrix determines.
    """

    inverse: Floats
    directions: Floats
    kept: Bools

    @classmethod
    def of(cls, matrices: Floats) -> "Inverses":
        """Invert by singular values."""
        left, values, right = np.linalg.svd(matrices)
        kept = values > _SINGULAR * values[..., :1]
        scaled = right.swapaxes(-1, -2) * divide(1.0, values * kept, 0.0)[..., None, :]
        return cls(scaled @ left.swapaxes(-1, -2), right, kept)

    @property
    def ranks(self) -> Ints:
        """The number of coefficients that each matrix determines."""
        return np.asarray(self.kept.sum(axis=-1))

    @cached_property
    def null(self) -> Floats:
        """Projects on the directions in which a matrix leaves the coefficients free."""
        return (self.directions.swapaxes(-1, -2) * ~self.kept[..., None, :]) @ self.directions

    def determine(self, totals: Floats, blocks: Ints) -> Bools:
        """R × sets: whether the sample fixes totals′B, for each set's totals and block."""
        free = np.linalg.norm(times(totals, self.null[:, blocks]), axis=-1)
        return (free <= _OFF_SPAN * np.linalg.norm(totals, axis=-1)) & (blocks >= 0)


def times(vectors: Floats, matrices: Floats) -> Floats:
    """Each row vector of a stack times its matrix."""
    return (vectors[..., None, :] @ matrices)[..., 0, :]
