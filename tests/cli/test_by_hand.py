import csv
import io
import math
import shlex
import time
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simwise as sw
from simwise.cli.by_hand.settings import protected, setting
from simwise.study.record import read_study

LAB = """[parameters]
heat = { low = 20, high = 90, start = 31.4159265358979 }
ph = { low = 3, high = 10, start = 5 }

[run]
max_runs = 16
"""
TWO_OUTPUTS = '[problem]\nloss = "yield"\nmaximize = true\nconstraints = ["purity >= 0.9"]\n'


def measure(x):
    return 1 + (float(x["heat"]) - 60) ** 2 / 400 + (float(x["ph"]) - 7) ** 2 / 4


@pytest.fixture
def lab(simwise):
    Path("problem.toml").write_text(LAB)
    return simwise


def history():
    return {run.id: run for run in read_study("problem.db").result.history}


def rows_of(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig"))))


def save(path, rows, delimiter=",", encoding="utf-8", title=""):
    with open(path, "w", encoding=encoding, newline="") as file:
        file.write(title)
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)


def test_a_study_in_batches_with_a_mistyped_reading(lab):
    while requests := lab("ask", "-n", 3, "--json").json["requests"]:
        for request in reversed(requests):
            slip = 10 if request["id"] == 1 else 1
            assert lab("tell", "problem.toml", request["id"], measure(request["x"]) / slip).code == 0
            if slip > 1:
                assert lab("withdraw", "problem.toml", 1, "decimal point slipped").code == 0
                (taken_back,) = lab("status", "--json").json["withdrawn"]
                assert (taken_back["id"], "decimal point" in taken_back["why"]) == (1, True)
                assert ",withdrawn," in lab("export").out
                assert lab("tell", 1, measure(request["x"]), "--json").json["corrected"] == [1]
        status = lab("status", "--json").json
        assert status["done"] or status["next"] == "simwise ask problem.toml"
        assert not status["done"] or lab("ask", "--json").json["requests"] == []
    status = lab("status", "--json").json
    assert (status["done"], status["runs"] <= 16, status["next"]) == (True, True, None)
    assert status["value"] == pytest.approx(measure(status["x"]))
    assert status["value"] < 1.5
    assert "First told with the value" in history()[1].message


def test_asking_again_neither_loses_nor_multiplies_requests(lab):
    def ask(*options):
        return [(request["id"], request["x"]) for request in lab("ask", *options, "--json").json["requests"]]

    first = ask("-n", 2)
    assert ask("-n", 2) == ask() == first
    assert ask("-n", 3)[:2] == first
    status = lab("status", "--json").json
    assert [request["id"] for request in status["requests"]] == [0, 1, 2]
    assert shlex.split(status["next"])[:4] == ["simwise", "tell", "problem.toml", "0"]
    assert [row["status"] for row in csv.DictReader(io.StringIO(lab("export").out))] == ["pending"] * 3
    assert lab("withdraw", 1, 2, "--json").json["cancelled"] == [1, 2]
    assert (ask(), lab("status", "--json").json["runs"]) == (first[:1], 1)


def test_each_command_names_the_next_one(lab):
    for command in (["run"], ["status"], ["tell", 0, 1], ["export"]):
        ended = lab(*command)
        assert (ended.code, "simwise ask problem.toml" in ended.err) == (1, True)
    assert "simwise ask problem.toml" in lab("check").out
    assert not Path("problem.db").exists()
    assert "simwise tell problem.toml 0 VALUE --study b.db" in lab("ask", "--study", "b.db").out
    assert lab("status", "b.db", "--json").json["next"].endswith("--study b.db")


def test_idle_time_is_not_counted(lab, monkeypatch):
    lab("ask")
    for clock in (time.time, time.monotonic):
        monkeypatch.setattr(time, clock.__name__, lambda now=clock: now() + 3 * 86400)
    lab("tell", 0, 1.5)
    assert lab("status", "--json").json["seconds"] < 600


