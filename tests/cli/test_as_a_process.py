"""The command line as users start and stop it."""

import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from simwise.study.record import read_study

pytestmark = pytest.mark.heavy

SIMWISE = [sys.executable, "-m", "simwise"]
# The fourth call hangs. Every call that ends leaves a line.
SCRIPT = """cd "$1"; touch calls
if [ "$(wc -l < calls)" -eq 3 ] && [ ! -e sleeper ]; then sleep 120 & echo $! > pid; mv pid sleeper; wait; fi
echo "$2 $3" >> calls
awk "BEGIN { print ($2 - 0.3) ^ 2 + ($3 - 0.3) ^ 2 }"
"""


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_help_imports_nothing_slow():
    ended = subprocess.run([sys.executable, "-X", "importtime", *SIMWISE[1:], "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in ended.stderr.splitlines()}
    assert "simwise" in imported
    assert not imported & {"jax", "jaxlib", "matplotlib", "pydantic", "distributed", "openpyxl"}
    for command in ("init", "check", "run", "status", "report", "export", "import", "train", "bench", "demo"):
        assert f"\n  {command} " in ended.stdout


@pytest.mark.parametrize(
    ("number", "options"), [(signal.SIGKILL, []), (signal.SIGKILL, ["--workers", "1"]), (signal.SIGINT, [])]
)
def test_a_stopped_run_leaves_no_program_and_repeats_nothing(simwise, project, tmp_path, number, options):
    project(
        'function = "model.py:bowl"',
        'command = ["sh", "{{ project }}/solve.sh", "{{ project }}", "{{ a }}", "{{ b }}"]',
    )
    (tmp_path / "solve.sh").write_text(SCRIPT)
    arguments = ["run", "--json", "--max-runs", "7", *options]
    with subprocess.Popen(
        [*SIMWISE, *arguments],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as driver:
        try:
            wait_until((tmp_path / "sleeper").exists)
            sleeper = psutil.Process(int((tmp_path / "sleeper").read_text()))
            status = simwise("status", "--json").json
        finally:
            driver.send_signal(number)
        printed = driver.stdout.read()
    assert (status["running"], status["pending"]) == (True, 1)
    wait_until(lambda: has_ended(sleeper))
    if number == signal.SIGINT:
        assert (driver.returncode, json.loads(printed)["stop_reason"]) == (130, "interrupted")

    result = simwise(*arguments).json
    calls = [tuple(map(float, line.split())) for line in (tmp_path / "calls").read_text().splitlines()]
    assert calls == [tuple(run.x.values()) for run in read_study("problem.db").result.history]
    assert (len(calls), result["failures"]) == (result["runs"], 0)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice: apt-get install ngspice")
def test_the_amplifier_improves(simwise):
    examples = Path(__file__).parents[2] / "examples"
    shutil.copytree(examples / "amplifier", "amplifier", ignore=shutil.ignore_patterns("*.db*", "runs"))
    start = simwise("check", "amplifier/problem.toml", "--json").json["value"]
    result = simwise("run", "amplifier/problem.toml", "--max-runs", 30, "--json").json
    assert result["interval"][1] < start / 20
    assert len(simwise("check", "amplifier/yield.toml", "--json").json["constraints"]) == 1
