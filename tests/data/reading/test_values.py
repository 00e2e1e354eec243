"""Numbers, durations and dates as people write them."""

import pytest

import ldtools as ld

DAY = 86400


def column(cells):
    return "id\tx\n" + "".join(f"a\t{cell}\n" for cell in cells.split("|"))


@pytest.mark.parametrize(
    "cells, expected",
    [
        ("$1200|30|$ 4.5|$.50", [1200, 30, 4.5, 0.5]),
        ("$1,200|$950", [1200, 950]),
        ("12,50 €|1.200 €|EUR 3|7,- €", [12.5, 1200, 3, 7]),
        ("kr.12|kr 3,5|4 kr.", [12, 3.5, 4]),
        ("CHF 1'200.50|1’000 CHF", [1200.5, 1000]),
        ("₹12,34,567.5|₹1,000", [1234567.5, 1000]),
        ("($1,200.50)|-$3|$-4|$ (5)|6-|−7|$ -", [-1200.5, -3, -4, -5, -6, -7, 0]),
        ("1,234|5,678|1,234,567", [1234, 5678, 1234567]),
        ("1.234|5.678|0,5", [1234, 5678, 0.5]),
        ("1.234|5.678", [1.234, 5.678]),
        ("1\u202f234,5|1,5E+03|,5", [1234.5, 1500, 0.5]),
        ('１２.５|\'13|="14"|+15|16.', [12.5, 13, 14, 15, 16]),
        ("12 ms|1.5 s|20ms|3µs|250 ns|2 Minutes|0", [0.012, 1.5, 0.02, 3e-6, 2.5e-7, 120, 0]),
        ("1,5 s|1.200 ms", [1.5, 1.2]),
        ("00:03:25|100:00:00|0:00:01,5|03:25.5", [205, 360000, 1.5, 205.5]),
        ("1h30m|1m30.5s|2 min 5 s|5m", [5400, 90.5, 125, 300]),
        ("2 days 00:00:01|1 day, 0:00:02|1-00:00:03|1.00:00:04", [2 * DAY + 1, DAY + 2, DAY + 3, DAY + 4]),
        ("PT3M25S|P1DT0.5S|PT5M", [205, DAY + 0.5, 300]),
    ],
)
def test_values(read, cells, expected):
    assert list(read(column(cells), column="x").observations) == expected


@pytest.mark.parametrize(
    "text, expected",
    [
        ("$1,200\n$30\n", [1200, 30]),
        ("x\n$1200\n30\n", [1200, 30]),
        ("12,50 €\n3,00 €\n", [12.5, 3]),
        ("12 ms\n1.5 s\n", [0.012, 1.5]),
        ("response time\n12 ms\n1.5 s\n", [0.012, 1.5]),
        ("x\n1,5\n2,5\n3\n", [1.5, 2.5, 3]),
        ("49.35\n1,354.39\n512.40\n", [49.35, 1354.39, 512.4]),
        ("x\n1 200\n30\n", [1200, 30]),
    ],
)
@pytest.mark.parametrize("number", [None, 1])
def test_a_space_or_comma_in_a_single_column_is_no_delimiter(read, text, expected, number):
    assert list(read(text, column=number).observations) == expected


