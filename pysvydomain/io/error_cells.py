"""The cells of a sheet whose formula gave no value. The workbook reader shows them as empty."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

UNSAVED = "a formula with no saved value"
# Most sheets have neither an error nor a formula without a value, and need no parsing.
_SUSPECT = re.compile(rb"""t=["']e["']|f>\s*<(/[\w:]*c>|[\w:]*v\s*/>|[\w:]*v></)""")


class ErrorCell(NamedTuple):
    """The row and column count from 0."""

    row: int
    column: int
    text: str

    @property
    def address(self) -> str:
        """Such as B7."""
        letters, rest = "", self.column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.row + 1}"


def error_cells(file: Path, sheet: str) -> list[ErrorCell]:
    """Those of one sheet. In the binary formats, xls and xlsb, none can be found."""
    if not zipfile.is_zipfile(file):
        return []
    with zipfile.ZipFile(file) as archive:
        parts = archive.namelist()
        if "xl/workbook.xml" in parts:
            return list(_in_excel(archive.read(_part_of(sheet, archive))))
        if "content.xml" in parts:
            return list(_in_open_document(archive.read("content.xml"), sheet))
    return []


def _part_of(sheet: str, archive: zipfile.ZipFile) -> str:
    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(_attributes(each)["id"] for each in sheets if each.get("name") == sheet)
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    path = posixpath.normpath(posixpath.join("/xl", target))[1:].lower()
    return next(part for part in archive.namelist() if part.lower() in (path, target.lower()))


def _in_excel(xml: bytes) -> Iterator[ErrorCell]:
    if not _SUSPECT.search(xml):
        return
    number = 0
    for _, row in iterparse(BytesIO(xml)):
        if _local(row.tag) != "row":
            continue
        number, column = int(row.get("r", number + 1)), -1
        for cell in row:
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            inside = {_local(child.tag): child.text for child in cell}
            if cell.get("t") == "e":
                yield ErrorCell(number - 1, column, inside.get("v") or "an error")
            elif "f" in inside and not inside.get("v") and cell.get("t", "n") == "n":
                yield ErrorCell(number - 1, column, UNSAVED)
        row.clear()


def _in_open_document(xml: bytes, sheet: str) -> Iterator[ErrorCell]:
    if b'value-type="error"' not in xml:
        return
    tables = fromstring(xml).iterfind(".//{*}table")
    table = next(each for each in tables if _attributes(each).get("name") == sheet)
    top = 0
    for row in table.iterfind(".//{*}table-row"):
        left, height = 0, int(_attributes(row).get("number-rows-repeated", 1))
        for cell in row:
            width = int(_attributes(cell).get("number-columns-repeated", 1))
            if any(_local(key) == "value-type" and kind == "error" for key, kind in cell.items()):
                text = "".join(cell.itertext()).strip() or "an error"
                for down in range(top, top + height):
                    yield from (ErrorCell(down, j, text) for j in range(left, left + width))
            left += width
        top += height


def _column_of(address: str) -> int:
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}
