"""Sums over the rows of a finished matrix of shares, of which a block exists at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.threads import MOST_THREADS, Answer, in_threads

# The most entries in a block, which then stays in the processor's cache.
BLOCK_ENTRIES = 100_000
# With fewer shares than this, a pass is over before threads would repay their start.
THREADED_ENTRIES = 4_000_000
# Stands for the log of 0 in a matrix product, where an infinity would spread to other entries.
LOG_ZERO = -1e30


def in_parts(function: Callable[[slice], Answer], rows: int, width: int) -> list[Answer]:
    """Call a function on each of a few runs of rows, side by side if they are long."""
    parts = MOST_THREADS if rows * width >= THREADED_ENTRIES else 1
    edges = [rows * part // parts for part in range(parts + 1)]
    return in_threads(function, [slice(*pair) for pair in pairwise(edges)])


def steps(run: slice, step: int) -> Iterator[slice]:
    """Cut a run of rows into blocks."""
    step = max(step, 1)
    return (slice(at, min(at + step, run.stop)) for at in range(run.start, run.stop, step))


@dataclass(frozen=True, eq=False)
class Kernel:
    """The shares c_kd = K_kd + (own_k − K_kd) 1{k in d}, where K = exp(by_row · by_domain′).

    A row in no domain has the code −1, and an `own` of 0.
    """

    by_row: Floats
    by_domain: Floats
    codes: Ints
    own: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of domains."""
        return len(self.by_row), len(self.by_domain)

    def take(self, rows: Ints) -> "Kernel":
        """The shares of some rows."""
        return Kernel(self.by_row[rows], self.by_domain, self.codes[rows], self.own[rows])

    def smooth(self, rows: slice | Ints) -> Floats:
        """K for some rows, as domains × rows."""
        logits = self.by_domain @ self.by_row[rows].T
        return np.exp(logits, out=logits)

    def excess(self) -> Floats:
        """How far each row's share in its own domain lies above K."""
        inside = self.codes >= 0
        logits = np.einsum("ij,ij->i", self.by_row, self.by_domain[self.codes])
        return np.where(inside, self.own - np.exp(logits), 0.0)

    def blocks(self, run: slice, width: int = 0) -> Iterator[tuple[slice, Floats]]:
        """Some rows and their shares as domains × rows. `width` is that of the caller's work."""
        for rows in steps(run, BLOCK_ENTRIES // max(self.shape[1], width)):
            block, inside = self.smooth(rows), np.flatnonzero(self.codes[rows] >= 0)
            block[self.codes[rows][inside], inside] = self.own[rows][inside]
            yield rows, block

    def total(self, function: Callable[[slice, Floats], Floats], width: int = 0) -> Floats:
        """Add up a function of the `blocks`."""

        def of(run: slice) -> Floats:
            return sum((function(*each) for each in self.blocks(run, width)), np.zeros(()))

        return sum(in_parts(of, *self.shape), np.zeros(()))

    def by_group(
        self,
        codes: Ints,
        values: Callable[[Ints], Floats],
        width: int,
        use: Callable[[Ints, Floats], None],
    ) -> None:
        """Sum v_k c_k′ in each group of rows, where `values` gives the v_k of some rows.

        `use` gets a few groups at a time, each only once, with their sums as groups × v × domains.
        """
        order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        ordered, places, count = self.take(order), codes[order], self.shape[1]
        starts = np.append(np.flatnonzero(np.diff(places, prepend=-1)), len(order))

        def of(run: slice) -> None:
            mine = slice(*np.searchsorted(starts, [run.start, run.stop]))
            for batch in steps(mine, 5 * BLOCK_ENTRIES // (width * count)):
                edges = starts[batch.start : batch.stop + 1]
                sums = np.zeros((len(edges) - 1, width, count))
                for rows, block in ordered.blocks(slice(edges[0], edges[-1]), width):
                    columns = values(order[rows])
                    first = np.searchsorted(edges, rows.start, "right") - 1
                    last = np.searchsorted(edges, rows.stop)
                    cuts = np.maximum(edges[first : last + 1] - rows.start, 0).tolist()
                    for group, (start, stop) in enumerate(pairwise(cuts), first):
                        sums[group] += columns[start:stop].T @ block[:, start:stop].T
                use(places[edges[:-1]], sums)

        in_parts(of, len(order), count)
