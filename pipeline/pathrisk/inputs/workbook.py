"""Spreadsheet workbooks."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pathrisk.inputs.cells import Cells, spell
from pathrisk.inputs.limits import MOST_FILE_BYTES
from pathrisk.inputs.problems import one_of, option_hint, quoted, refusal
from pathrisk.inputs.sheet import HEADER_SEARCH_ROWS, Form, Sheet

_MOST_CELLS = 50_000_000
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")


def read_workbook(data: bytes, file: str, form: Form, wanted: str | None) -> Sheet:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive and sum(item.file_size for item in archive.infolist()) > MOST_FILE_BYTES:
            raise refusal(file, "unpacks to more than 2 GiB; save it as CSV or Parquet")
        name, grid, position = _choose(_grids(data, file), file, form, wanted)
        for row, column, text in _failed_formulas(archive, name) if archive else ():
            grid.extend([] for _ in range(row + 1 - len(grid)))
            grid[row].extend([""] * (column + 1 - len(grid[row])))
            grid[row][column] = text
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        message = f"cannot be opened as a workbook ({error}); save it again, with no password"
        raise refusal(file, message) from None
    width = max(map(len, grid))
    header, *body = (row + [""] * (width - len(row)) for row in grid[position:])
    columns = [Cells.of_objects(row[column] for row in body) for column in range(width)]
    rows = position + 2 + np.arange(len(body))
    return Sheet(file, list(map(spell, header)), columns, rows, position + 1)


def _grids(data: bytes, file: str) -> dict[str, tuple[bool, list[list[Any]]]]:
    """Each worksheet by name: whether it is visible, and its rows."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    grids = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.total_height * sheet.total_width > _MOST_CELLS:
                raise refusal(file, f"has a sheet of over {_MOST_CELLS:,} cells; save it as CSV")
            visible = about.visible == SheetVisibleEnum.Visible
            grids[about.name] = visible, sheet.to_python(skip_empty_area=False)
    return grids


def _choose(
    grids: dict[str, tuple[bool, list[list[Any]]]], file: str, form: Form, wanted: str | None
) -> tuple[str, list[list[Any]], int]:
    """The one sheet that holds this kind of table, and the position of its header."""
    headers = {}
    for name, (visible, grid) in grids.items():
        head = [list(map(spell, row)) for row in grid[:HEADER_SEARCH_ROWS]]
        score, position = form.best_row(head)
        if score and wanted and name.casefold() == wanted.casefold():
            return name, grid, position
        if score and visible:
            headers[name] = position
    if not headers:
        raise form.no_header(file)
    # One option serves all files, so it may name the sheet that holds another kind of table.
    if wanted and len(grids) > 1 and wanted.casefold() not in map(str.casefold, grids):
        raise refusal(file, f"has no sheet {quoted(wanted)}; {one_of(wanted, headers)}")
    if len(headers) > 1:
        names = ", ".join(map(quoted, headers))
        raise refusal(
            file, f"has several sheets that fit ({names}); {option_hint('sheet', 'NAME')}"
        )
    [(name, position)] = headers.items()
    return name, grids[name][1], position


def _failed_formulas(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    """Error cells and formulas never calculated, both of which calamine gives as empty cells."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    [sheet] = (sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {item.get("Id"): item.attrib["Target"] for item in links}[link]
    xml = archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:])
    if b't="e"' not in xml and not _FORMULA.search(xml):
        return
    for cell in _CELL.finditer(xml):
        letters, row, attributes, content = cell.groups()
        value = _VALUE.search(content)
        uncalculated = not value and b't="str"' not in attributes and _FORMULA.search(content)
        if uncalculated or b't="e"' in attributes:
            column = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
            yield int(row) - 1, column - 1, value[1].decode() if value else "#UNCALCULATED!"
