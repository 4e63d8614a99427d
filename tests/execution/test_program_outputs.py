import json
import os
import pickle
import shutil

import numpy as np
import pytest

import simwise as sw
from simwise.core.run import Cause
from simwise.execution.causes import cause_of_error
from simwise.execution.external import json_output, log_output
from simwise.execution.external.models import Model
from simwise.execution.external.outputs import Output
from simwise.execution.external.program import Program
from simwise.execution.external.templates import Template


@pytest.fixture
def run(tmp_path):
    def call(script, *outputs, samples=1, **options):
        program = Program(("sh", "-c", script), tmp_path, tmp_path / "runs", outputs, wait=0, **options)
        return program({"gap": 1.5}, np.empty((samples, 0)), np.random.default_rng(1))

    return call


def plain(outputs):
    return {name: column.tolist() for name, column in outputs.items()}


@pytest.mark.parametrize(
    ("output", "content"),
    [
        (Output("o.csv"), "t,v\n0,5\n1,6\n"),
        (Output("o.csv"), ",t,v\n0,0,5\n1,1,6\n"),
        (Output("o.dat"), "# a run\n# t v\n0 5\n1 6\n"),
        (Output("o.dat"), " t v t\n 0 5 0\n 1 6 1\n"),
        (Output("o.dat", columns=("t", "v")), " T V T\n 0 5 0\n 1 6 1\n"),
        (Output("o.dat", columns=(1, 3)), "t u v\n0 9 5\n1 9 6\n"),
        (Output("o.dat", columns=(1, 3), names=("t", "v")), "0 9 5\n1 9 6\n"),
        (Output("o.json"), '{"status": "done", "t": [0, 1], "v": [5, 6]}'),
        (Output("o.jsonl"), '{"t": 0, "v": 5}\n{"v": 6, "t": 1}'),
        (Output("o.json", names=("t", "v")), "[[0, 5], [1, 6]]"),
        (Output("o.log", pattern=r"(?P<t>\S+): (?P<v>\S+)"), "0: 5\n1: 6\n"),
        (Output("o.log", pattern=r"(?P<t>\S+): (?P<v>\S+)", rows="last"), "9: ****\n0: 5\n1: 6\n"),
        (Output("o.csv", rows="last"), "t,v\n9,9\n0,5\n1,6\n"),
    ],
)
def test_columns_by_name(run, tmp_path, output, content):
    (tmp_path / "content").write_text(content)
    script = f"cat ../../content > {output.file}"
    assert plain(run(script, output, samples=2, form="named")) == {"t": [0, 1], "v": [5, 6]}
    rows = slice(-1 if output.rows == "last" else None, None)
    assert plain(run(script, output, form="curves")) == {"t": [0, 1][rows], "v": [5, 6][rows]}


def test_curves_may_differ_in_length_and_need_no_names(run):
    script = """echo '{"ac": {"gain": [1, 2, 3]}, "peak": 4}' > o.json; printf '0 5\n1 6\n'"""
    assert plain(run(script, Output("o.json"), form="curves")) == {"ac.gain": [1, 2, 3], "peak": [4]}
    assert run(script, Output(), form="curves").tolist() == [[0, 5], [1, 6]]


@pytest.mark.parametrize(
    ("script", "output", "said", "cause"),
    [
        ("printf 'drag,lift\n1,2\n'", Output(columns=("darg",)), "no column 'darg' among 'drag'", Cause.SETUP),
        ("""echo '{"drag": 1}'""", Output(columns=("darg",)), "no key 'darg' among 'drag'", Cause.SETUP),
        ("""echo '{"error": "diverged"}'""", Output(columns=("drag",)), "no key 'drag'", Cause.DESIGN),
        ("echo 1 2", Output(), "no name", Cause.SETUP),
        ("echo 1 2", Output(names=("drag",)), "2 columns, but names has 1", Cause.SETUP),
        ("printf 'v v\n1 2\n'", Output(), "Two columns are named 'v'", Cause.SETUP),
        ("printf 'v\n1\n2\n'", Output(), 'rows = "last"', Cause.DESIGN),
        ("echo License checkout failed", Output("o.csv"), "did not write o.csv", Cause.SURROUNDINGS),
    ],
)
def test_a_bad_output_has_its_cause(run, script, output, said, cause):
    with pytest.raises(sw.SimwiseError, match=said) as caught:
        run(script, output, form="named")
    assert cause_of_error(caught.value) is cause


