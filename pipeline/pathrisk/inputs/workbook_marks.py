"""What an xlsx sheet shows that calamine does not report.

It gives an error cell, or a formula never calculated, as an empty cell. It also drops number
formats, which hold the zeros of an id such as 007 and the sign of a shift such as -20%.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from pathrisk.inputs.cells import ShownNumber

_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_PLACE = re.compile(rb'\br="([A-Z]+)(\d+)"')
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_STYLE = re.compile(rb'\bs="(\d+)"')
_NOT_A_NUMBER = re.compile(rb'\bt="(?!n")')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}


def marked_cells(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, object]]:
    """The row, column (both from 0) and true content of each such cell in a sheet."""
    xml, formats = _sheet_xml(archive, name), _telling_formats(archive)
    if not formats and b't="e"' not in xml and not _FORMULA.search(xml):
        return
    for cell in _CELL.finditer(xml):
        content = _content(cell[1], cell[2], formats)
        if content is not None and (place := _PLACE.search(cell[1])):
            yield int(place[2]) - 1, _column_number(place[1]) - 1, content


def exceeds(archive: zipfile.ZipFile, name: str, most_cells: int) -> bool:
    """Whether a sheet spans too many cells. One stray cell far away would exhaust memory."""
    xml = _sheet_xml(archive, name)
    stated = _DIMENSION.search(xml)
    if stated and _column_number(stated[1]) * int(stated[2]) <= most_cells:
        return False
    # The stated span also covers cells that only have a format, and those cost nothing.
    rows = columns = 0
    for cell in _CELL.finditer(xml):
        if cell[2] and (place := _PLACE.search(cell[1])):
            rows, columns = max(rows, int(place[2])), max(columns, _column_number(place[1]))
    return rows * columns > most_cells


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))


def _content(attributes: bytes, inner: bytes, formats: dict[int, str]) -> object:
    value, style = _VALUE.search(inner), _STYLE.search(attributes)
    if not value:
        is_formula = _FORMULA.search(inner) and b't="str"' not in attributes
        return "#UNCALCULATED!" if is_formula else None
    if b't="e"' in attributes:
        return value[1].decode()
    code = formats.get(int(style[1])) if style else None
    if code is None or _NOT_A_NUMBER.search(attributes):
        return None
    number = float(value[1])
    if "%" in code:
        return ShownNumber(number, f"{100 * number:.15g}%")
    return ShownNumber(number, f"{number:0{len(code)}.0f}") if number.is_integer() else None


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = {sheet.get("name"): sheet for sheet in sheets}[name]
    link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {item.get("Id"): item.attrib["Target"] for item in links}[link]
    return archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:])


def _telling_formats(archive: zipfile.ZipFile) -> dict[int, str]:
    """By style number, the formats that are percentages or that pad with zeros."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = _BUILT_IN_FORMATS | {
        item.attrib["numFmtId"]: item.attrib["formatCode"]
        for item in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (codes.get(xf.get("numFmtId", ""), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
    # A quoted or escaped % is decoration, and does not scale the number.
    bare = (re.sub(r'\\.|"[^"]*"', "_", code) for code in used)
    return {style: code for style, code in enumerate(bare) if re.fullmatch("00+|.*%.*", code)}
