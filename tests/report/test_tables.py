import csv
import datetime
import io
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pathrisk.errors import InputError, PathriskError
from pathrisk.report.tables import XLSX_ROWS, write_table

VALUES = [0.1 + 0.2, -1e-300, 123456789012.34567]
FRAME = pd.DataFrame(
    {"trade_id": ["007", 'a,"b"', "Zürich", "d"], "value": [*VALUES, np.nan], "count": range(4)}
)
HOSTILE = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "http://example.com", "<r><t>x</t></r>"]


def parts():
    return iter([FRAME[:0], FRAME[:1], FRAME[1:]])


def test_csv_streams_with_one_header_and_full_precision(capsys):
    write_table(parts(), "csv")
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["trade_id"] for row in rows] == FRAME["trade_id"].tolist()
    assert [row["value"] and float(row["value"]) for row in rows] == [*VALUES, ""]


def test_json_is_records_with_nulls(capsys):
    write_table(parts(), "json")
    assert [row["value"] for row in json.loads(capsys.readouterr().out)] == [*VALUES, None]
    write_table(pd.DataFrame({"day": pd.to_datetime(["2027-01-04"]), "x": [np.inf]}), "json")
    assert json.loads(capsys.readouterr().out) == [{"day": "2027-01-04", "x": None}]


@pytest.mark.parametrize(("format", "text"), [("json", "[]\n"), ("csv", "trade_id,value,count\n")])
def test_an_empty_table_is_still_valid(capsys, format, text):
    write_table(FRAME[:0], format)
    assert capsys.readouterr().out == text


def test_parquet_joins_parts_whose_first_has_no_text(tmp_path):
    frames = [FRAME.assign(message=None), FRAME.assign(message="late")]
    write_table(frames, "parquet", tmp_path / "out")
    read = pd.read_parquet(tmp_path / "out")
    assert read["value"][:3].tolist() == VALUES
    assert read["message"].fillna("").tolist() == [""] * 4 + ["late"] * 4


def test_csv_defuses_formulas_but_not_numbers_or_shifts(capsys):
    write_table(pd.DataFrame({"=name": [*HOSTILE[:5], "-20%"], "value": -1.5}), "csv")
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["'=name", "value"]
    assert rows == [*(["'" + text, "-1.5"] for text in HOSTILE[:5]), ["-20%", "-1.5"]]


def test_xlsx_holds_text_as_text(tmp_path):
    frame = pd.DataFrame({"id": HOSTILE, "value": 1.5, "day": pd.Timestamp("2027-01-04")})
    write_table(frame, "xlsx", tmp_path / "out.xlsx")
    _, *rows = openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_rows()
    assert [(r[0].value, r[0].data_type, r[0].hyperlink) for r in rows] == [
        (text, "s", None) for text in HOSTILE
    ]
    assert (rows[0][1].value, rows[0][2].value) == (1.5, datetime.datetime(2027, 1, 4))


def test_xlsx_refuses_more_rows_than_a_sheet_holds(tmp_path):
    with pytest.raises(InputError, match="1,048,575 rows"):
        write_table(pd.DataFrame({"x": np.zeros(XLSX_ROWS)}), "xlsx", tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_the_terminal_table_cuts_nothing_and_obeys_no_escapes(capsys):
    ids = ["x" * 200, "[red]a[/red]\x1b[2J\n"]
    write_table(pd.DataFrame({"id": ids, "value": [123456789012.346, -0.00125]}), "table")
    _, _, long, escaped = capsys.readouterr().out.splitlines()
    assert long.split() == [ids[0], "123,456,789,012.35"]
    assert escaped.split() == ["[red]a[/red]\\x1b[2J\\n", "-0.00125"]
    assert long.index(".") == escaped.index(".")


def test_the_terminal_table_counts_the_rows_it_leaves_out(capsys):
    write_table((pd.DataFrame({"x": range(400)}) for _ in range(4)), "table")
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 503
    assert "1,100 more rows" in lines[-1]


@pytest.mark.parametrize("format", ["table", "csv", "json", "parquet", "xlsx"])
def test_a_failed_write_leaves_the_old_file(tmp_path, format):
    def failing():
        yield FRAME
        raise PathriskError("the store is damaged")

    (tmp_path / "out").write_text("old")
    with pytest.raises(PathriskError, match="damaged"):
        write_table(failing(), format, tmp_path / "out")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_missing_folder_is_a_clear_error(tmp_path):
    with pytest.raises(PathriskError, match="cannot be written"):
        write_table(FRAME, "csv", tmp_path / "none" / "out.csv")


def test_writing_tables_needs_no_compiler():
    code = "import sys, pathrisk.report.tables; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
