"""Finding the table in a file, and losing none of its rows."""

import bz2
import datetime
import gzip
import lzma

import openpyxl
import pytest

import ldtools as ld

X = {"column": "x"}
SECOND = {"column": 2}


@pytest.mark.parametrize(
    "text, keys",
    [
        ('x,note\n5,"a, ""b"""\n6,"two\nlines"\n7,\n', X),
        ('x,note\n5,a 3" pipe\n6,"Big" Joe\n7,a 4" pipe\n', X),
        ("x,note\n5\n6,a,,\n7,b", X),
        ('id, x\na, "5"\n# he said "stop\nb, 6\n\n,\nc, 7\n\x1a', X),
        ("id,x\n#1,5\n#2,6\n#3,7\n", X),
        ("id,x\n#1,5\n#2,6\n#3,7\n", SECOND),
        ("#,x\n1,5\n2,6\n3,7\n", X),
        ("# id x\n  1   5\n 10   6 \n100   7\n", X),
        ("id,x\nx,5\nb,6\nc,7\n", X),
        ("x,note\n5,ok\n6,a large x\n7,ok\n", X),
        ("id,kind,x\na,Total loss,5\nb,hail,6\nc,fire,7\n", X),
        ("5 -\n6 -\n7 -\n", {"column": 1}),
        ("#Fields: id x\na 5\nb 6\nc 7\n", X),
        ("x\n\nid,x\na,5\nb,6\nc,7\n", X),
        ("id,x\n,(ms)\na,5\nb,6\nc,7\n", X),
        ("id,x\n,(ms)\na,5\nb,6\nc,7\n", SECOND),
        ("| id | x |\n|---|---|\n| a | 5 |\n| b | 6 |\n| c | 7 |\n", X),
        ("x\r\r\n5\r\r\n6\r\r\n7\r\r\n", {}),
        ("Report,\n,\nid,x\na,5\nb,6\nc,7\n", SECOND),
        ("Fire losses\n\nloss\n5\n6\n7\n", {}),
        ("sep=;\nid;x\na;5\nb;6\nc;7\n", SECOND),
        ("id,x\na,5\nb,6\nc;d,7\n", SECOND),
        ("x\n1\t5\n2\t6\n3\t7\n", SECOND),
        (",x\n,5\n,6\n,7\n", {}),
        ("a,5\nb,6\nc,7\n", SECOND),
        ("id,2025\n1,5\n2,6\n3,7\n", SECOND),
        ("id,2025\na,5\nb,6\nc,7\n", {"column": "2025"}),
        ("id,2025\na,5\nb,6\nc,7\n", SECOND | {"header": 1}),
        ("rows,3\nid,x\na,5\nb,6\nc,7\n", SECOND | {"header": 2}),
        ("first,5\n2,6\n3,7\n", SECOND | {"header": 0}),
        ("p99|y\n5,0|1,5\n6,0|2,5\n7,0|3,5\n", {"column": 1}),
        ("id,x\na|b,5\na|c,6\na|d,7\n", SECOND),
        ("sep=,\n5\n6\n7\n", {}),
        ("Report;\n;\n5;a\n6;b\n7;c\n", {"column": 1}),
        ('5,"two\nlines",a\n6,"and\nmore",b\n7,,c\n', {"column": 1}),
        ('"x, net"\n5,0\n6,0\n7,0\n', {"column": "x, net"}),
        ('"id" "x"\n"Ann" 1 5\n"Bo" 2 6\n"Cy" 3 7\n', X),
        ('"x"\n"1" 5\n"2" 6\n"4" 7\n', X),
        ("x\tid\n5\ta\t\n6\tb\t\n7\tc\t\n", X),
        ("Loss (€)\n5\n6\n7\n", {"column": "loss"}),
    ],
)
def test_tables_that_need_no_remark(read, text, keys):
    law = read(text, **keys)
    assert (list(law.observations), law.remarks) == ([5, 6, 7], ())


