"""The experiments on kills, storage and workers, at their quick size."""

import pytest

from simwise.bench.discovery import run_experiment
from simwise.bench.experiments.parallel import time_to_target

pytestmark = pytest.mark.heavy


def test_random_kills_lose_and_repeat_nothing(tmp_path):
    counts = run_experiment("kills", size="quick", cache=tmp_path)[0]["in process"]
    assert counts["kills"] > 0
    assert [counts[harm] for harm in ("lost", "repeated", "over budget", "orphans", "diverged")] == [0] * 5


def test_a_filled_study_opens_and_takes_more_runs(tmp_path):
    seconds = run_experiment("storage", size="quick", cache=tmp_path)[0]["seconds"]
    assert all(seconds[what]["wall"] > 0 for what in ("open to read", "open to resume", "a run at the end"))


def test_auto_makes_use_of_eight_workers():
    one, eight = (time_to_target("alignment-12", workers, seed=0) for workers in (1, 8))
    assert eight["runs"] / 8 < one["runs"] / 2
