import numpy as np
import pytest

import simwise as sw
from simwise.errors import OutputError, SimulationError, StudyError
from simwise.study.record import read_study


def simulate(x, inputs, rng):
    return np.sum((x - 0.3) ** 2) + 0.1 * inputs[:, 0] + 0.1 * rng.normal(size=len(inputs))


def make(simulator=simulate, bounds=((0, 1), (0, 1)), **options):
    options = {"inputs": lambda rng, n: rng.normal(size=(n, 1)), "samples": 200, **options}
    return sw.Problem(simulator, [0.8, 0.8], bounds, **options)


def searched(result):
    return [(run.x.tolist(), run.seed) for run in result.history if run.purpose == "search"]


def test_the_interval_comes_from_fresh_runs_inside_the_budget(random_search):
    result = sw.minimize(make(), method=random_search, max_runs=20)
    fresh = [run for run in result.history if run.purpose == "confirm"]
    assert (result.runs, result.samples, result.stop_reason) == (20, 4000, "max_runs")
    assert result.value == pytest.approx(np.mean([run.value for run in fresh]))
    assert all((run.x == result.x).all() for run in fresh)
    assert len({run.seed for run in result.history}) == 20


def test_the_same_call_adds_nothing_and_a_larger_budget_extends(random_search, tmp_path):
    path = tmp_path / "s.db"
    first = sw.minimize(make(), method=random_search, max_runs=10, study=path)
    again = sw.minimize(make(), method=random_search, max_runs=10, study=path)
    assert (again.runs, again.interval) == (10, first.interval)
    extended = sw.minimize(make(), method=random_search, max_runs=20, study=path)
    straight = searched(sw.minimize(make(), method=random_search, max_runs=20))
    assert extended.runs == 20
    assert searched(extended) == straight[: len(searched(extended))]
    assert read_study(path).result.interval == extended.interval


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"bounds": [(0, 1), (0, 2)]}, "x1's high was 1 and is now 2"),
        ({"loss": lambda y, inputs: y**2}, "the loss gives other values"),
        ({"inputs": lambda rng, n: rng.random((n, 1))}, "inputs are drawn differently"),
        ({"statistic": "median"}, "statistic was 'mean'"),
        ({"maximize": True}, "maximize was False"),
    ],
)
def test_resuming_a_changed_problem_says_what_changed(random_search, tmp_path, change, said):
    sw.minimize(make(), method=random_search, max_runs=5, study=tmp_path / "s.db")
    with pytest.raises(StudyError, match=said):
        sw.minimize(make(**change), method=random_search, max_runs=9, study=tmp_path / "s.db")


def test_an_edited_simulator_is_reported(random_search, tmp_path):
    sw.minimize(make(), method=random_search, max_runs=5, study=tmp_path / "s.db")
    with pytest.warns(UserWarning, match="code of the simulator"):
        sw.minimize(make(lambda *a: 2 * simulate(*a)), method=random_search, max_runs=9, study=tmp_path / "s.db")


@pytest.mark.parametrize(
    ("returned", "said"),
    [(np.zeros(3), r"shape \(3,\)"), (None, "None"), (np.full(200, np.nan), "NaN"), (np.zeros((200, 2)), "no loss")],
)
def test_bad_outputs_name_their_cause(random_search, returned, said):
    with pytest.raises(SimulationError, match=said):
        sw.minimize(make(lambda x, inputs, rng: returned), method=random_search, max_runs=50)


def test_a_wrong_tell_keeps_the_request_open_even_across_processes(random_search, tmp_path):
    with sw.Study(make(), random_search, path=tmp_path / "s.db") as study:
        request = study.ask()
        with pytest.raises(OutputError):
            study.tell(request, [1.0])
    with sw.Study(make(), random_search, path=tmp_path / "s.db") as study:
        assert (study.ask().inputs == request.inputs).all()
        study.tell(request, np.ones(200))
        with pytest.raises(StudyError, match="once"):
            study.tell(request, np.ones(200))


def test_a_target_is_confirmed_before_the_study_stops(random_search):
    problem = make(lambda *a: -simulate(*a), maximize=True)
    result = sw.minimize(problem, method=random_search, max_runs=300, target=-0.1)
    assert result.stop_reason == "target"
    assert result.interval[0] < result.value < result.interval[1]
    assert result.value >= -0.1
    assert result.history[-1].purpose == "confirm"


def test_a_deterministic_function_is_confirmed_once(random_search, bowl):
    result = sw.minimize(bowl, [0.8, 0.8], method=random_search, max_runs=50)
    assert result.interval == (bowl(result.x), bowl(result.x))
    assert sum(run.purpose == "confirm" for run in result.history) == 1


def test_max_samples_counts_the_overhead_of_a_run(random_search):
    result = sw.minimize(make(run_cost=50), method=random_search, max_samples=2600)
    assert (result.runs, result.stop_reason) == (10, "max_samples")


def test_feasible_needs_evidence(random_search):
    def verdict(limit):
        problem = make(constraints=[lambda y, inputs: inputs[:, 0] - inputs[:, 0].mean() - limit])
        return sw.minimize(problem, method=random_search, max_runs=10).feasible

    assert verdict(0.5)
    assert not verdict(0.01)


def test_confirming_runs_stay_fresh_after_importing_a_study_with_the_same_seed(random_search, tmp_path):
    first = sw.minimize(make(), method=random_search, max_runs=10, study=tmp_path / "first.db")
    with sw.Study(make(), random_search) as study:
        study.import_runs(tmp_path / "first.db")
        assert study.ask(confirm=True).seed not in {run.seed for run in first.history}


def test_a_condition_as_a_constraint_warns_once_and_a_margin_never(random_search, recwarn):
    margins = [lambda y, inputs: (y > 1) - 0.05, lambda y, inputs: np.maximum(y - 99, 0)]
    sw.minimize(make(constraints=[*margins, lambda y, inputs: y < 1]), method=random_search, max_runs=5)
    assert [str(warning.message)[:36] for warning in recwarn] == ["constraints[2] returns True or False"]


def test_saving_a_prior_never_replaces_a_study(random_search, tmp_path):
    sw.minimize(make(), method=random_search, max_runs=5, study=tmp_path / "s.db")
    with pytest.raises(sw.SimwiseError, match="is a study"):
        sw.Prior("auto", None, {}).save(tmp_path / "s.db")
    assert read_study(tmp_path / "s.db").result.runs == 5


def test_a_tightened_known_constraint_reopens_a_converged_study(bowl, tmp_path):
    def solve(floor):
        problem = sw.Problem(
            lambda x, i, rng: bowl(x), [0.8], [(0, 1)], known_constraints=[lambda x: floor - x[0]], samples=1
        )
        return sw.minimize(problem, study=tmp_path / "s.db")

    assert solve(0.1).x == pytest.approx([0.3], abs=1e-3)
    with pytest.warns(UserWarning, match="known constraints allow has changed"):
        result = solve(0.5)
    assert (result.x, result.value) == (pytest.approx([0.5], abs=1e-3), pytest.approx(0.04, abs=1e-3))


def test_a_changed_file_that_the_simulator_reads_is_reported(random_search, tmp_path):
    class Reader:
        def __init__(self, digest):
            self.watched = lambda: {"mesh.stl": digest}

        def __call__(self, x, inputs, rng):
            return simulate(x, inputs, rng)

    sw.minimize(make(Reader("a")), method=random_search, max_runs=2, study=tmp_path / "s.db")
    with pytest.warns(UserWarning, match=r"mesh\.stl, which the simulator reads"):
        sw.Study(make(Reader("b")), random_search, path=tmp_path / "s.db")
