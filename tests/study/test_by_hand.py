"""Studies whose runs people make: ids, other settings than were asked, and wrong readings."""

import numpy as np
import pytest

import simwise as sw
from simwise.errors import ProblemError, StudyError
from simwise.study.record import read_study

LAB = sw.Problem(None, parameters={"heat": sw.Real(20, 90, start=30), "ph": sw.Real(3, 10, start=5)})


def measure(x):
    return 1 + (x["heat"] - 60) ** 2 / 400 + (x["ph"] - 7) ** 2 / 4


def finish(study, reading=lambda request: measure(request.x)):
    while not study.done:
        request = study.ask()
        study.tell(request.id, reading(request))
    return study.result()


@pytest.fixture(params=[None, "lab.db"])
def path(request, tmp_path):
    return request.param and tmp_path / request.param


def test_a_problem_without_a_simulator_cannot_be_driven(tmp_path):
    with pytest.raises(ProblemError, match="no simulator"):
        sw.minimize(LAB, study=tmp_path / "s.db")
    assert not list(tmp_path.iterdir())


def test_the_design_that_was_set_is_the_one_on_record(compass, tmp_path):
    with sw.Study(LAB, compass, path=tmp_path / "s.db") as study:
        request = study.ask()
        with pytest.raises(ProblemError, match="Did you mean 'heat'"):
            study.tell(request, 4.0, x={"heet": 31})
        study.tell(request, 4.0, x={"heat": 31.5}, note="The dial sticks.")
        assert study.result().x == {"heat": 31.5, "ph": 5}
    (run,) = read_study(tmp_path / "s.db").result.history
    assert (run.x, run.asked, run.message) == ({"heat": 31.5, "ph": 5}, (30, 5), "The dial sticks.")


def test_the_answer_is_the_design_that_was_set_for_confirming(random_search):
    rng, study = np.random.default_rng(0), sw.Study(LAB, random_search, max_runs=20)
    while not study.done:
        request = study.ask()
        x = {name: round(value, 1) if request.id >= 16 else value for name, value in request.x.items()}
        study.tell(request, measure(x) + 0.01 * rng.normal(), x=x)
    result = study.result()
    assert (result.x, result.runs) == (x, 20)
    assert result.interval[0] < measure(x) < result.interval[1] < np.inf


def test_rounded_readings_that_agree_are_not_exact(random_search):
    result = finish(sw.Study(LAB, random_search, max_runs=20), lambda request: round(measure(request.x), 2))
    assert result.interval == pytest.approx((result.value - 0.005, result.value + 0.005))
    assert sum(run.purpose == "confirm" for run in result.history) == 4


def test_one_agreement_of_a_yes_or_no_does_not_show_that_there_is_no_noise(random_search):
    def simulate(x, inputs, rng):
        return {"mass": np.exp(x[0]), "breaks": rng.random() < 0.02}

    limit = [lambda y, inputs: y["breaks"] - 0.05]
    problem = sw.Problem(simulate, [0.5], [(-9, 9)], loss=lambda y, inputs: y["mass"], constraints=limit, samples=1)
    assert sum(run.purpose == "confirm" for run in sw.minimize(problem, method=random_search, max_runs=20).history) == 4


def test_a_withdrawn_reading_is_forgotten_and_stays_on_record(compass, path):
    with sw.Study(LAB, compass, path=path, max_runs=80) as study:
        for slip in (1, 1, 0.1):
            request = study.ask()
            study.tell(request, slip * measure(request.x))
        assert study.result().x == request.x
        with pytest.raises(StudyError, match="withdraw it first"):
            study.tell(request, 1.0)
        study.withdraw(request.id, "The decimal point slipped.")
        assert study.result().x != request.x
        with pytest.raises(StudyError, match="withdrawn already"):
            study.withdraw(request.id)
        result = finish(study)
    assert result.value == pytest.approx(1, abs=1e-3)
    run = (read_study(path).result if path else result).history[2]
    assert (run.status, run.ok, run.message) == ("withdrawn", False, "Withdrawn: The decimal point slipped.")
    assert run.value == run.data().outputs[0] == pytest.approx(0.1 * measure(request.x))
    assert result.failures == 0


def test_a_withdrawn_reading_can_be_corrected_at_no_charge(compass, path):
    study = sw.Study(LAB, compass, path=path)
    study.tell(study.ask(), 42.5)
    study.withdraw(0, "A typo.")
    study = sw.Study(LAB, compass, path=path) if path else study
    study.tell(0, 4.25)
    result = read_study(path).result if path else study.result()
    assert (result.runs, result.value, result.history[0].data().outputs[0]) == (1, 4.25, 4.25)
    assert result.history[0].message == "First told with the value 42.5. Withdrawn: A typo."


