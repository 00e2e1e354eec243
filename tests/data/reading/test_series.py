"""Data in memory, and the remarks that results repeat."""

import datetime
import fractions
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import typer
from typer.testing import CliRunner

import estimators as est
import ldtools as ld
from estimators.cli import app
from ldtools.core.description import fields_of

# Clocks went back in between.
ZONED = pd.to_datetime(["2024-10-27 00:30", None, "2024-10-27 01:30"], utc=True).tz_convert("Europe/Berlin")
MOMENTS = [None if each is pd.NaT else each.to_pydatetime() for each in ZONED]
LENGTHS = [datetime.timedelta(seconds=1.5), None, datetime.timedelta(days=1)]
NANOSECONDS = [1797735845000000100, None, 1797735845000003700]


@pytest.mark.parametrize(
    "values",
    [
        ZONED,
        pd.Series(ZONED),
        MOMENTS,
        pl.Series(MOMENTS),
        np.array(["2024-01-01T00", "NaT", "2024-01-01T01"], "M8[h]"),
        pd.Series(["2024-01-01 00:00", None, "2024-01-01 01:00"]),
        pd.Series([202401312330, None, 202402010030]),
        [datetime.time(9), None, datetime.time(10)],
        NANOSECONDS,
        [NANOSECONDS[0], float("nan"), NANOSECONDS[2]],
        pd.Series(NANOSECONDS, dtype="Int64"),
        pl.Series(NANOSECONDS),
    ],
)
def test_timestamps(values):
    law = ld.Empirical(values, timestamps=True)
    assert list(law.observations) == [3600]
    assert "1 value was left out as missing (entry 2)" in law.remarks[0]


@pytest.mark.parametrize(
    "values",
    [
        [1.5, None, 86400],
        [fractions.Fraction(3, 2), float("nan"), 86400],
        [1.5, pd.NA, "$86,400.00"],
        np.ma.array([1.5, -999, 86400], mask=[0, 1, 0]),
        pd.Series([1.5, None, 86400], dtype="Float64"),
        pd.Series(["1.5 s", None, "1 day"], dtype="category"),
        pl.Series([1.5, float("nan"), 86400]),
        LENGTHS,
        [np.timedelta64(1500, "ms"), None, np.timedelta64(1, "D")],
        pd.Series(LENGTHS),
        pl.Series(LENGTHS),
    ],
)
def test_values(values):
    law = ld.Empirical(values)
    assert list(law.observations) == [1.5, 86400]
    assert "1 value was left out as missing (entry 2)" in law.remarks[0]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, dict])
def test_frames(frame):
    table = frame({"id": ["a", "b"], "Loss": [1.0, 3.0]})
    assert ld.Empirical(table, column="loss").mean == ld.Empirical(table, column=2).mean == 2
    assert ld.Empirical(frame({"x": [1, 3]})).mean == 2
    with pytest.raises(ld.InputError, match="column: is needed, as there are 2 columns: id, Loss"):
        ld.Empirical(table)
    with pytest.raises(ld.InputError, match="column: unknown column 'di'"):
        ld.Empirical(table, column="di")


def test_the_index_of_a_frame():
    table = pd.DataFrame({"x": [1, 2, 3]}, ZONED.rename("at"))
    assert ld.Empirical(table, column="at", timestamps=True, time_unit="h").mean == 1


def test_floats_keep_the_microseconds_that_they_have():
    assert list(ld.Empirical([1797735845.000001, 1797735845.000004], timestamps=True).observations) == [3e-6]


def test_floats_that_have_lost_their_nanoseconds():
    law = ld.Empirical(np.array(NANOSECONDS[::2], float), timestamps=True, data_unit="ns")
    assert "good only to 2.6e+02" in law.remarks[0]


def test_the_callers_array_is_left_alone():
    times = np.array([3.0, 1.0, 2.0])
    ld.Empirical(times, timestamps=True)
    ld.Empirical(times, data_unit="ms")
    assert list(times) == [3, 1, 2] and times.flags.writeable


@pytest.mark.parametrize(
    "values, message",
    [
        ([1, None, float("inf")], "entry 3: inf is not a finite number"),
        ([1, "many"], "entry 2: 'many' is not a number"),
        (ZONED, "timestamps = true"),
        *((values, "flat list") for values in ([], [None], [[1, 2]], [[1], [1, 2]], [1j], 5)),
    ],
)
def test_what_cannot_be_read_is_named(values, message):
    with pytest.raises(ld.InputError, match=message):
        ld.Empirical(values)


def test_plain_numbers_load_no_library_of_tables():
    code = "import sys, ldtools; ldtools.Empirical([1, None]); assert not {'polars', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_result_repeats_the_remarks():
    data = pickle.loads(pickle.dumps(ld.Empirical([0, 1, None] * 50)))
    (remark,) = data.remarks
    event = ld.Sum(ld.Mixture([0.5, 0.5], [data, ld.Bernoulli(0.5)]), 30).tail(25)
    once = {"rng": 1, "workers": 1}
    results = [
        *(answer(event) for answer in (ld.rate, ld.approximate, ld.exact, ld.excess, ld.mean)),
        ld.exact(event.model.tail(31)),
        ld.size(event, 1e-4),
        ld.size(event, 1e-4, method="approximation"),
        ld.fit(ld.Empirical([None, *range(1, 50)], data_unit="s"), family="exponential"),
        est.sweep(event, "event.above", [24, 25], **once),
        estimate := est.generate(event).run(**once),
        validation := est.validate(event, **once),
    ]
    assert "50 values were left out as missing" in remark
    assert not [result for result in results if "left out as missing" not in repr(result)]
    assert not [result for result in results if "left out as missing" not in str(result.to_dict())]
    assert estimate.trustworthy and validation.agree


def test_fit_has_a_flag_for_every_key(tmp_path):
    flags = {parameter.name for parameter in typer.main.get_command(app).commands["fit"].params}
    assert flags >= {field.name for field in fields_of(ld.Empirical)} - {"values"}
    (path := tmp_path / "t.csv").write_text("".join(f"{day}/1/2024\n" for day in (1, 2, 4, 5, 8, 9, 11, 12)) * 2)
    keys = ["--timestamps", "--date-order", "dmy", "--time-unit", "d", "--header", "0", "--family", "exponential"]
    done = CliRunner().invoke(app, ["fit", str(path), *keys])
    assert f"mean {11 / 15:.6g}" in done.output and "were sorted" in done.output


def test_a_remark_is_no_failure(tmp_path):
    (tmp_path / "t.csv").write_text("t\n0\n3\n1\nNA\n5\n")
    arrivals = "{process='renewal', gaps={law='empirical', file='t.csv', timestamps=true}}"
    model = f"[model]\nkind='single-server'\narrivals={arrivals}\nservice={{law='exponential', rate=1}}\n"
    (problem := tmp_path / "p.toml").write_text(model + "[event]\nkind='wait'\nabove=5\n")
    done = CliRunner().invoke(app, ["exact", str(problem)])
    assert done.exit_code == 0 and "were sorted" in done.output and "left out as missing" in done.output


def test_a_column_number_that_is_another_columns_name():
    frame = pd.DataFrame([[1, 2], [3, 4]])
    with pytest.raises(ld.InputError, match="may be a name or a number"):
        ld.Empirical(frame, column=1)
    assert ld.Empirical(frame, column="1").mean == 3