@pytest.mark.parametrize(
    ("words", "value"), [(["-1.5e-3"], -0.0015), (["1,5"], 1.5), (["value=2"], 2), (["failed"], None), (["NaN"], None)]
)
def test_a_typed_reading(lab, words, value):
    lab("ask")
    assert lab("tell", 0, *words, "--note", "by Monday").code == 0
    run = history()[0]
    assert (run.value if run.ok else None, "by Monday" in run.message) == (value, True)
    assert lab("tell", 0, *words, "--json").json["known"] == [0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([7, "yield=1", "purity=1"], "no request 7. Open: 0"),
        ([0], "yield=VALUE purity=VALUE"),
        ([0, 0.5, 0.9], "which is which"),
        ([0, "yield=1"], "1 value of purity, not 0"),
        ([0, "yeild=1", "purity=1"], "Did you mean 'yield'"),
        ([0, "yield=1,234", "purity=1"], "may be"),
        ([0, "yield=80%", "purity=1"], "not a number"),
        ([0, "absent.csv"], "neither a number nor a file"),
        ([0, "yield=1", "purity=1", "--set", "heat=610"], "between 20 and 90"),
    ],
)
def test_a_wrong_reading_leaves_the_request_open(lab, words, cause):
    Path("problem.toml").write_text(LAB + TWO_OUTPUTS)
    lab("ask")
    ended = lab("tell", *words)
    assert (ended.code, history()) == (1, {})
    assert cause in ended.err


def test_named_outputs_from_words_and_files_with_what_was_really_set(lab):
    Path("problem.toml").write_text(LAB + TWO_OUTPUTS)
    lab("ask", "-n", 3)
    Path("a.csv").write_text("Purity;Operator;Yield (g)\n0,97;Kim;0,5\n")
    Path("b.json").write_text('{"purity": 0.8, "yield": 0.25, "host": "lab-pc"}')
    assert "heat = 31 in place of 31.4159265" in lab("tell", 0, "purity=0.95", "yield=0.75", "heat=31").out
    assert (lab("tell", 1, "a.csv").code, lab("tell", 2, "b.json").code) == (0, 0)
    rows = lab("export", "--json").json["rows"]
    assert [(row["value"], row["yield"], row["purity"]) for row in rows] == [
        (0.75, 0.75, 0.95),
        (0.5, 0.5, 0.97),
        (0.25, 0.25, 0.8),
    ]
    assert (rows[0]["heat"], rows[0]["asked_heat"]) == (31, pytest.approx(31.4159265358979))
    assert rows[2]["constraint0"] == pytest.approx(0.1)


def test_a_sheet_as_a_german_excel_saves_it_partly_filled_and_told_twice(lab):
    asked = lab("ask", "-n", 3, "-o", "day.csv", "--json").json["requests"]
    rows = [
        {key.upper(): f"{float(cell):.9g}".replace(".", ",") if cell else "" for key, cell in row.items()}
        for row in rows_of("day.csv")
    ]
    rows[0] |= {"VALUE": "2,5", "NOTE": "trüb"}
    rows[2] |= {"VALUE": "1,25", "PH": "6,5"}
    save("day.csv", rows[::-1], ";", "cp1252", "Montag;;;;\r\n;;;;\r\n")
    assert "the study lacks" in lab("ask", "-o", "day.csv").err

    told = lab("tell", "day.csv", "--json").json
    assert (told["told"], told["open"]) == ([0, 2], [1])
    assert (history()[0].x, history()[0].value, history()[0].message) == (asked[0]["x"], 2.5, "trüb")
    assert history()[2].x == {**asked[2]["x"], "ph": 6.5}

    rows[1]["VALUE"] = "failed"
    save("day.csv", rows, "\t", "utf-16")
    told = lab("tell", "day.csv", "--json").json
    assert (told["told"], told["known"], history()[1].ok) == ([1], [0, 2], False)

    lab("withdraw", 0)
    assert lab("tell", "day.csv", "--json").json["withdrawn"] == [0]
    rows[0]["VALUE"], rows[2]["VALUE"] = "25", "12,5"
    save("day.csv", rows, ";")
    assert "add --correct" in lab("tell", "day.csv").err
    assert history()[0].status == "withdrawn"
    assert lab("tell", "day.csv", "--correct", "--json").json["corrected"] == [0, 2]
    assert (history()[0].value, history()[2].value, len(history())) == (25, 12.5, 3)
    assert lab("ask", "-o", "day.csv").code == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,,,12 mm,", "'12 mm' is not a number"),
        ("1,,,1,5", "may be one number"),
        ("9,,,1.5,", "no request 9"),
        (",40,5,1.5,", "has no id"),
        ("0,,,2.5,", "another value further up"),
        ("0,314.159265358979,,1.5,", "moved the decimal mark"),
    ],
)
def test_one_bad_row_records_nothing(lab, line, cause):
    lab("ask", "-n", 2)
    Path("day.csv").write_text(f"id,heat,ph,value,note\n0,,,1.5\n{line}\n")
    ended = lab("tell", "day.csv")
    assert (ended.code, history()) == (1, {})
    assert "day.csv, line 3" in ended.err
    assert cause in ended.err
    assert "Nothing was recorded" in ended.err


