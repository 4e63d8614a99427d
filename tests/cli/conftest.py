import json
import sys
from dataclasses import dataclass

import pytest

from simwise.cli import main

MODEL = """
import numpy as np

def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.3) ** 2

def noisy(x, inputs, rng):
    return bowl(x) + 0.01 * rng.normal(size=len(inputs))
"""
PROBLEM = """[simulator]
function = "model.py:bowl"

[parameters]
a = { low = 0, high = 1 }
b = { low = 0, high = 1 }

[run]
max_runs = 12
"""


@dataclass
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def simwise(tmp_path, monkeypatch, capfd):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Ended(ended.value.code, *capfd.readouterr())

    yield run
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def project(tmp_path):
    """Write a small project, with `old` replaced by `new` in its problem file and `code` added to its model."""

    def write(old="", new="", code=""):
        assert old in PROBLEM
        (tmp_path / "model.py").write_text(MODEL + code)
        (tmp_path / "problem.toml").write_text(PROBLEM.replace(old, new) if old else PROBLEM + new)
        return tmp_path / "problem.toml"

    return write
