"""No row, column or part of a number is dropped or reinterpreted in silence."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simwise as sw
from simwise.io.arrays import real_numbers
from simwise.io.tables import read_numbers, read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def write(content):
        (path := tmp_path / "table.csv").write_text(content)
        return path

    return write


@pytest.mark.parametrize(
    ("yes", "no"), [("TRUE", "FALSE"), ("yes", "No"), ("T", "F"), ("WAHR", "FALSCH"), ("on", "off")]
)
def test_truth_values_are_ones_and_zeros(file, yes, no):
    assert read_numbers(file(f"speed,wet,load\n3,{yes},5\n4,{no},6\n")).tolist() == [[3, 1, 5], [4, 0, 6]]
    assert read_numbers(file(f"wet,speed\n{yes},3\n{no},4\n"), ["wet"]).tolist() == [[1], [0]]


def test_a_table_of_truth_values_alone_keeps_its_first_and_last_row(file):
    assert read_numbers(file("a,b\nTRUE,FALSE\nFALSE,FALSE\n")).tolist() == [[1, 0], [0, 0]]


def test_a_workbook_keeps_truth_values_and_times(tmp_path):
    book = openpyxl.Workbook()
    for row in [["when", "wet"], [datetime.datetime(2024, 2, 28), True], [datetime.datetime(2024, 3, 1, 1), False]]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(UserWarning, match="seconds since 2024-02-28"):
        assert read_table(tmp_path / "log.xlsx").numbers(times=True).tolist() == [[0, 1], [49 * 3600, 0]]


@pytest.mark.parametrize(
    ("content", "numbers", "warning"),
    [
        ("a,road,b\n1,dry,2\n3,icy,4\n", [[1, 2], [3, 4]], "left out 'road', for holding text such as 'dry'"),
        ("a,gap\n1,12 mm\n3,14 mm\n", [[1], [3]], "left out 'gap'"),
        ("a,when\n1,2024-01-02 10:00\n3,2024-01-03 10:00\n", [[1], [3]], "left out 'when'"),
        ("a,b\n1,2\n3,4\ntotal,6\n", [[1, 2], [3, 4]], "line 4: left out 'total 6'"),
        ("a\n1.5\n2.5\nfailed\n", [[1.5], [2.5]], "line 4: left out 'failed'"),
        ("a\n1.5\n2.5\n\n3.5\n", [[1.5], [2.5], [3.5]], "line 5: the line above holds no value"),
        ("seed,a\n9007199254740993,1\n", [[2**53, 1]], "'seed': whole numbers such as 9007199254740993"),
    ],
)
def test_what_does_not_arrive_is_named(file, content, numbers, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read_numbers(file(content)).tolist() == numbers


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,z\n1,(1.5+2j)\n", "real and the imaginary part"),
        ("a,z\n1,1.5 - 2i\n", "real and the imaginary part"),
        ("a,day\n1,31/01/2024\n", "a date or a time"),
        ("a,b,c\n1,,x\n1,2,3\n", "line 2, column 'c': 'x' is not"),
        ("a,b\nfailed,failed\n1,2\n", "line 2, column 'a': 'failed' is not"),
        ("a,wet\n1,TRUE\n2,0.5\n", "line 2, column 'wet': 'TRUE' is not"),
    ],
)
def test_what_cannot_arrive_is_refused(file, content, message):
    with pytest.raises(sw.SimwiseError, match=message):
        read_numbers(file(content))


def test_a_row_of_units_does_not_replace_the_headings(file):
    table = read_table(file("time,speed\ns,m/s\n1,2\n3,\n"))
    assert [table.heading(index) for index in table.number_columns()] == ["time", "speed"]
    np.testing.assert_array_equal(table.numbers(), [[1, 2], [3, np.nan]])


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-01-31", "2024-02-01", 86400),
        ("31/01/2024", "01/02/2024", 86400),
        ("1/31/2024 1:00 PM", "2/1/2024 1:00 AM", 43200),
        ("01.02.2024", "02.02.2024", 86400),
        ("31 Jan 2024", "1 Feb 2024", 86400),
        ("2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00", 3600),
        ("09:59:59.5", "10:00:01", 1.5),
    ],
)
def test_dates_and_times_give_an_axis(file, first, second, seconds):
    table = read_table(file(f"Log\n\nTime,y\n{first},1.5\n{second},\n"), names=["time"])
    with pytest.warns(UserWarning, match="seconds since"):
        np.testing.assert_array_equal(table.numbers(times=True), [[0, 1.5], [seconds, np.nan]])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("01/02/2024", "02/02/2024", "the day or the month first"),
        ("10:30", "11:00", "hours and minutes, or minutes and seconds"),
        ("23:59:00", "00:01:00", "midnight"),
        ("2024-01-31", "soon", "'soon' is not a date"),
    ],
)
def test_doubtful_dates_are_refused(file, first, second, message):
    with pytest.raises(sw.SimwiseError, match=f"column 't': .*{message}"):
        read_table(file(f"t,y\n{first},1\n{second},2\n")).numbers(times=True)


def test_arrays_lose_nothing_in_silence():
    for complex_values in (np.array([1 + 2j]), pd.DataFrame({"a": [True], "z": [1j]})):
        with pytest.raises(ValueError, match="complex"):
            real_numbers(complex_values, "inputs")
    with pytest.raises(ValueError, match="dates"):
        real_numbers(np.array(["2024-01-01"], dtype="datetime64[D]"), "inputs")
    with pytest.warns(UserWarning, match="inputs: whole numbers such as 9007199254740993"):
        real_numbers(np.array([2**53 + 1]), "inputs")
    for absent in (np.ma.array([1, 7], mask=[False, True]), pd.array([1, None], dtype="Int64"), [1, None]):
        np.testing.assert_array_equal(real_numbers(absent, "inputs"), [1, np.nan])
    assert real_numbers([2**60, 10**22], "inputs").tolist() == [2.0**60, 1e22]