def test_a_status_column_of_the_users_own_counts(lab):
    lab("ask", "-n", 3)
    Path("day.csv").write_text("id,value,Status,who\n0,0,diverged,A\n1,2,ok,B\n2,0,running,C\n")
    ended = lab("tell", "day.csv")
    assert {number: run.ok for number, run in history().items()} == {0: False, 1: True}
    assert "'who'" in ended.err


def test_e_notation_is_a_change_only_where_a_person_wrote_it(simwise):
    Path("problem.toml").write_text("[parameters]\nrate = { low = 1e-9, high = 1e-3, log = true, start = 1.23456e-8 }")
    simwise("ask")
    Path("day.csv").write_text("id,rate,value\n0,1.23E-08,1\n")
    simwise("tell", "day.csv")
    assert history()[0].x == {"rate": 1.23456e-8}
    simwise("tell", 0, 1, "rate=1.23e-8", "--correct")
    assert history()[0].x == {"rate": 1.23e-8}


def test_text_stays_text(simwise):
    options = ["007", "1-2", "=1+1", "@x", "TRUE", "Fe", "Mar 1", "'a"]
    names = ["=cmd", "id", "value", "d", "e", "f", "g", "h"]
    lines = [
        f'"{name}" = {{ options = {options!r}, start = {start!r} }}' for name, start in zip(names, options, strict=True)
    ]
    Path("problem.toml").write_text("[parameters]\n" + "\n".join(lines))
    simwise("ask", "-o", "a.csv")
    (row,) = rows_of("a.csv")
    assert list(row)[:4] == ["id", "'=cmd", "x_id", "x_value"]
    assert list(row.values())[1:9] == ["'007", "'1-2", "'=1+1", "'@x", "'TRUE", "Fe", "'Mar 1", "''a"]
    save("a.csv", [row | {"value": 3, "'=cmd": 7}])
    assert simwise("tell", "a.csv", "--json").json["told"] == [0]
    assert list(history()[0].x.values()) == options

    simwise("ask", "-o", "b.xlsx", "--study", "b.db")
    book = openpyxl.load_workbook("b.xlsx")
    assert [(cell.value, cell.data_type) for cell in book.active[2][1:9]] == [(option, "s") for option in options]
    book.active["J2"] = 1.234
    book.save("b.xlsx")
    assert simwise("tell", "b.xlsx", "--study", "b.db").code == 0
    (run,) = read_study("b.db").result.history
    assert (list(run.x.values()), run.value) == (options, 1.234)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(1e-6, 1e6), st.integers(5, 17), st.text(min_size=1, max_size=6).filter(lambda t: t == t.strip()))
def test_what_a_sheet_does_to_a_setting_is_no_change(asked, digits, option):
    cell = f"{asked:.{digits}g}"
    assert setting("a", sw.Real(0, 2e6), asked, cell, lambda: float(cell)) == asked
    assert setting("a", sw.Real(0, 2e6), asked, "", lambda: asked * 1.01) == asked * 1.01
    assert setting("c", sw.Choice([option, "another one"]), "another one", protected(option), float) == option