@pytest.mark.parametrize(
    "text, keys, remark",
    [
        ("id,x\na,5\nb,NA\nc,\nd,6\ne\nf,7\n", X, "3 values were left out as missing (the first at line 3)"),
        ("id,x\na,\nb,#N/A\nd,5\ne,6\nf,7\n", SECOND, "2 values were left out as missing (the first at line 2)"),
        ("id,x\n" + "a,\n" * 101 + "d,5\ne,6\nf,7\n", SECOND, "101 values were left out as missing"),
        ("NA\n5\n6\n7\n", {}, "1 value was left out as missing (line 1), which leaves 3"),
        ('x\n5\n""\n6\n7\n', {}, "1 value was left out as missing (line 3)"),
        ("x\n\n5\n6\n\n7\n\n\n", {}, "1 row was empty, and skipped (line 5)"),
        ("id,x\n#1,5\n#2,6\nA3,7\n", X, "2 rows were read as data despite beginning with #"),
        ("id,x\n1,5\n#2,99\n3,6\n4,7\n", X, "1 row was left out for beginning with # (line 3)"),
        ("x\n5\n# 99\n6\n7\n", {}, "1 row was left out for beginning with # (line 3)"),
        ("id,x\na,5\nid,x\nb,6\nc,7\n", X, "1 row was left out for repeating the header (line 3)"),
        ("Fire losses\nloss\n5\n6\n7\n", {}, "line 2 ('loss') was taken for the header"),
        ('a,"b\nc",4\nd,,5\ne,,6\nf,,7\n', {"column": 3}, "line 2 ('c\"') was taken for the header"),
        ("err,5.0\n200,6.0\n200,7.0\n", SECOND, "line 1 ('5.0') was taken for data"),
        ("5000 ms\n6000 ms\n7000 ms\n", {"column": 1}, "was read as one duration, in seconds"),
        ("Report\nloss\n5\n6\n7\n", {}, "line 2 ('loss') was taken for the header, which leaves out line 1 ('Report')"),
        ("x\ntimeout\nfailed\n5\n6\n7\n", {}, "which leaves out line 1 ('x'), line 2 ('timeout');"),
        ("a\nb\nc\nd\nx\n5\n6\n7\n", {}, "which leaves out line 1 ('a') to line 4 ('d');"),
        ("Report\nx\nms\n5\n6\n7\n", {}, "which leaves out line 1 ('Report'), line 2 ('x');"),
        ("Claim,Paid\nid,x\na,5\nb,6\nc,7\n", SECOND, "which leaves out line 1 ('Paid')"),
        ("err,5\n200,6\n200,7\n", SECOND, "line 1 ('5') was taken for data"),
        ("#DIV/0!\n5\n#VALUE!\n6\n#¿NOMBRE?\n7\n", {}, "3 values were left out as missing (the first at line 1)"),
        ("id,x\na,5\nb,#DIV/0!\nc,6\nd,7\n", X, "1 value was left out as missing (line 3)"),
        ('"x","y"\n"1",5,0\n"2",6,0\n"3",7,0\n', X, "its first was taken for a name"),
        ("x\ty\n1\t5\t0\n2\t6\t0\n3\t7\t0\n", X, "its first was taken for a name"),
        ("about 4\n5\n6\n7\n", {}, "line 1 ('about 4') was taken for the header"),
        ("1,failed\n2,5\n3,6\n4,7\n", SECOND, "line 1 ('failed') was taken for the header"),
    ],
)
def test_no_row_is_left_out_without_a_word(read, text, keys, remark):
    law = read(text, **keys)
    assert list(law.observations) == [5, 6, 7]
    assert len(law.remarks) == 1 and remark in law.remarks[0]


def test_a_mark_that_may_be_one_of_thousands(read):
    assert "'1.371' was taken to mark decimals" in read("x\n105\n1.371\n").remarks[0]
    assert not read("x\n105\n1.371\n", decimal=".").remarks


def test_a_year_alone_above_fractions(read):
    assert "line 1 ('2024') was taken for data" in read("2024\n1.5\n2.5\n").remarks[0]


def test_a_value_that_looks_like_a_year_in_a_row_like_the_others(read):
    law = read("A1,2012\nA2,17\nA3,3\n", **SECOND)
    assert (list(law.observations), law.remarks) == ([2012, 17, 3], ())


def test_a_total_without_a_label(read):
    assert "sum of the others" in read("x\n1\n2\n3\n4\n5\n15\n").remarks[0]


