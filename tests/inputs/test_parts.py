"""A table that is read in parts must give just what one reader of all of it gives."""

import pickle
import warnings

import pandas as pd
import pyarrow as pa
import pytest

from pathrisk.errors import InputError
from pathrisk.inputs import parts
from pathrisk.inputs import trades as reader
from pathrisk.inputs.delimited import Delimited
from pathrisk.settings import FileOptions
from pathrisk.trades import delegation

ROWS = 12
CALL = {
    "product": "option",
    "currency": "USD",
    "quantity": "10",
    "underlying": "ACME",
    "side": "call",
    "strike": "100",
    "expiry": "2027-01-05",
}
SWAP = dict.fromkeys(CALL, "") | {
    "product": "swap",
    "currency": "USD",
    "quantity": "1000000",
    "side": "payer",
    "start": "2026-02-02",
    "maturity": "2031-02-03",
    "rate": "3%",
}
STOCK = {"product": "stock", "side": "", "strike": "", "expiry": ""}


class ThreeCores:
    """Whatever passes to a worker and back is pickled. `tests/runner` has real workers."""

    def start(self):
        pass

    def count_cores(self):
        return 3

    def read(self, function, given):
        calls = (pickle.loads(pickle.dumps((function, part))) for part in given)
        return [pickle.loads(pickle.dumps(call(part))) for call, part in calls]


def book(changes):
    rows = [{"trade_id": f"T{row}"} | CALL | changes.get(row, {}) for row in range(ROWS)]
    return pd.DataFrame(rows).fillna("")


def text(changes, separator=","):
    return book(changes).to_csv(index=False, sep=separator).encode()


def everywhere(cells):
    return dict.fromkeys(range(ROWS), cells)


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            trades = reader.read_trades(path, options)
            names = {name: trades.categorical(name).names for name in ("product", "currency")}
            found = trades.table.schema, trades.table.to_pylist(), names
        except InputError as error:
            found = error.problems
    return found, [str(warning.message) for warning in caught]


@pytest.fixture
def compare(monkeypatch):
    """Returns the common outcome, and whether the parts' own reading was used."""
    monkeypatch.setattr(delegation, "FEWEST_ROWS", 6)
    monkeypatch.setattr(delegation, "_SHORTEST", 4)
    used = []

    def watched(*arguments):
        used.append(parts.read_in_parts(*arguments))
        return used[-1]

    def compare(path, **options):
        whole = outcome(path, FileOptions(**options))
        monkeypatch.setattr(reader, "read_in_parts", watched)
        token = delegation.delegate.set(ThreeCores())
        try:
            assert outcome(path, FileOptions(**options)) == whole
        finally:
            delegation.delegate.reset(token)
        return *whole, used[-1] is not None

    return compare


FILES = {
    "plain": text({}),
    "products in blocks": text(dict.fromkeys(range(8, ROWS), SWAP)),
    "a late decimal comma": text({0: {"strike": "1.250"}, 11: {"strike": "99,5"}}, ";"),
    "a late decimal point": text({0: {"strike": "1.250"}, 11: {"strike": "99.5"}}, ";"),
    "a comma among tabs": text({0: {"strike": "1.250"}, 11: {"quantity": "2,5"}}, "\t"),
    "a late day first": text({0: {"expiry": "03/04/2027"}, 11: {"expiry": "25/04/2027"}}),
    "an early month first": text({11: {"expiry": "03/04/2027"}, 0: {"expiry": "04/25/2027"}}),
    "one double barrier": text(
        {
            0: {"barrier_type": "up_and_out", "barrier": "130"},
            11: {"barrier_type": "double_knock_out", "barrier": "70;130"},
        }
    ),
    "one overnight leg": text({0: SWAP, 11: SWAP | {"float_frequency": "overnight"}}),
    "a late synonym": text({11: {"expiry": "", "Exp Date": "2027-03-19"}, 2: STOCK}),
    "a late sale": text({11: STOCK | {"side": "sell"}}),
    "a late amount of money": text({11: {"quantity": "$500"}}),
    "small and usual coupons": text(
        {n: SWAP | {"rate": "", "Fixed Rate (%)": r} for n, r in ((0, "0.03"), (11, "3"))}
    ),
    "warnings apart": text(
        {1: {"knock in": "80"}, 6: {"knock in": "70"}, 10: SWAP | {"rate": "0.4"}}
    ),
    "two currencies": text({0: {"currency": "EUR"}}),
    "line breaks in quotes": text(everywhere({"note": 'one\n"two",\nthree'})),
    "one line break": text({11: {"note": "a\nb"}}),
    "inch marks": text({n: {"note": "5 inch"} for n in (1, 6)}).replace(b" inch", b'"'),
    "a title, a comment and a total": (
        b"Positions\n\n" + text({}).replace(b"T7,", b"# no trade\nT7,") + b"Total,,,120\n"
    ),
    "the header again": text({}).replace(b"T5,", text({}).partition(b"\n")[0] + b"\nT5,"),
    "no last line feed": text({}).rstrip(),
    "UTF-16": text({9: {"book": "Zürich"}}).replace(b"\n", b"\r\n").decode().encode("utf-16"),
    "a guessed code page": text({9: {"book": "Zürich"}}).decode().encode("cp1252"),
}


