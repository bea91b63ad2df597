"""The D × D sums Σ_k f_k K_kd K_ke for many f at once, in full or through a basis of K's rows.

In full they take n D² multiplications each. But K_kd is a smooth function of x_k, so most of its
rows lie very near a space whose dimension r depends on the covariates and hardly on D. In that
space the sums take n r².
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.domain.splitting.kernel import Kernel, in_parts, steps

# Rows with extreme covariates would widen the basis, and are summed in full. They are this share
# of the rows, or with many domains as many as keep their cost in step with n D.
MOST_EXTREME, EXTREME_DOMAINS = 0.15, 45
# The basis comes from this many rows for each domain.
BASIS_ROWS = 10
# A basis with more than this share of the domains saves nothing.
WIDEST_BASIS = 0.85
# A product has this many rows of the sample, and about this many of the result.
DEPTH, HEIGHT = 512, 400
# Larger sums than this are not held once for each thread.
MOST_THREADED = 4_000_000
_SINGLE = np.float32


@dataclass(frozen=True, eq=False)
class Products:
    """The numbers f_k = w_k z_ki z_kj, for some pairs (i, j) of columns."""

    z: Floats
    weights: Floats
    left: Ints
    right: Ints

    def __len__(self) -> int:
        return len(self.left)

    def of(self, rows: slice | Ints, weights: Floats | None = None) -> Floats:
        """Rows × pairs, with other weights if they are given."""
        z = self.z[rows].T
        weighted = z * (self.weights if weights is None else weights)[rows]
        return (weighted[self.left] * z[self.right]).T


def in_full(kernel: Kernel, products: Products) -> Iterator[Floats]:
    """The sums for each pair, to the last digit."""
    rows = np.arange(kernel.shape[0])
    return iter(_sums(kernel.smooth, kernel.shape[1], products, rows, np.float64))


class Compressed:
    """Approximate sums, whose error the caller must check. They are in single precision."""

    def __init__(self, kernel: Kernel, products: Products) -> None:
        self.kernel, self.products = kernel, products
        size, count = kernel.shape
        x = kernel.by_row[:, :-2]
        order = np.argsort(np.einsum("ij,ij->i", x, x), kind="stable")
        cut = size - int(size * min(MOST_EXTREME, EXTREME_DOMAINS / count))
        self.usual, self.extreme = np.sort(order[:cut]), np.sort(order[cut:])
        gram, chosen = np.zeros((count, count)), order[: cut : max(1, cut // (BASIS_ROWS * count))]
        for rows in steps(slice(0, len(chosen)), DEPTH):
            block = kernel.smooth(chosen[rows])
            gram += block @ block.T
        self.scales = np.sqrt(np.maximum(np.diag(gram) / len(chosen), 1e-24))
        gram /= np.outer(self.scales, self.scales) * len(chosen) * count
        strengths, directions = np.linalg.eigh(gram)
        # The relative error in K with each number of directions.
        self.errors = np.sqrt(np.cumsum(np.abs(strengths)))[::-1]
        self.directions = directions[:, ::-1]

    def rank(self, error: float) -> int:
        """How many directions give K this relative error. All, if fewer would save nothing."""
        rank, count = max(1, int(np.count_nonzero(self.errors > error))), len(self.errors)
        return rank if rank <= WIDEST_BASIS * count else count

    def sums(self, rank: int) -> Iterator[Floats]:
        """The sums for each pair."""
        kernel, products, count = self.kernel, self.products, len(self.errors)
        if rank == count:
            return iter(_sums(kernel.smooth, count, products, np.arange(len(products.z)), _SINGLE))
        basis = self.directions[:, :rank]
        into, back = (basis.T / self.scales).astype(_SINGLE), basis * self.scales[:, None]

        def coordinates(rows: Ints) -> Floats:
            return into @ kernel.smooth(rows).astype(_SINGLE)

        usual = _sums(coordinates, rank, products, self.usual, _SINGLE)
        extreme = _sums(kernel.smooth, count, products, self.extreme, _SINGLE)
        return (back @ few @ back.T + rest for few, rest in zip(usual, extreme, strict=True))


def _sums(
    vectors: Callable[[Ints], Floats], width: int, products: Products, chosen: Ints, kind: type
) -> Floats:
    """Σ f_k v_k v_k′ over the chosen rows. Only tiles that reach the upper triangle are formed."""
    pairs = len(products)
    tiles = list(steps(slice(0, width), max(8, HEIGHT // pairs)))

    def of(run: slice) -> list[Floats]:
        found = [np.zeros(((t.stop - t.start) * pairs, width - t.start)) for t in tiles]
        for rows in steps(run, DEPTH):
            block: Floats = vectors(chosen[rows]).astype(kind, copy=False)
            factors: Floats = np.ascontiguousarray(products.of(chosen[rows]).T, kind)
            for tile, sums in zip(tiles, found, strict=True):
                scaled = (factors[:, None] * block[tile]).reshape(len(sums), -1)
                sums += scaled @ block[tile.start :].T
        return found

    threaded = pairs * width**2 <= MOST_THREADED
    parts = in_parts(of, len(chosen), width * pairs) if threaded else [of(slice(0, len(chosen)))]
    result = np.empty((pairs, width, width))
    for tile, each in zip(tiles, zip(*parts, strict=True), strict=True):
        sums = sum(each[1:], each[0]).reshape(pairs, -1, width - tile.start)
        result[:, tile.start :, tile] = sums.transpose(0, 2, 1)
        result[:, tile, tile.start :] = sums
    return result
