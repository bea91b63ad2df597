"""Many small normal equations solved at once, with R's treatment of collinear columns."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats

# Columns are swept this many at a time, so that a matrix product does most of the work.
_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Swept:
    """Generalized inverses of a stack of symmetric p × p matrices.

    Attributes
    ----------
    inverse : zero in the rows and columns that are aliased.
    aliased : the columns that earlier ones span.
    null : for each aliased column, the combination of columns that vanishes; else zero.
    """

    inverse: Floats
    aliased: Bools
    null: Floats


def sweep(matrices: Floats, floors: Floats) -> Swept:
    """Sweep the columns from left to right, passing over a pivot that is at or below its floor.

    See Goodnight (1979), A tutorial on the SWEEP operator. The leading axes are the stack.
    """
    swept = np.array(matrices, dtype=float)
    size = swept.shape[-1]
    aliased = np.zeros(swept.shape[:-1], dtype=bool)
    for start in range(0, size, _BLOCK):
        block = slice(start, min(start + _BLOCK, size))
        if size <= _BLOCK:
            _sweep_panel(swept, block, floors, aliased)
            continue
        panel = swept[..., block].copy()
        scaled, columns = zip(*_sweep_panel(panel, block, floors, aliased), strict=True)
        swept -= np.stack(scaled, axis=-1) @ np.stack(columns, axis=-2)
        swept[..., block], swept[..., block, :] = panel, panel.swapaxes(-1, -2)
    kept = ~aliased
    inverse = np.where(kept[..., :, None] & kept[..., None, :], -swept, 0.0)
    null = np.where(kept[..., :, None], -swept, np.eye(size)) * aliased[..., None, :]
    return Swept(inverse, aliased, null)


def _sweep_panel(
    panel: Floats, block: slice, floors: Floats, aliased: Bools
) -> list[tuple[Floats, Floats]]:
    """Sweep a block of columns in place. The others still owe each step's outer product."""
    steps = []
    for i, j in enumerate(range(block.start, block.stop)):
        pivot = panel[..., j, i]
        usable = np.abs(pivot) > floors[..., j]
        aliased[..., j] = ~usable
        reciprocal = np.where(usable, 1 / np.where(usable, pivot, 1.0), 0.0)
        column = panel[..., i].copy()
        scaled = column * reciprocal[..., None]
        panel -= scaled[..., :, None] * column[..., None, block]
        scaled[..., j] = -reciprocal
        panel[..., i] = np.where(usable[..., None], scaled, column)
        panel[..., j, :] = panel[..., block, i]
        steps.append((scaled, column))
    return steps
