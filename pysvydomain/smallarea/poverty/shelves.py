"""A census that is too large to hold, sorted into a temporary file."""

import tempfile
import threading
import weakref
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, Matrix
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.models.thin import row_entries
from pysvydomain.smallarea.poverty.units import Reader, Units


class Shelves:
    """The rows of some domains lie together on each shelf, in the population's order.

    The file has no name, so that nothing of the census is left behind however the process ends.
    """

    def __init__(self, parts: Iterable[Units], shelf_of: Ints, rows: Ints, reader: Reader) -> None:
        """`shelf_of` has the shelf of each domain, and `rows` the size of each shelf."""
        self._reader, self._width, self._lock = reader, reader.numbers, threading.Lock()
        self._starts = np.cumsum([0, *rows])
        ends = self._starts[:-1].copy()
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for part in parts:
                x, *others = vars(part).values()
                packed = [x] if reader.slots is None else row_entries(x, reader.slots)
                table = np.column_stack([*packed, *others])
                for shelf, own in enumerate(Groups(shelf_of[part.codes], len(rows)).members()):
                    if len(own):
                        self._file.seek(8 * self._width * int(ends[shelf]))
                        self._file.write(table[own].tobytes())
                        ends[shelf] += len(own)
            self._file.flush()
        except OSError as error:
            size = 8 * self._width * self._starts[-1] / 1e9
            raise SurveyError(
                f"An indicator that needs whole domains sorts the census into a temporary file of "
                f"{size:.2g} GB, which failed: {error}. Set TMPDIR to a folder with more room."
            ) from error

    def take(self, shelf: int) -> Units:
        """All that one shelf holds."""
        start, stop = map(int, self._starts[shelf : shelf + 2])
        with self._lock:
            self._file.seek(8 * self._width * start)
            held = self._file.read(8 * self._width * (stop - start))
        table = np.frombuffer(held).reshape(-1, self._width)
        offset, codes, people, counts = table[:, -4:].T
        return Units(self._unpacked(table[:, :-4]), offset, codes.astype(np.intp), people, counts)

    def _unpacked(self, x: Floats) -> Matrix:
        if (slots := self._reader.slots) is None:
            return x
        columns, values = x[:, :slots].astype(np.intp), x[:, slots:]
        parts = values.flatten(), columns.ravel(), slots * np.arange(len(x) + 1)
        return sparse.csr_array(parts, shape=(len(x), len(self._reader.encoding.names)))
