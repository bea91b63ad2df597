"""A variable sorted within all domains at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Ranking:
    """The rows that are in a domain, by domain and then by value. Ties keep the rows' order.

    Attributes
    ----------
    order : the row numbers.
    values : the variable in that order.
    bounds : domain d has the places from bounds[d] up to, but without, bounds[d + 1].
    """

    order: Ints
    values: Floats
    bounds: Ints

    @classmethod
    def of(cls, values: Floats, domains: Groups) -> "Ranking":
        """Sort values that are finite wherever the row is in a domain."""
        bounds = np.concatenate([[0], np.cumsum(domains.sizes)])
        values = np.asarray(values, dtype=np.float64)
        if domains.complete:
            return cls(*_sort(values, domains.codes, domains.count), bounds)
        rows = np.flatnonzero(domains.inside)
        order, ordered = _sort(values[rows], domains.codes[rows], domains.count)
        return cls(rows[order], ordered, bounds)

    def keep(self, places: Bools) -> "Ranking":
        """Only some of the places."""
        before = np.concatenate([[0], np.cumsum(places)])
        return Ranking(self.order[places], self.values[places], before[self.bounds])


def first_place(holds: Callable[[Ints], Bools], low: Ints, high: Ints) -> Ints:
    """Bisect many ranges at once: the first place in [low, high) that passes, or else `high`.

    Once a place of a range passes, the later ones must too. `holds` may be asked about the place
    before a range that is empty or has been searched, and its answer is then not used.
    """
    last = high - 1
    while (searching := low < high).any():
        middle = np.minimum((low + high) >> 1, last)
        passed = holds(middle)
        high = np.where(searching & passed, middle, high)
        low = np.where(searching & ~passed, middle + 1, low)
    return low


def _sort(values: Floats, codes: Ints, count: int) -> tuple[Ints, Floats]:
    """As np.lexsort, but several times as fast, since it sorts one array of plain integers.

    A key holds the domain, as many leading bits of the value as fit, and the row number.
    """
    row_bits = len(values).bit_length()
    value_bits = 63 - row_bits - int(count).bit_length()
    if not len(values) or value_bits < 8:
        order = np.lexsort((values, codes))
        return order, values[order]
    # Adding zero turns -0.0 into 0.0. Flipping the bits of negatives makes integers sort alike.
    keys = (values + 0.0).view(np.int64)
    if values.min() < 0:
        keys ^= (keys >> 63) & np.iinfo(np.int64).max
    shift = max((int(keys.max()) - int(keys.min())).bit_length() - value_bits + 1, 0)
    keys >>= shift
    keys -= keys.min()
    keys |= codes.astype(np.int64, copy=False) << value_bits
    keys <<= row_bits
    keys |= np.arange(len(keys))
    keys.sort()
    order = keys & ((1 << row_bits) - 1)
    keys >>= row_bits
    ordered = values.take(order)
    _sort_runs(order, ordered, keys)
    return order, ordered


def _sort_runs(order: Ints, ordered: Floats, keys: Ints) -> None:
    """Put right, in place, the runs of values that were too close for their keys to differ."""
    falls = np.flatnonzero(ordered[1:] < ordered[:-1])
    runs = np.unique(keys[falls[keys[falls] == keys[falls + 1]]])
    starts = np.searchsorted(keys, runs)
    sizes = np.searchsorted(keys, runs, side="right") - starts
    places = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    right = places[np.lexsort((ordered[places], keys[places]))]
    order[places], ordered[places] = order[right], ordered[right]
