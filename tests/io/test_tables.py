import math
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simwise as sw
from simwise.io import delimited
from simwise.io.numerals import Notation, readings
from simwise.io.tables import Dialect, escape, read_numbers, unescape

CLEAN = "wind,Höhe\n1.5,0.125\n-2.25,1234.5\n3,0.002\n"
NUMBERS = [[1.5, 0.125], [-2.25, 1234.5], [3.0, 0.002]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac_roman"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "declared delimiter": f"sep=;\n{GERMAN}".encode(),
    "decimal commas and spaces": GERMAN.replace(";", "   ").encode(),
    "thousands": GERMAN.replace("1234", "1.234").encode(),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"').encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces after commas": CLEAN.replace(",", ", ").encode(),
    "upper case": CLEAN.upper().encode(),
    "blank lines": CLEAN.replace("\n", "\n\n,\n").encode(),
    "comments": CLEAN.replace("\n", '\n# 5" of rain, 1, 2\n').encode(),
    "title": f"Scan 7 of 2024, wind tunnel\n\n{CLEAN}".encode(),
    "padded title": f"Scan 7;\n;\n{GERMAN}".encode(),
    "header as comment": f"# {CLEAN}".replace(",", " ").encode(),
    "units": CLEAN.replace("Höhe\n", "Höhe\nm/s,m\n").encode(),
    "units in headings": CLEAN.replace("wind,Höhe", "wind (m/s),Höhe [m]").replace(",", "  ").encode(),
    "rule": CLEAN.replace("Höhe\n", "Höhe\n------\n").encode(),
    "footer": f"{CLEAN}End of the listing\n".encode(),
    "log around": f"Solver 2.1 starts\n{CLEAN}Done in 3 s\n".replace(",", " ").encode(),
    "last delimiter": CLEAN.replace("\n", ",\n").encode(),
    "pandas index": ",wind,Höhe\n0,1.5,0.125\n1,-2.25,1234.5\n2,3,0.002\n".encode(),
    "remarks": 'wind,Höhe,note\n1.5,0.125,"a,\nb"\n-2.25,1234.5,run 12 of 3456\n3,0.002,\n'.encode(),
    "fortran": " wind Höhe\n 1.5D+00 .125d0\n -2.25+000 1.2345E+03\n 3. 2.0-003\n".encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **dialect):
        (path := tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_numbers(path, columns, Dialect(**dialect)).tolist()

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    assert read(FORMS[form]) == NUMBERS
    assert read(FORMS[form], "Höhe", "wind") == [row[::-1] for row in NUMBERS]


@pytest.mark.parametrize(("heading", "encoding"), [("Скорость", "cp1251"), ("速度表", "cp932"), ("Šířka", "cp1250")])
def test_the_wanted_names_tell_the_code_page(read, heading, encoding):
    assert read(f"a;{heading}\n1;2,5\n".encode(encoding), heading) == [[2.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,*******\n", r"line 3, column 'b': '\*+' is not a number: the value overflowed"),
        ("*******\n1.5\n", r"line 1, column 1: '\*+'"),
        ("1.5\n*******\n", r"line 2, column 1: '\*+'"),
        ("1.5,x\n2.5,3\n", "line 1, column 2: 'x' is not"),
        ("a,b\n1.5,2.5mm\n", "line 2, column 'b': '2.5mm' is not"),
        ("a,b\n1.5,1_000\n", "'1_000' is not"),
        ("a,b\n1.5,2024-01-02\n", "'2024-01-02' is not"),
        ("a;b\n1.234;2\n", "line 2, column 'a': '1.234' may be 1.234 or 1234"),
        ('a,b\n"1,234",2.5\n', "'1,234' may be 1234 or 1.234"),
        ("1,5\n2,25\n", "may be two numbers, or one with a decimal comma"),
        ("a,b\n1,5,2,5\n", "line 2: there are 4 cells, but line 1 has 2"),
        ("a,b\n1.5,2\n3.5\n", "line 3: there are 1 cells"),
        ("a,b\n1.5,\n", "line 2: a value is missing"),
        ('a,b\n1,"2\n3,4\n', "line 2: a quote opens"),
        ("a,b\n", "line 1: no numbers follow"),
        (b"1,2.5\n\x00\x01\x02", "line 2: this is binary"),
        ("ä,b\n1,2.5\n# ".encode() + b"\xe4\n", "line 3: this is not utf-8"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "Save it as .xlsx"),
    ],
)
def test_a_doubt_names_the_file_the_line_and_the_cause(read, content, message):
    with pytest.raises(sw.SimwiseError, match=f"table.csv.*{message}"):
        read(content)


def test_a_header_or_an_option_settles_a_doubt(read):
    assert read("1,5\n2,25\n", decimal=",") == read("wind\n1,5\n2,25\n") == [[1.5], [2.25]]
    assert read("1,5\n2,25\n", decimal=".") == read("a,b\n1,5\n2,25\n") == [[1, 5], [2, 25]]
    assert read("a;b\n1.234;2\n", decimal=",") == [[1234, 2]]
    assert read("a;b\n1.234;0.5\n") == [[1.234, 0.5]]


def test_headings_match_exactly_first_and_never_by_luck(read):
    assert read("R,r\n1.5,2\n", "r") == [[2]]
    with pytest.raises(sw.SimwiseError, match="2 columns are named 'gap'"):
        read("Gap,GAP\n1.5,2\n", "gap")
    with pytest.raises(sw.SimwiseError, match="3 headings for 2 columns"):
        read("wind speed height\n1.5 2\n", "speed")


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17e}", "{:.17E}"]), st.sampled_from(".,"))
def test_any_float_comes_back_exactly(value, form, mark):
    text = form.format(value).replace(".", mark).replace("E", "D")
    assert Notation(by_program=True).number(text) == value


