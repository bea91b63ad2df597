"""Variances written as double sums Σ_k Σ_l Δ̌_kl t_k t_l, with Δ̌_kl = 1 − π_k π_l / π_kl."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, Matrix, dense
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import Piece
from pysvydomain.variance.forms import QuadraticForm, SumOfSquares, WithinStrata
from pysvydomain.variance.influence import Influence

# A sum this far below its terms is rounding error.
ROUNDING = 1e-13


def cleaned(result: Floats, size: Floats) -> Floats:
    """Set to zero what is mere rounding, so that no exact zero comes out negative."""
    return np.where(np.abs(result) < ROUNDING * size, 0.0, result)


@dataclass(frozen=True, eq=False)
class FormVariance:
    """One quadratic form in the rows' values, or in their totals by cluster, each row scaled."""

    form: QuadraticForm
    clusters: Clusters
    scale: Floats | None = None

    def pieces(self, influence: Influence) -> list[Piece]:
        return [(self.form, influence.map_rows(self._totals))]

    def _totals(self, matrix: Matrix, scale: Floats | None) -> Matrix:
        if self.scale is not None:
            scale = self.scale if scale is None else scale * self.scale
        return self.clusters.totals(matrix, scale)


@dataclass(frozen=True, eq=False)
class Explicit:
    """A form whose symmetric matrix the user has supplied in full."""

    matrix: Floats

    def squares(self, totals: Matrix) -> Floats:
        values = dense(totals)
        result = (values * (totals.T @ self.matrix).T).sum(axis=0)
        return cleaned(result, np.abs(np.diag(self.matrix)) @ values**2)

    def cross(self, left: Matrix, right: Matrix) -> Floats:
        return (left.T @ self.matrix) @ right


@dataclass(frozen=True, eq=False)
class SumOfForms:
    """Forms of either sign, added."""

    forms: tuple[QuadraticForm, ...]

    def squares(self, totals: Matrix) -> Floats:
        parts = np.array([form.squares(totals) for form in self.forms])
        return cleaned(parts.sum(axis=0), np.abs(parts).sum(axis=0))

    def cross(self, left: Matrix, right: Matrix) -> Floats:
        result = np.zeros((left.shape[1], right.shape[1]))
        for form in self.forms:
            result += form.cross(left, right)
        return result


@dataclass(frozen=True, eq=False)
class PairMatrix:
    """The n × n matrix M_kl = Σ a_l · 1[k and l are in one group], over some terms (groups, a).

    Stratified and cluster sampling give Δ̌ this shape, and elementwise products keep it, so the
    matrix of any sequence of stages and phases takes the room of a few vectors.
    """

    terms: tuple[tuple[Groups, Floats], ...]

    @classmethod
    def of(cls, terms: Iterable[tuple[Groups, Floats]]) -> "PairMatrix":
        """Add up the terms that group the rows in the same way."""
        merged: list[tuple[Groups, Floats]] = []
        for groups, values in terms:
            for place, (known, earlier) in enumerate(merged):
                if _same_partition(known, groups):
                    merged[place] = (known, earlier + values)
                    break
            else:
                merged.append((groups, values))
        return cls(tuple(term for term in merged if term[1].any()))

    def then(self, other: "PairMatrix") -> "PairMatrix":
        """Δ̌ of this step followed by another: Δ̌₁ (1 − Δ̌₂) + Δ̌₂, element by element."""
        return PairMatrix.of([*self.seen_through(other).terms, *other.terms])

    def seen_through(self, other: "PairMatrix") -> "PairMatrix":
        """Δ̌₁ (1 − Δ̌₂): this step's variance, estimated from the rows that a later step keeps."""
        products = [(g.cross(h)[0], -a * b) for g, a in self.terms for h, b in other.terms]
        return PairMatrix.of([*self.terms, *products])

    def dense(self, rows: int) -> Floats:
        """The symmetric matrix written out, to combine with one that the user has supplied."""
        matrix = np.zeros((rows, rows))
        for groups, values in self.terms:
            matrix += (groups.codes[:, None] == groups.codes) * values
        return (matrix + matrix.T) / 2

    def form(self, rows: int) -> QuadraticForm:
        """The same double sum as squared differences plus Σ_k (row sum)_k t_k².

        Differences within groups lose no digits to a large common level of the t_k.
        """
        forms: list[QuadraticForm] = []
        row_sums, size = np.zeros(rows), np.zeros(rows)
        for groups, values in self.terms:
            sums = (groups.expand(groups.sizes) * values + groups.expand(groups.sum(values))) / 2
            row_sums, size = row_sums + sums, size + np.abs(sums)
            if groups.count < rows:
                forms.append(WithinStrata(groups, -sums))
        return SumOfForms((*forms, SumOfSquares(cleaned(row_sums, 100 * size))))


def _same_partition(first: Groups, second: Groups) -> bool:
    return first.count == second.count and bool(
        (first.expand(first.pick(second.codes)) == second.codes).all()
    )
