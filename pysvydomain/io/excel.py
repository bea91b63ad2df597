"""A sheet of an Excel or OpenDocument workbook."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pysvydomain.errors import SurveyError, counted, listing, warn
from pysvydomain.extras import require
from pysvydomain.io.cells import Evidence
from pysvydomain.io.dialect import HEAD_ROWS
from pysvydomain.io.error_cells import ErrorCell, error_cells
from pysvydomain.io.failures import reading_as
from pysvydomain.io.frames import check_present, from_arrow
from pysvydomain.io.header import column_names, header_position, name_of_unnamed, warn_of_totals
from pysvydomain.io.numerals import Notation, is_number, marks_shown
from pysvydomain.io.options import Options, check_width

Cells = Sequence[Any]


def read_sheet(
    file: Path, columns: list[str] | None, options: Options, source: str
) -> pd.DataFrame:
    """Read a sheet by the rules for text files, except that its number cells are never in doubt."""
    options.allow_only("table decimal skip na_values text", source)
    rows, errors = _rows(file, options, source)
    rows = rows[options.skip :]
    filled = [number for number, row in enumerate(rows) if any(map(_text, row))]
    if not filled:
        raise SurveyError(f"{source} is empty{' below the rows to skip' if options.skip else ''}.")
    rows = rows[filled[0] :]
    check_width(len(rows[0]), source)
    head = [[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
    position = header_position(head, len(head[0]), source) if options.skip is None else 0
    names = column_names(head[position], options.skip is not None, source)
    body = [row for row in rows[position + 1 :] if any(map(_text, row))]
    if blank := filled[-1] - filled[0] - position - len(body):
        warn(f"Left out {counted(blank, 'row')} of {source} with no value at all.")
    warn_of_totals([_text(cell) for row in body[-1:] for cell in row], source)
    by_position = list(zip(*body, strict=True)) or [()] * len(names)
    kept = {
        j: name or name_of_unnamed(j, names, source)
        for j, (name, column) in enumerate(zip(names, by_position, strict=True))
        if name or (any(map(_text, column)) and (j == 0 or columns is None))
    }
    cells = {name: by_position[j] for j, name in kept.items()}
    check_present([*(columns or []), *options.text], list(cells), source)
    header = (options.skip or 0) + filled[0] + position
    errors = [e for e in errors if e.row > header and e.text not in options.na_values]
    _warn_of_errors(errors, {j: n for j, n in kept.items() if n in (columns or cells)}, source)
    typed_in = ([c.strip() for c in cs[:HEAD_ROWS] if isinstance(c, str)] for cs in cells.values())
    notation = Notation(options.decimal, marks_shown(typed_in))
    typed = {n: _typed(cells[n], n, notation, options, source) for n in columns or cells}
    return from_arrow(pa.table(typed), source)


def _rows(file: Path, options: Options, source: str) -> tuple[list[Cells], list[ErrorCell]]:
    calamine = require("python_calamine", "Excel files", "files")
    with reading_as("a workbook", source), calamine.CalamineWorkbook.from_path(str(file)) as book:
        names = list(book.sheet_names)
        if options.table is None:
            visible = calamine.SheetVisibleEnum.Visible
            shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
            widths = {name: book.get_sheet_by_name(name).width for name in shown}
            # Beside a table, a sheet of one column is taken for notes.
            least = min(max(widths.values(), default=0), 2)
            names = [name for name in shown if widths[name] >= max(least, 1)] or names[:1]
        chosen = options.chosen_table(names, "sheet", source)
        rows = book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
        return list(rows), error_cells(file, chosen)


def _warn_of_errors(errors: list[ErrorCell], names: dict[int, str], source: str) -> None:
    if not (errors := [cell for cell in errors if cell.column in names]):
        return
    first, columns = errors[0], dict.fromkeys(names[cell.column] for cell in errors)
    remedy = "Open the workbook in a spreadsheet and save it, so that its formulas are computed."
    if codes := sorted({cell.text for cell in errors if cell.text.startswith(("#", "Err:"))}):
        remedy = f"Correct the formulas, or to accept that, pass na_values={codes} to read_data."
    warn(
        f"{source} has no value in {counted(len(errors), 'cell')} of {listing(columns)}, read as "
        f"missing: {first.address} holds {first.text}. {remedy}"
    )


def _text(cell: Any, decimal: str = ".") -> str:
    if isinstance(cell, float):
        whole = cell.is_integer() and abs(cell) < 2**53
        return str(int(cell)) if whole else repr(cell).replace(".", decimal)
    return str(cell).strip()


def _typed(cells: Cells, name: str, notation: Notation, options: Options, source: str) -> Any:
    written = {cell.strip() for cell in cells if isinstance(cell, str)} - {""}
    gaps = {"", *options.na_values}
    # A sheet has no quotes to tell Namibia from a gap, so the other cells decide.
    if name not in options.text and all(map(is_number, written - gaps - {"NA"})):
        gaps.add("NA")
    kept = [None if _text(cell) in gaps else cell for cell in cells]
    if name in options.text:
        return pa.array([None if cell is None else _text(cell) for cell in kept], pa.string())
    if {type(cell) for cell in kept} - {type(None)} in _DATES:
        return pa.array(pd.to_datetime(pd.Series(kept, dtype=object)))
    # Number cells are written with the mark that the text cells are taken to use.
    if not any("." in cell or "," in cell for cell in written - gaps):
        notation = Notation(".")
    mark = notation.stated or ("," if notation.shown == {","} else ".")
    text = pa.chunked_array([[None if c is None else _text(c, mark) for c in kept]], pa.string())
    evidence = Evidence()
    evidence.add(text)
    return evidence.decide(notation, name, source).convert(text)


_DATES = ({datetime.date}, {datetime.datetime}, {datetime.date, datetime.datetime})
