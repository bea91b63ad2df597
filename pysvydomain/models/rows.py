"""The rows that take part in a fit: those with weight, whatever the others hold."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Matrix
from pysvydomain.errors import SurveyError, counted


@dataclass(frozen=True, eq=False)
class ActiveRows:
    """A mask of the rows whose weight is not zero, and the weights of those rows."""

    mask: Bools
    weights: Floats

    @classmethod
    def of(cls, weights: Floats, *, allow_negative: bool = True) -> "ActiveRows":
        """Check the weights and find the rows."""
        weights = np.asarray(weights, dtype=float)
        _require_finite(weights, "The weight")
        if not allow_negative and (weights < 0).any():
            raise SurveyError(
                f"A mixed model can't be fitted with negative weights, found in "
                f"{counted(int((weights < 0).sum()), 'row')}. Calibrate with bounds or by raking, "
                "or leave out the random terms."
            )
        if not weights.sum() > 0:
            raise SurveyError(
                "The model can't be fitted, because no rows are left or their weights don't add "
                "up to more than zero. Check the subset, the missing values and the weights."
            )
        mask = weights != 0
        return cls(mask, weights if mask.all() else weights[mask])

    @property
    def count(self) -> int:
        """The number of active rows."""
        return len(self.weights)

    def select(self, values: Matrix) -> Matrix:
        """The active rows of an array."""
        if self.count == len(self.mask):
            return values
        if not isinstance(values, np.ndarray) or values.ndim == 1:
            return values[self.mask]
        # Along the order of storage, which is several times as fast as a mask.
        if np.isfortran(values):
            return np.compress(self.mask, values.T, axis=-1).T
        return np.compress(self.mask, values, axis=0)

    def take(self, values: Matrix, what: str) -> Matrix:
        """The active rows of a dense or sparse array as floats, which must be finite."""
        if values.shape[0] != len(self.mask):
            raise SurveyError(
                f"{what} has {counted(values.shape[0], 'row')}, but the weights have "
                f"{len(self.mask):,}. Give one weight for each row."
            )
        if sparse.issparse(values):
            rows = self.select(sparse.csr_array(values))
            _require_finite(abs(rows).sum(axis=1), what)
            return rows
        taken = np.asarray(self.select(values), dtype=float)
        _require_finite(taken, what)
        return taken

    def spread(self, values: Floats) -> Floats:
        """Put the active rows' values in their places, with zero in the other rows."""
        if self.count == len(self.mask):
            return values
        full = np.zeros((len(self.mask), *values.shape[1:]))
        full[self.mask] = values
        return full


def linear_predictor(x: Matrix, coefficients: Floats, offset: Floats | None = None) -> Floats:
    """Xβ + offset, quietly missing in rows that hold a missing or infinite value."""
    with np.errstate(invalid="ignore"):
        eta = x @ coefficients
        return eta if offset is None else eta + offset


def _require_finite(values: Floats, what: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        bad = int((~finite.reshape(len(values), -1).all(axis=1)).sum())
        raise SurveyError(
            f"{what} is missing or infinite in {counted(bad, 'row')} of the model. "
            "Correct those values, or leave the rows out with subset()."
        )