@pytest.mark.parametrize(
    "cells, gaps",
    [
        ("19800131235959|19800201000001", [2]),
        ("198001312359|198002010001", [120]),
        ("19800131T235959Z|19800201T000001.5Z", [2.5]),
        ("1797735845.0000001000|1797735845.0000003000", [2e-7]),
        ("-1.5|-.5|.5|5.|6.5|+7", [1, 1, 4.5, 1.5, 0.5]),
        ("31 Aug 2024|1 Sept 2024", [DAY]),
        ("1801011200|1801011205", [5]),
        ("12/31/69|01/15/70", [15 * DAY]),
        ("2024-03-31 01:59 CET|2024-03-31 03:01 CEST|2024-03-31 01:02 GMT|2024-03-30 21:03 EDT", [120, 60, 60]),
        ("Sun Nov  3 01:59:00 CDT 2024|Sun Nov  3 01:01:00 CST 2024", [120]),
        ("2024-01-01 10:00 IST|2024-01-01 10:01 IST", [60]),
        ("2024-03-31 01:59:00 +0100 CET|2024-03-31T03:01+02:00[Europe/Paris]", [120]),
        ("Mon Jan 01 2024 01:00:00 GMT+0100 (Central European Standard Time)|2024-01-01T00:01Z", [60]),
        ("Jan 5, 2024 @ 10:00:00.000|05-JAN-24 10.00.01.500000 AM|Jan 5, 2024 at 12:00 p.m.", [1.5, 7198.5]),
        ("Oct 31 23:59:00|Nov  1 00:01:00", [120]),
        ("11:59 a.m.|12:01 p.m.", [120]),
        ("19800130|19800199|19800250", [69, 51]),
        ("03/01/1980|04/01/1980|25/01/1980", [DAY, 21 * DAY]),
        ("3/1/1980|4/1/1980|4/25/1980", [31 * DAY, 24 * DAY]),
        ("31.12.99 23:59|01.01.00 00:01", [120]),
        ("1/13/24 11:59:00 AM|1/13/24 12:01 PM|1/13/24 1:01\u202fpm|1/14/24 12:01 AM", [120, 3600, 39600]),
        ("31-Jan-24|1 February 2024|Feb 2, 2024|Sat, 03 Feb 2024 00:00:00|Sun Feb  4 00:00:00 2024", [DAY] * 4),
        ("[10/Oct/2000:13:55:36 -0700]|[10/Oct/2000:20:55:37 +0000]", [1]),
        ("2024/1/31|2024.02.01|2024-02-01 00:00:01,25|2024-02-01T01", [DAY, 1.25, 3598.75]),
        ("2024-10-27T02:59+02:00|2024-10-27 02:01+0100|2024-10-27T01:02Z|2024-10-27 01:03 UTC", [120, 60, 60]),
        ("2024-01-01T05:30+05:30|2023-12-31T20:31-03:30|2024-01-01T05:32+05:30|2024-01-01T01:03+01", [60] * 3),
        ("1500-01-01|1500-01-02", [DAY]),
        ("2026-12-20T03:04:05Z|2026-12-20T03:04:05.0000001Z|2026-12-20T03:04:05.000000301Z", [1e-7, 2.01e-7]),
        ("2020-01-01T00:00:00|2021-01-01T00:00:00|2021-01-01T00:00:00.000000001", [366 * DAY, 1e-9]),
        ("1797735845|1797735845.0000001|1797735845.000000301", [1e-7, 2.01e-7]),
        ("1797735845,000001|1797735845,000003", [2e-6]),
        ("-0.5|0|1e3", [0.5, 1000]),
        ("0.1|0.30000000000000004|0.6", [0.2, 0.3]),
        ("09:30|09:31:05|10:00:00.5", [65, 1735.5]),
        ("11:59 AM|12:01 PM", [120]),
        ("0|12 ms|1 s", [0.012, 0.988]),
    ],
)
def test_timestamps(read, cells, gaps):
    law = read(column(cells), column="x", timestamps=True)
    assert (list(law.observations), law.remarks) == (gaps, ())


@pytest.mark.parametrize(
    "text", ["2024-01-31 10:00\n2024-01-31 10:01\n", "at\nJan 31, 2024 10:00\nJan 31, 2024 10:01\n"]
)
@pytest.mark.parametrize("number", [None, 1])
def test_a_date_and_its_time_are_one_column(read, text, number):
    assert list(read(text, column=number, timestamps=True).observations) == [60]


TIMES = {"timestamps": True}


