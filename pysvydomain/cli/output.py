"""Where a result goes: a terminal, a pipe or a file."""

import importlib.util
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pysvydomain.cli.formats import as_table, csv_bytes, json_bytes, parquet_bytes
from pysvydomain.cli.streams import show, tell
from pysvydomain.errors import SurveyError, counted, listing, warn
from pysvydomain.extras import require
from pysvydomain.report.saving import destination, write_atomically
from pysvydomain.results import printing
from pysvydomain.results.estimate import Estimate
from pysvydomain.survey.regression.model import Model

_PLAIN = {".csv": csv_bytes, ".json": json_bytes, ".parquet": parquet_bytes}
EXTENSIONS = (*_PLAIN, ".xlsx", ".html")
# The lines of a result's heading about rows or columns that took no part.
_LEFT_OUT = re.compile(r"^Left out|missing.*\d rows?\b|\d rows?\b.*missing")


def checked_target(out: str, inputs: Mapping[str, str]) -> None:
    """Refuse a file that can't be written or is an input, before the work starts."""
    extension, target = Path(out).suffix.lower(), destination(out)
    for flag, path in inputs.items():
        _protect(target, out, flag, Path(os.path.expanduser(path)))
    if extension not in EXTENSIONS:
        raise SurveyError(
            f"--out picks the format by the extension, so {out!r} must end in one of "
            f"{listing(EXTENSIONS, quote=False)}."
        )
    if extension == ".xlsx":
        require("xlsxwriter", "Excel files", "files")
    if target.exists() and not os.access(target, os.W_OK):
        raise SurveyError(f"{out!r} is read-only. Choose another name for --out.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise SurveyError(f"Can't write {out!r}: {error.strerror}. Choose another place.") from None


def _protect(target: Path, out: str, flag: str, source: Path) -> None:
    for path in _with_contents(source):
        if path.is_dir() and any(_same(path, folder) for folder in target.parents):
            raise SurveyError(
                f"--out {out!r} is inside the folder that {flag} reads. Write it elsewhere."
            )
        if _same(path, target):
            raise SurveyError(
                f"--out {out!r} would replace {str(path)!r}, which {flag} reads. Choose another "
                "name."
            )


def _with_contents(source: Path) -> Iterator[Path]:
    """A path and all that is under it, through links too."""
    yield source
    seen = set()
    for folder, folders, files in os.walk(source, followlinks=True):
        if os.path.realpath(folder) in seen:
            folders.clear()
        seen.add(os.path.realpath(folder))
        yield from (Path(folder, name) for name in [*folders, *files])


def _same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def emit(result: Any, out: str | None, level: float | None) -> None:
    """Write the result to the file `out`, or to standard output."""
    table = as_table(result, level)
    if out is None and sys.stdout.isatty():
        show(_for_reading(result, table, level))
        return
    # A bare table has no place for these.
    for line in filter(_LEFT_OUT.search, getattr(result, "heading", ())[1:]):
        tell(f"Note: {line}")
    if out is None:
        show(csv_bytes(table))
        return
    _write_file(result, table, out, level)
    if sys.stderr is not None and sys.stderr.isatty():
        tell(f"Wrote {counted(len(table), 'row')} to {out}.")


def _write_file(result: Any, table: pd.DataFrame, out: str, level: float | None) -> None:
    from pysvydomain.report.excel import write_excel
    from pysvydomain.report.html import write_html

    extension = Path(out).suffix.lower()
    if extension in _PLAIN:
        write_atomically(destination(out), _PLAIN[extension](table))
    elif extension == ".xlsx":
        write_excel(result, out, level=level)
    else:
        plots = importlib.util.find_spec("matplotlib") is not None
        if not plots:
            warn('The page has no plots, as they need matplotlib, from the "plot" extra.')
        write_html(result, out, level=level, plots=plots)


def _for_reading(result: Any, table: pd.DataFrame, level: float | None) -> str:
    if isinstance(result, pd.Series | pd.DataFrame):
        return result.to_string()
    if isinstance(result, Estimate) and level is not None:
        text = printing.as_text((*result.heading, f"{100 * level:g} % confidence limits"), table)
    else:
        text = repr(result.summary() if isinstance(result, Model) else result)
    return text.replace("to_frame() gives every one", "--out or a pipe gives every one")