@pytest.mark.parametrize(
    "text, keys, message",
    [
        ('x,note\n1,ok\n2,"cut off\n3,ok\n4,ok\n', X, "line 3: a quote opens"),
        ('x,note\n1,"cut off\n2,ok\n3,"cut off\n4,ok\n', X, "line 2: a quote opens"),
        ('x,note\n1,"\n2,ok\n3,"\n4,ok\n', X, "line 2: a quote opens"),
        ('id,x\na,1\nb,"23', X, "line 3: a quote opens"),
        ('x,note\n1,"a\nb"\nbad,c\n', X, "line 4: 'bad' is not a number"),
        ("id,x\na,timeout\nb,failed\nc,1\nd,3\n", SECOND, "line 2: 'timeout' is not a number"),
        ("x\n1\ntimeout\n3\n", {}, "line 3: 'timeout' is not a number"),
        ("id,x\n1,1,5\n2,2,5\n", X, "line 2: it has 3 cells, not 2"),
        ("<5\n10\n30\n", {}, "line 1: '<5' is not a number"),
        ("#####\n10\n30\n", {}, "line 1: '#####' is not a number"),
        ("id,x\n#1,timeout\n#2,5\n", X, "line 2: 'timeout' is not a number"),
        ("id,2025\na,1\nb,2\n", SECOND, "line 1: '2025' may be .* header = 1"),
        (",0\n0,1.5\n1,2.5\n", SECOND, "line 1: '0' may be .* header = 1"),
        ("rows,2\nid,x\na,1\nb,2\n", SECOND, "line 2: 'x' .* header = 2"),
        ("id,x\na,1\nx,id\n2,b\n", X, "line 3: 'id' is not a number"),
        ("id,x\na,1,5\nb,2,5\n", SECOND, "line 2: it has 3 cells, not 2"),
        ("id x y\na 1 2\nb 3\n", X, "line 3: it has 2 cells, not 3"),
        ("id,x\na,1\nTotal,1\nExported today\n", X, "line 3: it looks like a total"),
        ("id,x\na,NA\n", X, "no values"),
        ("", {}, "no values"),
        ("x\n1\n", {"header": 5}, "header: is beyond"),
        ("x\n1\n", {"sheet": 1}, "sheet: .* not a workbook"),
        (gzip.compress(b"x\n" + b"1\n" * 99)[:-9], {}, "cut off or damaged"),
        (b"PK\x03\x04 and no more", {}, "cannot be read as a workbook"),
    ],
)
def test_what_is_faulty_or_ambiguous_is_named(read, text, keys, message):
    with pytest.raises(ld.InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_compressed_files(read, packing):
    assert list(read(packing.compress("x\r\n1,5\r\n2\r\n".encode("utf-16"))).observations) == [1.5, 2]


def test_a_small_archive_may_not_unpack_beyond_the_limit(read, monkeypatch):
    monkeypatch.setattr("ldtools.data.reading.files.MAX_BYTES", 1000)
    with pytest.raises(ld.InputError, match="larger than the limit"):
        read(gzip.compress(b"1\n" * 1000))


@pytest.mark.parametrize(
    "encoding, ending, marks",
    [("utf-8-sig", "\r\n", ",.,"), ("cp1252", "\r\n", ";,."), ("utf-16", "\r\n", "\t,\xa0"), ("utf-8", "\r", ";.'")],
)
def test_exports_of_spreadsheets(read, encoding, ending, marks):
    delimiter, decimal, thousands = marks
    amounts = [f"1{thousands}200{decimal}50 €", f"-3{decimal}00 €"]
    table = [["Schäden", ""], ["", ""], ["date", "x"], *zip(["03.01.1980", "25.01.1980"], amounts, strict=True)]
    text = "".join(delimiter.join(f'"{c}"' if delimiter in c else c for c in row) + ending for row in table)
    for column in ("x", 2):
        assert list(read(text.encode(encoding), column=column).observations) == [1200.5, -3]
    assert list(read(text.encode(encoding), column=1, timestamps=True, time_unit="d").observations) == [22]


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()  # whose first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    return path


def test_the_cells_of_a_workbook(tmp_path):
    day = datetime.datetime(2024, 2, 28)
    rows = [
        ["Calls"],
        [],
        ["at", "length", "x", 2025],
        [day, datetime.time(0, 3, 25), 1.234, 1],
        [day + datetime.timedelta(hours=6), datetime.timedelta(hours=25), "2,5", None],
        [day + datetime.timedelta(days=2, seconds=0.5), "12 ms", 1e-7, 3],
    ]
    path = workbook(tmp_path, calls=rows)
    assert list(ld.Empirical(path, column="at", timestamps=True).observations) == [21600, 151200.5]
    assert list(ld.Empirical(path, column=2).observations) == [205, 90000, 0.012]
    assert list(ld.Empirical(path, column="x").observations) == [1.234, 2.5, 1e-7]
    assert "missing (row 5)" in ld.Empirical(path, column="2025").remarks[0]


def test_errors_in_a_workbook_are_counted(tmp_path):
    path = workbook(tmp_path, only=[["Title"], [], ["x"], [], ["#N/A"], [1], [2], ["#DIV/0!"]])
    law = ld.Empirical(path)
    assert law.mean == 1.5 and "3 values were left out as missing" in law.remarks[0]


def test_the_sheets_of_a_workbook(tmp_path):
    path = workbook(tmp_path, notes=[["read me"]], north=[["x", "y"], [1, 2]], south=[["x"], [3], ["bad"]])
    assert ld.Empirical(path, column="y").mean == 2
    assert ld.Empirical(path, column="x", sheet="North").mean == ld.Empirical(path, column=1, sheet=3).mean == 1
    with pytest.raises(ld.InputError, match="sheet: is needed, as there are 2 sheets: north, south"):
        ld.Empirical(path, column="x")
    with pytest.raises(ld.InputError, match="sheet 'south', row 3: 'bad'"):
        ld.Empirical(path, sheet="south")


@pytest.mark.parametrize(
    "text, values, remark",
    [
        ("id,x\na,1\nb,2\nSubtotal,3\nc,9\n", [1, 2, 3, 9], "1 row was kept, though labelled as a total (line 4)"),
        ('id;x\n"East Total";4\nb;2\nTotal for May;3\nc;8\n', [4, 2, 3, 8], "2 rows were kept, though labelled"),
        ("id,x\n,66.7\na,11.1\nb,22.2\nc,33.35\n", [66.7, 11.1, 22.2, 33.35], "the first value is the sum"),
        ("id,x\na,50 s\nb,20 s\nc,50 s\n,2 min\n", [50, 20, 50, 120], "the last value is the sum"),
    ],
)
def test_totals_anywhere_get_a_remark(read, text, values, remark):
    law = read(text, **X)
    assert list(law.observations) == values
    assert len(law.remarks) == 1 and remark in law.remarks[0]


def test_decimal_commas_without_a_header(read):
    text = "1,5\n2,25\n7,75\n"
    assert "'7,75' was read as two columns" in read(text, column=1).remarks[0]
    for decimal, values in ((",", [1.5, 2.25, 7.75]), (".", [1, 2, 7])):
        law = read(text, column=1, decimal=decimal)
        assert (list(law.observations), law.remarks) == (values, ())


@pytest.mark.parametrize(
    "text",
    [
        "#Fields: date x ip\n2024-01-01 23:59:00 a\n2024-01-02 00:01:00 b\n2024-01-03 00:02:00 c\n",
        "day;x\n13.01.2024;23:59\n14.01.2024;00:01\n15.01.2024;00:02\n",
        "day,x\n20240131,11:59 PM\n20240201,12:01 AM\n20240202,12:02 AM\n",
    ],
)
def test_a_date_and_a_time_in_two_columns(read, text):
    law = read(text, timestamps=True, **X)
    assert list(law.observations) == [120, 86460] and "joined to the dates" in law.remarks[0]
    assert "for both, set column = 2" in read(text, column=1, timestamps=True).remarks[0]


def test_a_date_holds_until_the_next(read):
    text = "day,x\n2024-01-01,10:00\n,11:00\nday,x\n2024-01-02,12:00\n,12:30\n"
    assert list(read(text, timestamps=True, time_unit="h", **X).observations) == [1, 25, 0.5]
    one_day = read("day,x\n1/2/2024,10:00\n1/2/2024,10:01\n", timestamps=True, **X)
    assert (list(one_day.observations), one_day.remarks) == ([60], ())