@pytest.mark.parametrize("script", ["true", "touch case/out", "echo >> case/out", "cp -p ../../case/out case/out"])
def test_an_old_result_is_never_read(run, tmp_path, script):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/out").write_text("0.2\n")
    os.utime(tmp_path / "case/out", (1e9, 1e9))
    with pytest.raises(sw.SimwiseError, match="case/out"):
        run(script, Output("case/out"), files=("case",))
    assert run("echo 3 >> case/out", Output("case/out"), files=("case",)) == 3
    assert (tmp_path / "case/out").read_text() == "0.2\n"


def test_a_program_may_append_to_a_header(run, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/out").write_text("drag\n")
    assert run("echo 3 >> case/out", Output("case/out", columns=("drag",)), files=("case",)) == 3


NETLIST = """rc
V1 in 0 pulse(0 1 0 1n 1n 1 2) ac 1
R1 in out {{ r }}
C1 out 0 1u
.control
tran 20u 5m
wrdata plain v(in) v(out)
set wr_vecnames
wrdata named v(in) v(out)
print v(in) i(V1) v(in,out) v(out)
ac lin 3 100 300
print v(out) > ac
quit
.endc
.end
"""


def ngspice(tmp_path, output):
    assert shutil.which("ngspice")
    templates = {"rc.cir": Template("rc", NETLIST)}
    program = Program(("ngspice", "-n", "-b", "rc.cir"), tmp_path, tmp_path / "runs", (output,), templates)
    return pickle.loads(pickle.dumps(Model(program)))({"r": 1000.0})


@pytest.mark.parametrize(
    "output",
    [
        Output(),
        Output(columns=("time", "v(out)")),
        Output("named"),
        Output("plain", None, (1, 4), names=("time", "v(out)")),
    ],
)
def test_a_transient_from_ngspice_follows_the_closed_form(tmp_path, output):
    curves = ngspice(tmp_path, output)
    assert len(curves["time"]) > 250
    assert curves["time"][-1] == pytest.approx(5e-3)
    assert curves["v(out)"] == pytest.approx(1 - np.exp(-curves["time"] / 1e-3), abs=1e-3)


def test_both_parts_of_a_complex_vector_arrive(tmp_path):
    curves = ngspice(tmp_path, Output("ac"))
    gain = 1 / (1 + 2j * np.pi * curves["frequency"] * 1e-3)
    assert curves["v(out).real"] + 1j * curves["v(out).imag"] == pytest.approx(gain, abs=1e-5)


@pytest.mark.parametrize("content", [json.dumps([0] * 101), json.dumps([[]] * 30), "1 " * 200, json.dumps([""] * 101)])
def test_json_past_a_limit_is_refused(tmp_path, monkeypatch, content):
    monkeypatch.setattr(json_output, "MOST_JSON_VALUES", 100)
    monkeypatch.setattr(json_output, "MOST_JSON_BRACKETS", 30)
    (tmp_path / "o.json").write_text(content)
    with pytest.raises(sw.SimwiseError, match="than the limit of"):
        Output("o.json").read(tmp_path, 1)


def test_a_pattern_that_picks_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(log_output, "MOST_MATCHED_NUMBERS", 4)
    (tmp_path / "o.log").write_text("1 2 3 4 5")
    with pytest.raises(sw.SimwiseError, match="than the limit of 4"):
        Output("o.log", pattern=r"(\d)").read(tmp_path, 5)
    assert Output("o.log", pattern=r"(\d)", rows="last").read(tmp_path, 1) == 5