def test_repeated_readings_and_scenarios_have_a_row_each(lab):
    Path("cases.csv").write_text("failed,share\n1,3\n2,1\n")
    Path("problem.toml").write_text(LAB + '[problem]\nscenarios = { file = "cases.csv", weights = "share" }\n')
    lab("ask", "-n", 2, "-o", "day.csv")
    rows = rows_of("day.csv")
    assert [(row["id"], row["row"], row["failed"]) for row in rows[:2]] == [("0", "1", "1.0"), ("0", "2", "2.0")]
    save("day.csv", [row | {"value": value} for row, value in zip(rows, (4, 8, 1, ""), strict=True)][::-1])
    assert "request 1 has no value in its row 2" in lab("tell", "day.csv").err
    assert [run.value for run in history().values()] == [pytest.approx(5)]
    assert lab("tell", 1, 2, 6).code == 0
    assert history()[1].value == pytest.approx(3)


def test_a_fit_by_hand(simwise):
    Path("data.csv").write_text("t,y\n0,1.1\n1,2.9\n2,\n3,7.1\n4,8.9\n")
    Path("problem.toml").write_text(
        '[measured]\nfile = "data.csv"\nat = "t"\nsigma = 0.1\n[parameters]\nslope = [0, 5]\n[run]\nmax_runs = 14\n'
    )
    while requests := simwise("ask", "-o", "day.csv", "--force", "--json").json["requests"]:
        number, slope = requests[0]["id"], requests[0]["x"]["slope"]
        if number % 2:
            Path("out.txt").write_text(f"t y\n0 1\n5 {1 + 5 * slope!r}\n")
            assert simwise("tell", number, "out.txt").code == 0
        else:
            save("day.csv", [row | {"y": 1 + slope * float(row["t"])} for row in rows_of("day.csv")])
            assert simwise("tell", "day.csv", "--json").json["told"] == [number]
    status = simwise("status", "--json").json
    assert status["x"]["slope"] == pytest.approx((1.9 + 3 * 6.1 + 4 * 7.9) / 26, abs=2e-3)
    assert status["fit"]["errors"]["slope"] == pytest.approx(0.1 / math.sqrt(26), rel=0.02)


def test_a_front_by_hand_with_a_parameter_as_an_objective(simwise):
    Path("problem.toml").write_text(
        '[parameters]\nhours = [1, 9]\n[objectives]\ncost = "20.5 * hours"\nyield = { maximize = true }\n'
        "[run]\nmax_runs = 8\n"
    )
    while requests := simwise("ask", "-o", "day.csv", "--json").json["requests"]:
        save("day.csv", [row | {"yield": math.sqrt(float(row["hours"]))} for row in rows_of("day.csv")])
        assert len(simwise("tell", "day.csv", "--json").json["told"]) == len(requests)
    front = simwise("export", "--front", "--json").json["rows"]
    assert len(front) >= 3
    for row in front:
        assert (row["cost"], row["yield"]) == pytest.approx((20.5 * row["hours"], math.sqrt(row["hours"])))


def test_a_log_from_another_machine(lab):
    Path("problem.toml").write_text(LAB + "[simulator]\noutputs = { pattern = 'Cd = (\\S+)', rows = 'last' }\n")
    Path("solver.log").write_bytes("Cd = 9\r\nCd = 0.31\r\ndone\r\n".encode("utf-16"))
    lab("ask")
    assert lab("tell", 0, "solver.log").code == 0
    assert history()[0].value == 0.31


def test_noisy_rounded_settings_end_with_an_interval_and_not_before(lab):
    Path("problem.toml").write_text(LAB.replace("16", "10"))
    while requests := lab("ask", "--json").json["requests"]:
        x = {name: round(value, 1) for name, value in requests[0]["x"].items()}
        reading = measure(x) + 0.05 * math.sin(7 * requests[0]["id"])
        told = lab("tell", requests[0]["id"], reading, *(f"{name}={value}" for name, value in x.items()), "--json").json
        status = lab("status", "--json").json
        assert status["done"] == told["done"] == (status["runs"] == 10)
    assert status["x"] == pytest.approx(x)
    assert status["interval"][0] < measure(x) < status["interval"][1]
