import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import simwise as sw
from simwise.execution.external import folders
from simwise.execution.external.outputs import Output
from simwise.execution.external.program import Program
from simwise.execution.external.templates import Template

PAIRS = [[1.5, 2.5e-3], [-2.0, 1.25e-120]]


@pytest.fixture
def shell(tmp_path):
    def program(script, *arguments, **options):
        return Program(("sh", "-c", script, "sh", *arguments), tmp_path, tmp_path / "runs", **options)

    return program


def call(program, x=None, samples=1, seed=7):
    return program({"gap": 1.5} if x is None else x, np.empty((samples, 0)), np.random.default_rng(seed))


def is_gone(pid_file):
    pid = int(pid_file.read_text())
    return not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("output", "content"),
    [
        (Output("out.csv"), "1.5,2.5D-03\n-2,1.25-120\n"),
        (Output("out.csv", columns=("gain", "Phase")), "PHASE;n;Gain\r\n2,5D-03;1;1,500\r\n1,25-120;2;-2\r\n"),
        (Output("out.dat", columns=(2, 3)), "# t gain phase\n 0  1.5  2.5D-03\n 1 -2.0  1.25-120\n"),
        (Output("out.json"), "[[1.5, 2.5e-3], [-2, 1.25e-120]]"),
        (Output("out.json", columns=("gain", "ac.phase")), '{"AC": {"phase": [2.5D-03, 1.25-120]}, "gain": [1.5, -2]}'),
        (Output("out.jsonl", columns=("a", "b")), '{"a": 1.5, "b": 2.5e-3}\n{"b": 1.25e-120, "a": -2}\n'),
        (Output(), "Solver 2.1, build 7\n1.5 2.5D-03\n-2 1.25-120\nDone in 3 s\n"),
        (Output(), '{"y": [[1.5, 2.5e-3], [-2, 1.25e-120]]}'),
        (Output(pattern=r"gain = (\S+) at (\S+)"), "step 1\ngain = 1.5 at 2.5D-03\nstep 2\nGain = -2 at 1.25-120\n"),
        (Output("out.txt", flatten=True), "1.5\n2.5D-03\n-2\n1.25-120\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_output_formats(tmp_path, output, content, encoding):
    (tmp_path / output.file).write_bytes(content.encode(encoding))
    assert output.read(tmp_path, 2).tolist() == PAIRS


@pytest.mark.parametrize(
    ("output", "content", "message"),
    [
        (Output("out.dat"), "2.5D-03\n*******\n", r"out.dat, line 2, column 1: '\*+' is not a number"),
        (Output("out.json"), "[1,\n*******]", r"out.json, line 2: '\*+' is not a number"),
        (Output("out.json"), "[1,\n2", "out.json, line 2: this is not JSON"),
        (Output("out.json"), '{"a": [1, 2], "b": [3, 4]}', "has the keys 'a', 'b'. List those"),
        (Output("out.json"), '{"a": [1, 2], "a": [3, 4]}', "'a' occurs twice"),
        (Output("out.json"), "[" * 10**5, "nest deeper than the limit of 32"),
        (Output("out.csv"), "1.5\n2.5\n3.5\n", "has 3 rows of numbers, but the run has 2 samples"),
        (Output(pattern=r"y=([\d.]+)"), "y=1\ny=2.5D-03\n", "line 2: the pattern takes only '2.5' of '2.5D-03'"),
        (Output(pattern=r"y=(\S+)"), "z=1\n", "Nothing in .* matches"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_output_names_its_place(tmp_path, output, content, message):
    (tmp_path / output.file).write_text(content)
    with pytest.raises(sw.SimwiseError, match=message):
        output.read(tmp_path, 2)


def test_a_run_gets_its_files_its_seed_and_its_logs(shell, tmp_path):
    (tmp_path / "deck.j2").write_bytes("* Maß\r\ngap {{ gap }}\r\n".encode("cp1252"))
    np.save(tmp_path / "stored.npy", [[8.0], [9.0]])
    program = shell(
        'echo warming up >&2; cp stored.npy out.npy; read a; echo "$1 $SIMWISE_SEED"; echo "$a $MESH"',
        "{{ seed }}",
        templates={"in/deck": Template.read(tmp_path / "deck.j2"), "keys": Template("keys", "{{ samples }}\n")},
        files=("stored.npy",),
        stdin="keys",
        constants={"cells": 40},
        env={"MESH": "{{ cells }}"},
        outputs=(Output(), Output("inputs.csv"), Output("out.npy")),
    )
    outputs = program({"gap": 0.1 + 0.2}, np.array([[0.5], [1 / 3]]), np.random.default_rng(123))
    assert outputs.tolist() == [[123, 123, 0.5, 8], [2, 40, 1 / 3, 9]]
    folder = tmp_path / "runs" / "00000"
    assert (folder / "in/deck").read_bytes() == b"* Ma\xdf\ngap 0.30000000000000004\n"
    assert (folder / "stderr.log").read_text() == "warming up\n"
    assert json.loads((folder / "run.json").read_text())["seed"] == 123


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_script_template_from_windows_runs(tmp_path, encoding):
    (path := tmp_path / "solve.j2").write_bytes("#!/bin/sh\r\necho {{ gap }}\r\n".encode(encoding))
    path.chmod(0o755)
    assert call(Program(("./solve",), tmp_path, tmp_path / "runs", templates={"solve": Template.read(path)})) == 1.5


def test_text_stays_text(shell, tmp_path):
    text = "a b; $(echo c) `echo d` {{ 7 * 7 }} <&>'\""
    template = Template("deck", "{{ metal }}")
    call(shell('printf %s "$1" > argument; echo 1', "{{ metal }}", templates={"deck": template}), {"metal": text})
    assert {(tmp_path / "runs/00000" / name).read_text() for name in ("argument", "deck")} == {text}


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo mesh is inverted >&2; exit 3", "sh exited with code 3. The end of stderr.log:\n    mesh is inverted"),
        ("kill -SEGV $$", "ended by signal 11"),
        ("touch other.csv", "did not write out.csv. Its folder holds: other.csv"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_its_folder(shell, tmp_path, script, message):
    with pytest.raises(sw.SimwiseError, match=f"(?s){message}.*runs/00000"):
        call(shell(script, outputs=(Output("out.csv"),), wait=0.1, keep="failed"))
    assert (tmp_path / "runs/00000/run.json").exists()


def test_a_timeout_ends_all_that_the_program_started(shell, tmp_path):
    script = "sleep 60 & echo $! > child; (env -i sleep 60 & echo $! > orphan); setsid sleep 60 & echo $! > apart; wait"
    with pytest.raises(sw.SimwiseError, match="timed out after 1 s"):
        call(shell(script, timeout=1))
    time.sleep(0.1)
    assert all(is_gone(tmp_path / "runs/00000" / name) for name in ("child", "orphan", "apart"))


def test_concurrent_runs_on_one_seed_wait_for_their_own_late_files(shell, tmp_path):
    program = shell('(sleep 1; echo "$1" > out.csv) &', "{{ gap }}", outputs=(Output("out.csv"),), wait=20)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda gap: call(program, {"gap": gap}).item(), range(4))) == [0, 1, 2, 3]
    assert len(list((tmp_path / "runs").iterdir())) == 4


def test_a_folder_that_cannot_be_removed_is_only_a_warning(shell, tmp_path, monkeypatch):
    assert call(shell("echo 1", keep="failed")) == 1
    assert not list((tmp_path / "runs").iterdir())

    def locked(folder):
        raise OSError(16, "Device or resource busy")

    monkeypatch.setattr(folders.shutil, "rmtree", locked)
    with pytest.warns(UserWarning, match="busy"):
        assert call(shell("echo 2", keep="failed")) == 2


def test_the_fingerprint_follows_the_script_but_not_its_place(tmp_path):
    def fingerprint(folder, script):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "solve.sh").write_text(script)
        return Program(("sh", "{{ project }}/solve.sh"), tmp_path / folder, tmp_path / folder / "runs").fingerprint()

    assert fingerprint("a", "echo 1") == fingerprint("b", "echo 1") != fingerprint("c", "echo 2")
