"""Random terms, and the parameters of their covariance matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.errors import SurveyError, counted
from pysvydomain.groups import Groups, renumber
from pysvydomain.models.basis import Basis
from pysvydomain.models.rows import ActiveRows


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """lme4's `(z | groups)`, or `(z || groups)` if not `correlated`.

    `z` is rows × q. A row that is in no group has no random effect from this term.
    """

    z: Floats
    groups: Groups
    correlated: bool = True

    @classmethod
    def intercept(cls, groups: Groups) -> "RandomTerm":
        """The term `(1 | groups)`."""
        return cls(np.ones((len(groups.codes), 1)), groups)


@dataclass(frozen=True, eq=False)
class Factor:
    """The terms that share one grouping, on the active rows and with well-conditioned columns.

    Only groups that have rows are numbered. `columns` holds one column in each row. `sizes` cuts
    them into mutually independent blocks, and they are z·`transforms[i]` summed over the terms i.
    """

    groups: Groups
    sampled: Ints
    columns: Floats
    sizes: tuple[int, ...]
    transforms: dict[int, Floats]
    count: int

    @classmethod
    def of(cls, terms: dict[int, RandomTerm], rows: ActiveRows) -> "Factor":
        """Join terms that have the same groups, given by their places in the model."""
        given = next(iter(terms.values())).groups
        groups = Groups(rows.select(given.codes), given.count)
        codes, sampled = _sampled_groups(groups)
        zs = [rows.take(_inside_only(term), "A random term") for term in terms.values()]
        z, ends = np.hstack(zs), np.cumsum([part.shape[1] for part in zs])
        pieces = []
        for term, places in zip(
            terms.values(), np.split(np.arange(ends[-1]), ends[:-1]), strict=True
        ):
            for block in [places] if term.correlated else places[:, None]:
                basis = Basis.of(z[:, block], rows.weights)
                pieces.append(np.eye(ends[-1])[:, block] @ basis.transform)
        sizes = tuple(piece.shape[1] for piece in pieces if piece.size)
        if not sizes:
            raise SurveyError("A random term is zero in every row of the model. Leave it out.")
        transform = np.hstack(pieces)
        transforms: dict[int, Floats] = dict(
            zip(terms, np.split(transform, ends[:-1]), strict=True)
        )
        columns = np.dot(transform.T, z.T)
        return cls(Groups(codes, len(sampled)), sampled, columns, sizes, transforms, given.count)

    @property
    def width(self) -> int:
        """The number of random effects in all sampled groups together."""
        return self.groups.count * len(self.columns)

    def covariance_of(self, covariances: Sequence[Floats], repeats: int = 1) -> Floats:
        """Express the terms' covariances, over `repeats` linear predictors, in these columns."""
        parts = []
        for place, transform in self.transforms.items():
            back = np.kron(np.eye(repeats), np.linalg.pinv(transform))
            parts.append(back @ covariances[place] @ back.T)
        return np.sum(parts, axis=0)

    def for_all_groups(self, effects: Floats) -> Floats:
        """Add the groups that have no rows, with effects of zero."""
        full = np.zeros((self.count, *effects.shape[1:]))
        full[self.sampled] = effects
        return full


def _inside_only(term: RandomTerm) -> Floats:
    return term.z if term.groups.complete else np.where(term.groups.inside[:, None], term.z, 0.0)


def _sampled_groups(groups: Groups) -> tuple[Ints, Ints]:
    """Renumber the groups that have rows. A row outside, whose z is zero, joins one of them."""
    count = np.count_nonzero(groups.sizes)
    if count < 2:
        raise SurveyError(
            f"A random term needs rows in two or more groups, but has them in "
            f"{counted(int(count), 'group')}. Leave the term out, or group by another variable."
        )
    return renumber(np.where(groups.inside, groups.codes, groups.codes.max()), groups.count)


def factors_of(terms: Sequence[RandomTerm], rows: ActiveRows) -> list[Factor]:
    """Gather the terms by their grouping, with the widest factor first."""
    if not terms:
        raise SurveyError("A mixed model needs a random term, such as (1 | region).")
    gathered: list[dict[int, RandomTerm]] = []
    for place, term in enumerate(terms):
        for known in gathered:
            other = next(iter(known.values())).groups
            if other.count == term.groups.count and np.array_equal(other.codes, term.groups.codes):
                known[place] = term
                break
        else:
            gathered.append({place: term})
    return sorted((Factor.of(known, rows) for known in gathered), key=lambda factor: -factor.width)


@dataclass(frozen=True, eq=False)
class Roots:
    """The parameters θ of a covariance S·S, where S is symmetric and made of independent blocks.

    Every θ is allowed, so a singular covariance is an ordinary point of the search. Unlike a
    Cholesky factor, S stays identified when a variance is zero.
    """

    labels: Ints  # the block of each row of S

    @classmethod
    def of(cls, sizes: Sequence[int], repeats: int = 1) -> "Roots":
        """Blocks of these sizes, each spanning its columns in all `repeats` linear predictors."""
        return cls(np.tile(np.repeat(np.arange(len(sizes)), sizes), repeats))

    @cached_property
    def _free(self) -> tuple[Ints, ...]:
        return np.nonzero(np.tril(self.labels[:, None] == self.labels))

    @property
    def count(self) -> int:
        """The length of θ."""
        return len(self._free[0])

    def matrix(self, theta: Floats) -> Floats:
        """S from θ."""
        root = np.zeros((len(self.labels), len(self.labels)))
        root[self._free] = root[self._free[::-1]] = theta
        return root

    def theta(self, root: Floats) -> Floats:
        """θ from S."""
        return root[self._free]

    def gradient(self, by_entry: Floats) -> Floats:
        """The gradient in θ, from the derivatives in each entry of S taken alone."""
        return (by_entry + by_entry.T - np.diag(np.diag(by_entry)))[self._free]

    def spectra(self, matrix: Floats) -> list[tuple[Floats, Floats]]:
        """Each block's eigenvalues, and its eigenvectors as columns of full length."""
        found = []
        for label in range(self.labels.max() + 1):
            select = np.eye(len(matrix))[self.labels == label]
            values, vectors = np.linalg.eigh(select @ matrix @ select.T)
            found.append((values, select.T @ vectors))
        return found

    def from_covariance(self, covariance: Floats, floor: float = 0.0) -> Floats:
        """θ of the positive root of a covariance, with no eigenvalue below `floor`."""
        parts = [
            vectors * np.sqrt(np.maximum(values, floor**2)) @ vectors.T
            for values, vectors in self.spectra(covariance)
        ]
        return self.theta(np.sum(parts, axis=0))


def invert_blocks(blocks: Floats) -> tuple[Floats, float]:
    """The inverses of stacked positive definite matrices, and the sum of their log-determinants."""
    if blocks.shape[-1] == 1:
        return 1 / blocks, float(np.log(blocks).sum())
    diagonals = np.linalg.cholesky(blocks).diagonal(axis1=-2, axis2=-1)
    return np.linalg.inv(blocks), 2 * float(np.log(diagonals).sum())