@pytest.mark.parametrize(
    "cells, keys, message, settling, expected",
    [
        ("03/01/1980|04/01/1980", TIMES, "line 2: .* date_order", {"date_order": "mdy"}, [31 * DAY]),
        ("24/01/30|24/01/31", TIMES, "line 2: .* 'dmy' or 'ymd'", {"date_order": "ymd"}, [DAY]),
        ("46082.25|46083.5", TIMES | {"time_unit": "h"}, "time_unit: .* data_unit", {"data_unit": "d"}, [30]),
        ("1797735845000|1797735935000", TIMES | {"time_unit": "min"}, "data_unit", {"data_unit": "ms"}, [1.5]),
        ("03:25|1:00", {}, "line 2: .* data_unit", {"data_unit": "min"}, [205, 60]),
        ("5m|2m", {}, "line 2: .* millions", {"data_unit": "min"}, [300, 120]),
        ("12 ms|30", {}, "line 3: '30' has no unit", {"data_unit": "ms"}, [0.012, 0.03]),
        ("30|12 ms", {}, "line 2: '30' has no unit", {"data_unit": "ms"}, [0.03, 0.012]),
        ("950|1,200", {}, "line 3: .* decimals or thousands", {"decimal": "."}, [950, 1200]),
        ("950|1.200", {}, "line 3: .* decimals or thousands", {"decimal": ","}, [950, 1200]),
        ("1.859 €|1.799 €", {}, "line 2: .* decimals or thousands", {"decimal": "."}, [1.859, 1.799]),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(read, cells, keys, message, settling, expected):
    with pytest.raises(ld.InputError, match=message):
        read(column(cells), column="x", **keys)
    assert list(read(column(cells), column="x", **keys, **settling).observations) == expected


@pytest.mark.parametrize(
    "cells, keys, message",
    [
        ("$5|€6", {}, r"line 3: '€6' is not in \$"),
        ("1.5|2,5", {}, "line 3: '2,5' is not a number with the decimal mark '.'"),
        ("1,5|2.5", {}, "line 3: '2.5' is not a number with the decimal mark ','"),
        ("5|12 34", {}, "line 3"),
        ("5|10²", {}, "line 3"),
        ("5|12%", {}, "line 3"),
        ("5|1-2", {}, "line 3"),
        ("5|(6", {}, "line 3"),
        ("5|1e999", {}, "line 3: .* finite"),
        ("$5|$2m", {}, "line 3"),
        ("5 s|2M", {}, "line 3: .* millions"),
        ("5 s|P1M", {}, "line 3: .* fixed length"),
        ("00:01:00|00:61:00", {}, "line 3: .* not a duration"),
        ("2024-01-31|2024-02-01", {}, "line 2: .* timestamps = true"),
        ("2026-12-20 03:04:05+01:00|2026-12-20 03:04:06", TIMES, "line 3: .* no zone"),
        ("2026-12-20 03:04:05|2026-12-20 03:04:06Z", TIMES, "line 3: .* has a zone"),
        ("2026-12-20 03:04:05 CET|2026-12-20 03:04:06 CST", TIMES, "line 3: .* CST has no one offset"),
        ("2026-12-20 03:04:05|03:04:06", TIMES, "line 3: .* no date"),
        ("Feb 28 10:00:00|Mar  1 10:00:00", TIMES, "add the years"),
        ("Dec 31 10:00:00|Jan  1 10:00:00", TIMES, "add the years"),
        ("25/01/1980|01/26/1980", TIMES, "line 3: .* not a date in the order 'dmy'"),
        ("2023-02-28|2023-02-29", TIMES, "line 3: .* not a date"),
        ("19800227|19800228|19800231", TIMES, "line 4: .* not a date"),
        ("2023-02-28|45000", TIMES, "line 3: .* not a date"),
        ("23:59:00|00:01:00", TIMES, "line 3: the time of day goes back"),
        ("09:00|17:00|09:30", TIMES, "line 4: the time of day goes back"),
        ("18000000000000000100|18000000000000000300", TIMES, "line 2: .* more digits"),
        ("5|NA", TIMES, "one timestamp gives no gap"),
        ("5|6", {"time_unit": "fortnight"}, "time_unit: unknown unit"),
    ],
)
def test_what_cannot_be_read_is_named(read, cells, keys, message):
    with pytest.raises(ld.InputError, match=message):
        read(column(cells), column="x", **keys)


@pytest.mark.parametrize(
    "cells, keys, expected",
    [
        ("2020-01-01|2024-01-01", TIMES | {"time_unit": "y"}, [4]),
        ("46082.25|46083.5", TIMES | {"time_unit": "d"}, [1.25]),
        ("19800131|19800201", TIMES | {"data_unit": "s"}, [70]),
        ("00:01:30|2 h", {"time_unit": "min"}, [1.5, 120]),
        ("240131|240201", TIMES | {"date_order": "ymd"}, [DAY]),
        ("1797735845000000100.0|1797735845000000300.0", TIMES | {"data_unit": "ns"}, [2e-7]),
        ("1_500|20", {"data_unit": "ms"}, [1.5, 0.02]),
    ],
)
def test_units(read, cells, keys, expected):
    assert list(read(column(cells), column="x", **keys).observations) == expected


@pytest.mark.parametrize(
    "cells, gaps, remark",
    [
        ("10|30|20|45", [10, 10, 15], "1 of 4 times was earlier than the one before it, so the times were sorted"),
        ("1797735845000000100|1797735845000000300|1797735845000001900", [200, 1600], 'set data_unit = "ns"'),
        ("46082.25|46082.5", [0.25], "a spreadsheet's day numbers"),
        ("240131|240201", [70], 'date_order = "ymd"'),
        ("19800130|19800131|19800201", [DAY, DAY], "were read as dates"),
        ("30011980|31011980|1021980|02021980", [DAY] * 3, "were read as dates"),
        ("19800131.0|19800201.0", [DAY], "were read as dates"),
        ("198012|198101", [31 * DAY], "were read as dates"),
        ("45|30|20", [10, 15], "the 3 times were listed newest first"),
        ("10|NA|30|35", [20, 5], "joins two gaps into one, so the arrival rate may be 25% too low"),
    ],
)
def test_times_that_need_a_remark(read, cells, gaps, remark):
    law = read(column(cells), column="x", timestamps=True)
    assert list(law.observations) == gaps
    assert len(law.remarks) == 1 and remark in law.remarks[0]


@pytest.mark.parametrize("unit", ["min", "h", "d"])
def test_plain_times_may_be_in_the_wanted_unit_already(read, unit):
    law = read("0\n1.5\n4\n", timestamps=True, time_unit=unit)
    assert list(law.observations) == [1.5, 2.5] and f"taken to be in {unit} already" in law.remarks[0]
    assert not read("0\n1.5\n4\n", timestamps=True, time_unit=unit, data_unit=unit).remarks
