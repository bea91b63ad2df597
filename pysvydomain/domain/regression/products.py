"""Each domain's matrix Λ = Σ c v v′ by methods C, F and P (Elvers et al. 1983, section 3)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.compact import CompactMatrix, along
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.regression.auxiliary import Auxiliary
from pysvydomain.domain.regression.sums import centre_in_place, diagonals, one_set, product_sums
from pysvydomain.groups import LARGE_MATRIX, Groups
from pysvydomain.models.blocked import block_sums
from pysvydomain.models.least_squares import LeastSquares, Solution
from pysvydomain.results.layout import Note
from pysvydomain.variance.replicates import ReplicateWeights


class Predictions:
    """Step 0: the regression on z of the variables (F) or of their products (P)."""

    def __init__(
        self,
        auxiliary: Auxiliary,
        method: str,
        v: Floats,
        weights: Floats,
        precisions: Floats | None,
        complete: Bools,
    ) -> None:
        self.auxiliary, self.method, self.width = auxiliary, method, v.shape[1]
        self.pairs = np.triu_indices(self.width)
        # The constant comes first, and is not fitted.
        targets = v[:, 1:].copy() if method == "F" else v[:, self.pairs[0][1:]]
        if method == "P":
            targets *= v[:, self.pairs[1][1:]]
        rows = Groups.single(len(v)).where(complete)
        cells = rows if auxiliary.intercept else Groups(np.full(len(v), -1), 0)
        z = CompactMatrix.of(auxiliary.z[:, 1:].copy(order="F"))
        self.fit = LeastSquares.centring(z, targets, weights, precisions, rows, cells)

    def coefficients(self, solution: Solution) -> Floats:
        """R × M × q for method F, and R × M × q × q for method P."""
        slopes, fit = solution.slopes[:, 0], self.fit
        found = np.zeros((len(slopes), 1 + slopes.shape[1], 1 + slopes.shape[2]))
        found[:, 0, 0], found[:, 1:, 1:] = 1.0, slopes
        if self.auxiliary.intercept:
            shift = fit.y_centres[0] - fit.x_centres[0] @ slopes
            found[:, 0, 1:] = solution.intercepts[:, 0] + shift
        if self.method == "F":
            return found
        square = np.empty((*found.shape[:2], self.width, self.width))
        square[..., self.pairs[0], self.pairs[1]] = found
        square[..., self.pairs[1], self.pairs[0]] = found
        return square

    def corrections(self, solution: Solution, estimated: Floats) -> Floats:
        """R × D × q × q: the predicted products, summed over the population less the sample."""
        gaps, coefficients = self.auxiliary.known - estimated, self.coefficients(solution)
        if self.method == "F":
            sums = coefficients.swapaxes(1, 2)[:, None] @ gaps @ coefficients[:, None]
        else:
            flat = gaps[:, :, 0] @ coefficients.reshape(*coefficients.shape[:2], -1)
            sums = flat.reshape(*flat.shape[:2], self.width, self.width)
        sums[~self._determined(solution)] = np.nan
        return np.asarray(sums)

    def bilinear(self, domains: Groups, a: Floats, b: Floats) -> Floats:
        """For each row, a′ (its predicted v v′) b, with the a and b of its domain."""
        if self.method == "F":
            return along(self._fitted, domains, a) * along(self._fitted, domains, b)
        coefficients = self.coefficients(self.fit.solution)[0]
        return along(self.auxiliary.z, domains, np.einsum("di,mij,dj->dm", a, coefficients, b))

    @cached_property
    def _fitted(self) -> Floats:
        return np.asfortranarray(self.auxiliary.z @ self.coefficients(self.fit.solution)[0])

    def _determined(self, solution: Solution) -> Bools:
        """R × D: whether the sample fixes the predictions that a domain needs."""
        known = self.auxiliary.known
        sizes = np.sqrt(np.abs(diagonals(known) * known[:, :1, 0])).ravel()
        rows = known.reshape(len(sizes), -1)
        totals = rows[:, 1:] - rows[:, :1] * self.fit.x_centres.sum(axis=0)
        first = np.zeros(len(sizes), dtype=int)
        found = self.fit.determines(solution, totals, rows[:, 0], first, first, scales=sizes)
        return np.asarray(found.reshape(len(found), len(known), -1).all(axis=2))


@dataclass(frozen=True, eq=False)
class Products:
    """The estimator of Λ. An incomplete row counts as v = 0, whatever the method.

    Attributes
    ----------
    v : a column of ones, and the variables less their `centres` (D × (q − 1)).
    scale : the c of each row, or None if they are all one.
    domains : the rows that take part, and `observed` those of them that are complete.
    """

    v: Floats
    centres: Floats
    weights: Floats
    scale: Floats | None
    domains: Groups
    observed: Groups
    predictions: Predictions | None

    @classmethod
    def of(
        cls,
        columns: list[Floats],
        complete: Bools,
        problem: Problem,
        method: str,
        auxiliary: Auxiliary | None,
        precisions: Floats | None,
        *,
        scale: Floats | None = None,
        centre: bool = True,
    ) -> "Products":
        """Centre the variables, where that changes nothing but the rounding, and do step 0."""
        weights, domains = problem.design.row_weights, problem.domains.rows
        observed = domains.where(complete)
        v = np.array([np.ones(len(weights)), *columns]).T
        v[~complete] = 0.0
        centres = np.zeros((domains.count, len(columns)))
        if centre and (auxiliary is None or auxiliary.intercept):
            # Predictions are common to all domains, so they need a common centre.
            groups = observed if auxiliary is None else Groups.single(len(v)).where(complete)
            for j in range(len(columns)):
                centres[:, j] = centre_in_place(v[:, 1 + j], groups)
        if auxiliary is None:
            return cls(v, centres, weights, scale, observed, observed, None)
        predictions = Predictions(auxiliary, method, v, weights, precisions, complete)
        return cls(v, centres, weights, scale, domains, observed, predictions)

    @cached_property
    def sample(self) -> Floats:
        """D × q × q: the weighted sums over the sample (eq. 3.1)."""
        if self._wide:
            return block_sums(self.v, self.v, self.observed, self._scaled_weights)
        return product_sums(one_set(self.weights), self.observed, self.v, self.scale)[0]

    @cached_property
    def estimate(self) -> Floats:
        """D × q × q: Λ̂, or NaN where the sample can't give the predictions."""
        if self.predictions is None:
            return self.sample
        solution = self.predictions.fit.solution
        return self.sample + self._corrections(solution, one_set(self.weights))[0]

    def replicate(self, replicates: ReplicateWeights) -> Floats:
        """R × D × q × q: Λ̂ under other weights, step 0 included."""
        sums = product_sums(replicates, self.observed, self.v, self.scale)
        if self.predictions is None:
            return sums
        return sums + self._corrections(self.predictions.fit.refit(replicates), replicates)

    @property
    def entries(self) -> int:
        """Roughly how many numbers one replicate needs."""
        if self.predictions is None:
            return 8 * self.sample.size
        known = self.predictions.auxiliary.known
        return 8 * self.sample.size + 3 * known.size + self.predictions.fit.entries

    def influence(self, a: Floats, b: Floats) -> Floats:
        """Each row's influence on a′ Λ̂ b, for D × q vectors: its weight times the u of step 2."""
        return next(self.influences(a[None], b))

    def influences(self, several: Floats, b: Floats) -> Iterator[Floats]:
        """The same for each a of a k × D × q stack."""
        several, b = np.nan_to_num(several), np.nan_to_num(b)
        lefts: Iterable[Floats] = (along(self.v, self.domains, a) for a in several)
        if self._wide and len(several) > 1:
            lefts = self.domains.times_own(self.v, several.transpose(1, 2, 0)).T
        right = along(self.v, self.domains, b)
        for a, left in zip(several, lefts, strict=True):
            values = left * right
            if self.predictions is not None:
                values -= self.predictions.bilinear(self.domains, a, b)
            yield values * self._scaled_weights

    @cached_property
    def _scaled_weights(self) -> Floats:
        return self.weights if self.scale is None else self.weights * self.scale

    @property
    def _wide(self) -> bool:
        """Whether to multiply whole matrices domain by domain, rather than column by column."""
        return self.v.shape[1] ** 2 >= LARGE_MATRIX

    def notes(self, estimated: Bools) -> list[Note]:
        """What step 0 means for some estimates, given which of them exist (variables × D)."""
        if self.predictions is None:
            return []
        text = "the auxiliary model's prediction, uncorrected"
        if self.predictions.method == "F":
            text += ", which lacks all the variation that this model leaves unexplained"
        unknown = np.broadcast_to(np.isnan(self.estimate[:, 0, 0]), estimated.shape)
        return [
            Note((estimated & (self.observed.sizes == 0)).ravel(), text),
            Note(unknown.ravel(), "the sample can't determine the auxiliary model's predictions"),
        ]

    def _corrections(self, solution: Solution, weights: ReplicateWeights) -> Floats:
        assert self.predictions is not None
        auxiliary = self.predictions.auxiliary
        leading = auxiliary.known.shape[1]
        estimated = product_sums(weights, self.domains, auxiliary.z, self.scale, leading)
        return self.predictions.corrections(solution, estimated)


def method_line(method: str, auxiliary: Auxiliary | None) -> str:
    """Say for the heading how the sums of products were estimated."""
    if auxiliary is None:
        return "Method C: weighted sums over the domain's sample"
    what = "variable" if method == "F" else "product of variables"
    return f"Method {method}: each {what} is predicted from {auxiliary.text}"