@pytest.mark.parametrize("name", FILES)
def test_parts_follow_what_the_whole_file_shows(name, compare, tmp_path):
    (tmp_path / "trades.csv").write_bytes(FILES[name])
    found, _, in_parts = compare(tmp_path / "trades.csv")
    assert in_parts, found
    assert len(found[1]) == ROWS


def test_a_cell_is_read_by_a_row_in_another_part_and_warnings_are_counted(compare, tmp_path):
    changes = {0: {"strike": "1.250"}, 11: {"quantity": "2,5"}}
    changes |= {row: {"knock in": "80"} for row in (5, 6, 10)}
    (tmp_path / "trades.csv").write_bytes(text(changes, ";"))
    (_, rows, _), [warning], in_parts = compare(tmp_path / "trades.csv")
    assert in_parts
    assert rows[0]["strike"] == 1250
    assert "row 7, column knock in" in warning
    assert warning.endswith("(2 more like it)")


REFUSED = {
    "bad cells": text({1: {"strike": "high"}, 10: {"side": "left"}}),
    "an id in two parts": text({11: {"trade_id": "T0"}}),
    "a missing column": book({}).drop(columns="strike").to_csv(index=False).encode(),
    "orders that contradict": text(
        {n: {"expiry": d} for n, d in ((0, "25/04/2027"), (6, "03/04/2027"), (11, "04/25/2027"))}
    ),
    "a mistyped comma": text({0: {"strike": "99.5"}, 11: {"strike": "10,00"}}),
    "an open quote": text({}).replace(b"T2,", b'"T2,'),
    "cut off": text({})[:-20],
    **{
        f"a total after row {row}": text({}).replace(b"T%d," % row, b"Total,,,1,,,,\nT%d," % row)
        for row in range(3, 7)
    },
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_is_the_same(name, compare, tmp_path):
    (tmp_path / "trades.csv").write_bytes(REFUSED[name])
    problems, *_ = compare(tmp_path / "trades.csv")
    assert all(problem.row for problem in problems)


def test_parquet_is_read_in_parts_too(compare, tmp_path):
    frame = book({0: {"expiry": "03/04/2027"}, 11: {"expiry": "25/04/2027"}})
    frame.astype({"strike": float}).to_parquet(tmp_path / "trades.parquet")
    assert compare(tmp_path / "trades.parquet")[2]


@pytest.mark.parametrize(("size", "parts_of"), [(12, [4, 4, 4]), (14, [4, 4, 6]), (5, [5])])
def test_parts_end_where_slices_do(size, parts_of):
    body = "".join(f"T{row},x\n" for row in range(size)).encode()
    whole = Delimited(pa.py_buffer(body), "trades.csv", ["trade_id", "book"], 1, ",", 1, size)
    for source in (whole, whole.sheet()):
        sheets = [part() for part in parts._cut(source, 4)]
        assert [len(sheet) for sheet in sheets] == parts_of
        assert [row for sheet in sheets for row in sheet.rows] == list(range(2, size + 2))


@pytest.mark.parametrize(
    ("early", "late", "column", "value"),
    [
        ({"strike": "1.125"}, {"strike": "99,5"}, "strike", 1125),
        ({"expiry": "03/04/2027"}, {"expiry": "25/12/2027"}, "expiry", 46480),
    ],
)
def test_a_cell_is_read_by_one_far_down_among_plain_ones(early, late, column, value, tmp_path):
    rows = [{"trade_id": f"T{row}"} | CALL for row in range(1000)]
    rows[0], rows[-1] = rows[0] | early, rows[-1] | late
    pd.DataFrame(rows).to_csv(tmp_path / "trades.csv", index=False, sep=";")
    assert reader.read_trades(tmp_path / "trades.csv").numbers(column)[0] == value
