"""How the cells of any table of results are shown: labels as text, and numbers rounded."""

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.formula import level_key

# Numbers that would need more decimals are shown with an exponent.
MOST_DECIMALS = 8
# Spaces and joiners that belong in names, though Python does not count them as printable.
_ORDINARY = "\xa0\u202f\u3000\u200c\u200d"
_LEVELS = ("estimate", "aggregate", "national", "truth", "value")
_LIKE_SE = ("estimate", "se", "ci_low", "ci_high")


def label(value: object) -> str:
    """A value from the user's data as text, with any control character spelled out."""
    text = "NA" if pd.isna(value) is True else level_key(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _ORDINARY else repr(c)[1:-1] for c in text)


def key_columns(frame: pd.DataFrame) -> list[str]:
    """The columns before `variable`, which say what a row is about."""
    return list(frame.columns[: frame.columns.get_loc("variable")]) if "variable" in frame else []


def row_labels(frame: pd.DataFrame, keys: list[str]) -> list[str]:
    """One label for each row, from some of its columns."""
    return [", ".join(map(label, row)) for row in zip(*(frame[key] for key in keys), strict=True)]


def is_measure(frame: pd.DataFrame, name: str) -> bool:
    """Whether a column holds numbers to be rounded, and not codes or text."""
    return frame[name].dtype.kind in "iuf" and name not in key_columns(frame)


def decimals(frame: pd.DataFrame, name: str) -> Ints:
    """For each row of a column: enough for three digits of its variable's typical se or value."""
    values = frame[name].to_numpy(dtype=float)
    if name in ("cv", "p_value") or name.endswith((" cv", "_cv")):
        return np.full(len(frame), 4 if name == "p_value" else 3)
    finite = values[np.isfinite(values)]
    if name not in _LIKE_SE and (finite == finite.round()).all():
        return np.zeros(len(frame), dtype=int)
    if "variable" not in frame:
        # Such rows, coefficients for one, share no scale, and a small value must not show as zero.
        sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
        return np.maximum(3 - np.floor(np.log10(sizes)), 0).astype(int)
    places = np.zeros(len(frame), dtype=int)
    se = frame["se"].to_numpy(dtype=float) if name in _LIKE_SE and "se" in frame else None
    estimates = frame["estimate"].to_numpy(dtype=float) if "estimate" in frame else values
    for rows in frame.groupby("variable", sort=False).indices.values():
        like = np.empty(0) if se is None else se[rows][se[rows] > 1e-9 * np.abs(estimates[rows])]
        digits = 4 if name.endswith(_LEVELS) or name in _LIKE_SE else 3
        places[rows] = places_for(like, 3) if len(like) else places_for(values[rows], digits)
    return places


def cells(frame: pd.DataFrame, name: str) -> list[str]:
    """A column as text."""
    if not is_measure(frame, name):
        return [label(value) for value in frame[name].tolist()]
    pairs = zip(frame[name].to_numpy(dtype=float), decimals(frame, name), strict=True)
    if name == "p_value":
        return ["<0.0001" if value < 1e-4 else _number(value, places) for value, places in pairs]
    return [_number(value, places) for value, places in pairs]


def places_for(values: Floats, digits: int) -> int:
    """The decimals that show this many digits of a typical value."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return max(digits - 1 - int(np.floor(np.log10(np.median(sizes)))), 0) if len(sizes) else 0


def _number(value: float, places: int) -> str:
    if not np.isfinite(value):
        return "NA" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    return format(value, ".3e" if places > MOST_DECIMALS else f"z,.{places}f")
