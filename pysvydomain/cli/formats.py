"""A result as a plain table, and that table as CSV, JSON or Parquet."""

import json
import math
import re
from typing import Any

import pandas as pd

from pysvydomain.errors import SurveyError
from pysvydomain.results.estimate import Estimate

# What a spreadsheet would run. A signed number, such as the code -9, is harmless.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@＝＋－＠]|[\t\r])")
# A bare NA would be read as missing.
_QUOTED = re.compile(r'[,"\r\n]|\ANA\Z')
# Where lists are written with semicolons, a spreadsheet starts a cell at each one.
_INNER_FORMULA = re.compile(r'(?<=;)(?=[ "]*[=+\-@])')


def as_table(result: Any, level: float | None) -> pd.DataFrame:
    """`to_frame()`, or for a result without one, a row for each cell or step."""
    if isinstance(result, Estimate):
        return result.to_frame(level)
    if level is not None:
        raise SurveyError("--conf-level sets the limits of estimates. This result has none to set.")
    if isinstance(result, pd.Series):
        return result.reset_index()
    if isinstance(result, pd.DataFrame):
        return result.melt(ignore_index=False, value_name="Freq").reset_index()
    return result.to_frame()


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8 with all digits. Text that would run as a formula gets an apostrophe before it."""
    columns = [map(_csv_cell, [name, *column.tolist()]) for name, column in frame.items()]
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True)).encode()


def json_bytes(frame: pd.DataFrame) -> bytes:
    """A list with an object for each row."""
    rows = [{name: _json_cell(v) for name, v in row.items()} for row in frame.to_dict("records")]
    lines = (json.dumps(row, ensure_ascii=False, allow_nan=False, default=str) for row in rows)
    return ("[\n" + ",\n".join(lines) + "\n]\n").encode()


def parquet_bytes(frame: pd.DataFrame) -> bytes:
    """A Parquet file."""
    return frame.to_parquet(index=False)


def _csv_cell(value: object) -> str:
    if not isinstance(value, str):
        if pd.isna(value):
            return ""
        if isinstance(value, int | float):
            return str(value)
    text = _INNER_FORMULA.sub("'", str(value))
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text


def _json_cell(value: object) -> object:
    # JSON has no infinity, and null would pass it off as missing.
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if pd.isna(value) else value