def test_fortran_exponents_are_exact_and_no_prefix_is_taken():
    assert (readings("2.5D-03")["."], readings("1.25-120")["."]) == (2.5e-3, 1.25e-120)
    assert not any(map(readings, ["2.5D", "1.0-2.0", "12-120", "1.2.3", "1e5x", "0x10", "5%", "1 2"]))
    assert math.isnan(readings("-1.#IND")["."])


@given(st.text(alphabet="0123456789.,;-eD\"'#* \t\nab(", max_size=40))
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text(text)
    for columns in ((), ("a",), (2,)):
        try:
            outcome = np.isfinite(read_numbers(path, columns)).all()
        except sw.SimwiseError as error:
            outcome = "any.csv" in str(error)
        assert outcome


@given(st.text(alphabet="=+-@'\t a1"))
def test_escaped_text_is_no_formula_and_comes_back(text):
    assert not escape(text).lstrip(" ").startswith(tuple("=+-@"))
    assert unescape(escape(text)) == text


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "wind.xlsx"
    for row in [["Scan 7"], [], [None, "wind", "Höhe"], [None, 1.5, "0,125"], [None, -2.25, 1234.5], [None, 3, 0.002]]:
        book.active.append(row)
    book.create_sheet("notes").append(["Nothing to see"])
    book.save(path)
    assert read_numbers(path).tolist() == NUMBERS

    book.create_sheet("second").append([1, "=A1*2"])
    book.save(path)
    with pytest.raises(sw.SimwiseError, match="sheets 'Sheet', 'second'"):
        read_numbers(path)
    with pytest.raises(sw.SimwiseError, match=r"row 1, column 2.*never calculated"):
        read_numbers(path, dialect=Dialect(sheet="Second"))
    assert read_numbers(path, ["wind"]).tolist() == [[1.5], [-2.25], [3]]


def test_npy_is_never_unpickled(tmp_path):
    np.save(path := tmp_path / "wind.npy", np.array(NUMBERS))
    assert sw.Problem(lambda x, inputs, rng: 0, [0], inputs=path).inputs.tolist() == NUMBERS
    np.save(path, np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(sw.SimwiseError, match=r"wind\.npy"):
        read_numbers(path)


def test_limits(tmp_path, read, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(sw.SimwiseError, match="limit of 200 MB"):
        read_numbers(path)

    with zipfile.ZipFile(path := tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(20_000))
    monkeypatch.setattr("simwise.io.workbook.MOST_TEXT_BYTES", 10_000)
    with pytest.raises(sw.SimwiseError, match="unpacks to more than"):
        read_numbers(path)

    with pytest.raises(sw.SimwiseError, match="line 1: more columns than the limit"):
        read("1 " * 200_000)
    monkeypatch.setattr(delimited, "MOST_CELLS", 100)
    with pytest.raises(sw.SimwiseError, match="more cells than the limit"):
        read("1 2 3\n" * 50)