def test_an_open_request_is_cancelled_and_refunded(compass, path):
    with sw.Study(LAB, compass, path=path, max_runs=6) as study:
        study.withdraw(study.ask(), "No time today.")
        assert not study.pending
        with pytest.raises(StudyError, match="no open request"):
            study.tell(0, 1.0)
        result = finish(study)
    result = read_study(path).result if path else result
    plain = finish(sw.Study(LAB, compass, max_runs=6))
    assert (result.runs, result.failures, len(result.history)) == (plain.runs, 0, plain.runs + 1)


@pytest.mark.parametrize("wrong", [-1, 5, "0", True, None])
def test_an_unknown_id_is_refused(compass, wrong):
    study = sw.Study(LAB, compass)
    study.ask()
    with pytest.raises(StudyError, match="no open request"):
        study.tell(wrong, 1.0)
    with pytest.raises(StudyError):
        study.withdraw(wrong)


@pytest.mark.parametrize("slipped", [0, 2, 11, 25])
def test_a_reading_that_stands_out_is_measured_again(compass, slipped):
    study = sw.Study(LAB, compass, max_runs=150)
    result = finish(study, lambda request: measure(request.x) / (10 if request.id == slipped else 1))
    assert result.interval == (measure(result.x), measure(result.x))
    assert result.value == pytest.approx(1, abs=1e-3)
    assert "stood out" in result.history[slipped].message


def test_a_true_pit_costs_one_run_and_is_kept(compass):
    result = finish(
        sw.Study(LAB, compass, max_runs=99),
        lambda request: measure(request.x) - 9 * (request.x == {"heat": 30, "ph": 5}),
    )
    assert (result.x, result.stop_reason) == ({"heat": 30, "ph": 5}, "converged")
    assert sum(run.purpose == "check" for run in result.history) == 1


@pytest.mark.parametrize("out", [2, 3, 5])
@pytest.mark.parametrize("budget", [20, 21, 22])
def test_one_design_is_confirmed_when_several_requests_are_out(random_search, out, budget):
    study = sw.Study(LAB, random_search, max_runs=budget)
    while not study.done:
        for request in [study.ask() for _ in range(min(out, budget - study.result().runs))]:
            study.tell(request, 80 - request.id / 100)  # every run seems better than the last
    result = study.result()
    assert [run.x for run in result.history if run.purpose == "confirm"] == [result.x] * 4


def test_the_advice_names_parameters_on_a_bound(compass):
    parameters = {"gap": sw.Real(2, 9), "free": sw.Real(0, 1), "on": sw.Integer(0, 1), "n": sw.Integer(1, 5)}
    study = sw.Study(sw.Problem(None, parameters=parameters), compass, max_runs=200)
    result = finish(study, lambda r: r.x["gap"] + (r.x["free"] - 0.4) ** 2 + r.x["on"] - r.x["n"])
    assert "In this design gap is on its lower bound (2), n is on its upper bound (5). " in result.advice


def test_other_basins_reach_the_result_and_the_file(compass, tmp_path):
    problem = sw.Problem(None, [0.5], [(0, 2)], maximize=True)
    results = [finish(sw.Study(problem, compass, path=tmp_path / "s.db"), lambda r: -r.x[0]) for _ in range(2)]
    for result in (*results, read_study(tmp_path / "s.db").result):
        assert result.to_dict()["alternatives"] == [{"x": [2.0], "value": -7.0}]


def test_the_file_says_unfinished_for_as_long_as_runs_are_owed(random_search, tmp_path):
    reasons = []
    for index in range(10):
        with sw.Study(LAB, random_search, path=tmp_path / "s.db", max_runs=10) as study:
            study.tell(study.ask(), 80 - index / 100)
        reasons.append(read_study(tmp_path / "s.db").result.stop_reason)
    assert reasons == ["unfinished"] * 9 + ["max_runs"]


def test_a_batch_that_rested_on_a_withdrawn_reading_does_not_shrink_the_search():
    def crop(x):
        return 80 * np.exp(-(((x["heat"] - 550) / 200) ** 2) - ((x["minutes"] - 35) / 40) ** 2)

    parameters = {"heat": sw.Real(300, 700, start=400, step=5), "minutes": sw.Real(5, 60, start=20, step=1)}
    study = sw.Study(sw.Problem(None, parameters=parameters, maximize=True), max_runs=60)
    for day in range(4):
        batch = [study.ask() for _ in range(7)]
        if day == 0:
            mistyped = batch[2]
        elif day == 1:
            study.withdraw(mistyped.id, "mistyped")
            study.tell(mistyped.id, crop(mistyped.x))
        for request in batch:
            study.tell(request, crop(request.x) * (10 if request is mistyped else 1))
    assert crop(study.result().x) > 75
