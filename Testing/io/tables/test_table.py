import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.tables.table import column_key, read_table, readings


def read(tmp_path, data, **options):
    path = tmp_path / "table é.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(path, lambda cell: column_key(cell) in ("case", "bh") or bool(readings(cell)), **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " , "])
def test_every_encoding_and_separator_gives_the_same_cells(tmp_path, encoding, separator):
    text = "Study of 2024\r\n\r\nCase|BH\r\n|\r\nMüller|a b\r\n".replace("|", separator)
    table = read(tmp_path, text.encode(encoding))
    assert [(row.line, row.cells) for row in table.rows[1:]] == [(3, ("Case", "BH")), (5, ("Müller", "a b"))]
    assert (table.assumed_encoding is not None) == (encoding == "cp1252")


def test_a_declared_separator_and_a_given_code_page_are_used(tmp_path):
    table = read(tmp_path, "sep=:\ncase:bh\nЮлия:1,2\n".encode("cp1251"), encoding="cp1251")
    assert table.rows[1].cells == ("Юлия", "1,2")


@given(st.lists(st.text('ab ,;"\n\té', min_size=1).filter(str.strip), min_size=2, max_size=2), st.sampled_from(",;\t"))
def test_cells_survive_whatever_a_spreadsheet_must_quote(tmp_path_factory, cells, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["case", "bh"], cells])
    assert read(tmp_path_factory.mktemp("table"), text.getvalue()).rows[1].cells == tuple(map(str.strip, cells))


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("1,5;2", 1.5),
        ("\N{MINUS SIGN}1,5E-1;2", -0.15),
        ("1.234,5;2", 1234.5),
        ("1\N{NO-BREAK SPACE}234,5;2", 1234.5),
        ("1,234;0,5", 1.234),
        ("1,234;0.5", 1234),
        ("1.234;0,5", 1234),
        ("1.234;2", 1.234),
    ],
)
def test_numbers_follow_the_decimal_mark_of_their_table(tmp_path, row, value):
    table = read(tmp_path, row)
    assert table.number(table.rows[0], 0) == value


def test_a_number_with_two_meanings_is_refused(tmp_path):
    table = read(tmp_path, "case;bh\n1,234;2")
    with pytest.raises(InputError, match="1,234 on line 2 could be"):
        table.number(table.rows[1], 0)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"PK\x03\x04", "workbook"), (b" \n", "empty"), (b"abc\0defgh", "not text")]
)
def test_what_is_no_table_is_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, data)
