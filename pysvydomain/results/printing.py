"""Results as text and as HTML."""

import html
import string
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysvydomain.results.display import MOST_DECIMALS, label, places_for

# Longer tables show only their two ends.
MOST_ROWS = 80
END_ROWS = 15


def as_text(heading: Sequence[str], frame: pd.DataFrame) -> str:
    """The heading, the table, and the notes as footnotes."""
    table, footnotes = _cells(frame)
    left = [*frame.columns[: frame.columns.get_loc("estimate")], "note"]
    columns = []
    for name, cells in table.items():
        width = max(len(cell) for cell in [name, *cells])
        align = str.ljust if name in left else str.rjust
        columns.append([align(cell, width) for cell in [name, *cells]])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    above = [heading[0], *(f"  {line}" for line in heading[1:]), ""]
    return "\n".join([*above, *lines, *([""] if footnotes else []), *footnotes])


def as_html(heading: Sequence[str], frame: pd.DataFrame) -> str:
    """The same for a notebook. Labels from the data stay text."""
    table, footnotes = _cells(frame)
    return html_page(heading, pd.DataFrame(table), footnotes)


def html_heading(heading: Sequence[str]) -> str:
    """The heading as a paragraph, with its first line in bold."""
    lines = [f"<strong>{html.escape(heading[0])}</strong>", *map(html.escape, heading[1:])]
    return f"<p>{'<br>'.join(lines)}</p>"


def html_page(heading: Sequence[str], cells: pd.DataFrame, remarks: Sequence[str]) -> str:
    """A table of text between its heading and its remarks."""
    body = cells.to_html(index=False, escape=True, border=0)
    return (
        f"<div>{html_heading(heading)}{body}<p>{'<br>'.join(map(html.escape, remarks))}</p></div>"
    )


def format_numbers(values: np.ndarray, like: np.ndarray | None = None) -> list[str]:
    """Numbers with the same decimals: enough for three digits of a typical one of `like`."""
    decimals = places_for(values if like is None else like, 3)
    spec = ".4g" if decimals > MOST_DECIMALS else f"z,.{decimals}f"
    return ["NA" if np.isnan(value) else format(value, spec) for value in values]


def _cells(frame: pd.DataFrame) -> tuple[dict[str, list[str]], list[str]]:
    texts = dict.fromkeys(
        text for note in frame["note"].unique() if note for text in note.split("; ")
    )
    marks = {text: _mark(number) for number, text in enumerate(texts)}
    footnotes = [f"{mark}: {text}" for text, mark in marks.items()]
    rows, cut = len(frame), len(frame) > MOST_ROWS
    if cut:
        frame = frame.iloc[np.r_[:END_ROWS, rows - END_ROWS : rows]]
        footnotes.insert(0, f"{rows:,} rows in all; to_frame() gives every one.")
    table = {str(name): _column(frame, name, marks) for name in frame.columns if name != "note"}
    if marks:
        table["note"] = _column(frame, "note", marks)
    # Model-based intervals are normal ones, and a column of infinities would say nothing.
    if "df" in table and _is_normal(frame["df"].to_numpy(dtype=float)):
        del table["df"]
    if frame.columns[0] != "variable" and frame["variable"].nunique() == 1:
        del table["variable"]
    if cut:
        table = {name: [*c[:END_ROWS], "...", *c[END_ROWS:]] for name, c in table.items()}
    return table, footnotes


def _is_normal(df: np.ndarray) -> bool:
    return bool(np.isinf(df).any() and not np.isfinite(df).any())


def _column(frame: pd.DataFrame, name: str, marks: dict[str, str]) -> list[str]:
    if name == "note":
        return [",".join(marks[text] for text in note.split("; ") if text) for note in frame[name]]
    if frame.columns.get_loc(name) < frame.columns.get_loc("estimate"):
        return [label(value) for value in frame[name].tolist()]
    values = frame[name].to_numpy(dtype=float)
    if name in ("estimate", "se", "ci_low", "ci_high"):
        return _on_one_scale(frame, values)
    if name == "cv":
        return ["NA" if np.isnan(value) else f"{value:z.3f}" for value in values]
    if name in ("df", "n", "N") and np.allclose(values, values.round(), rtol=0, equal_nan=True):
        return ["NA" if np.isnan(value) else f"{value:,.0f}" for value in values]
    return format_numbers(values)


def _on_one_scale(frame: pd.DataFrame, values: np.ndarray) -> list[str]:
    """Give each variable the decimals that its standard errors, or else its limits, call for."""
    cells = np.empty(len(frame), dtype=object)
    estimates, se = frame["estimate"].to_numpy(dtype=float), frame["se"].to_numpy(dtype=float)
    widths = (frame["ci_high"] - frame["ci_low"]).to_numpy(dtype=float)
    for rows in frame.groupby("variable", sort=False).indices.values():
        noise = 1e-9 * np.abs(estimates[rows])
        like = se[rows][se[rows] > noise]
        like = like if len(like) else widths[rows][widths[rows] > noise]
        if not len(like):
            whole = (estimates[rows].round() == estimates[rows]) | np.isnan(estimates[rows])
            like = np.array([100.0]) if whole.all() else estimates[rows] / 100
        cells[rows] = format_numbers(values[rows], like)
    return cells.tolist()


def _mark(number: int) -> str:
    return string.ascii_lowercase[number % 26] * (1 + number // 26)
