"""Studies with `reweight=True`."""

import numpy as np
import pytest
from scipy import stats

import simwise as sw
from simwise.core.run import Purpose
from simwise.errors import ProblemError, StudyError
from simwise.study.record import read_study

LIMIT = stats.norm.isf(2e-3)


def stress(x, inputs, rng):
    return {"stress": (0.8 * inputs[:, 0] + 0.6 * inputs[:, 1]) * (1 + (x[0] - 0.3) ** 2)}


def draw(rng, count):
    return rng.normal(size=(count, 3))


def fails(outputs, inputs):
    return outputs["stress"] > LIMIT


def chance(x):
    return stats.norm.sf(LIMIT / (1 + (x[0] - 0.3) ** 2))


def make(simulate=stress, start=0.0, **options):
    usual = {"inputs": draw, "loss": fails, "samples": 600, "reweight": True}
    return sw.Problem(simulate, [start], [(-1, 1)], **usual | options)


def answer(study, request):
    study.tell(request, stress(request.x, request.inputs, None))


def weights_of(result):
    return [run.data().weights for run in result.history]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("reweighted") / "study.db"
    return sw.minimize(make(), max_runs=9, study=path), path


def test_a_rare_failure_is_measured_well_from_few_samples(finished):
    result, _ = finished
    low, high = result.interval
    assert low < chance(result.x) < high
    assert result.value == pytest.approx(chance(result.x), rel=0.35)
    assert low > chance(result.x) / 2  # plain draws, which expect one failure here, cannot even rule out zero
    assert "reweight" not in result.advice


def test_runs_on_one_stream_share_their_inputs_and_weights(finished):
    first = {}
    for run in finished[0].history:
        data = run.data()
        twin = first.setdefault((run.seed, run.samples), data)
        assert np.array_equal(data.inputs, twin.inputs)
        assert np.array_equal(data.weights, twin.weights)
        assert run.value == pytest.approx(np.mean(data.losses * (1 if data.weights is None else data.weights)))
    assert sum(run.purpose is Purpose.SEARCH and run.data().weights is not None for run in finished[0].history) > 1


def test_a_study_reopened_while_each_run_is_pending_equals_an_unbroken_one(finished, tmp_path):
    for _ in range(9):
        with sw.Study(make(), path=tmp_path / "study.db", max_runs=9) as study:
            study.ask()
        with sw.Study(make(), path=tmp_path / "study.db", max_runs=9) as study:
            answer(study, study.ask())
    resumed = read_study(tmp_path / "study.db").result
    assert [run.value for run in resumed.history] == [run.value for run in finished[0].history]
    assert resumed.interval == finished[0].interval


def test_the_option_may_change_between_sittings_but_the_inputs_may_not(tmp_path):
    path = tmp_path / "study.db"
    plain = sw.minimize(make(reweight=False, samples=1500), max_runs=3, study=path)
    assert "the noise of the loss comes from about" in plain.advice
    assert "reweight=True" in plain.advice
    assert weights_of(sw.minimize(make(samples=1500), max_runs=9, study=path))[-1] is not None
    with pytest.raises(StudyError, match="drawn differently"):
        sw.Study(make(samples=1500, inputs=lambda rng, count: 2 * draw(rng, count)), path=path)
    history = sw.minimize(make(reweight=False, samples=1500), max_runs=12, study=path).history
    assert len({(run.seed, run.data().inputs.tobytes()) for run in history}) == len({run.seed for run in history})
    assert history[-1].data().weights is None


def test_imported_runs_keep_their_weights(finished):
    with sw.Study(make(reweight=False)) as study:
        study.import_runs(finished[1])
        assert [run.value for run in study.result().history] == [run.value for run in finished[0].history]


def test_changed_inputs_are_noticed_in_a_study_that_began_with_imported_runs(finished, tmp_path):
    with sw.Study(make(), path=tmp_path / "study.db") as study:
        study.import_runs(finished[1])
        answer(study, study.ask())
    with pytest.raises(StudyError, match="drawn differently"):
        sw.Study(make(inputs=lambda rng, count: 2 * draw(rng, count)), path=tmp_path / "study.db")


def test_runs_told_out_of_order_keep_their_own_weights():
    with sw.Study(make(), max_runs=15) as study:
        for _ in range(5):
            for request in reversed([study.ask() for _ in range(3)]):
                answer(study, request)
        weighted = [run for run in study.result().history if run.data().weights is not None]
    assert len(weighted) > 2
    assert np.median([run.value / chance(run.x) for run in weighted]) == pytest.approx(1, abs=0.25)


@pytest.mark.heavy
def test_a_front_measures_its_rare_objective_with_weights():
    objectives = {"failures": sw.Objective(fails), "cost": sw.Objective(lambda outputs, inputs: outputs["cost"])}
    problem = make(
        lambda x, inputs, rng: stress(x, inputs, rng) | {"cost": np.full(len(inputs), x[0])},
        loss=None,
        objectives=objectives,
    )
    front = sw.minimize(problem, max_runs=24).front
    rare = [entry for entry in front if chance(entry.x) < 0.02]
    assert len(front) > len(rare) > 0
    for entry in rare:
        low, high = entry.intervals["failures"]
        assert low < chance(entry.x) < high
        assert entry.values["failures"] == pytest.approx(chance(entry.x), rel=0.3)


def test_a_failed_run_told_again_keeps_its_weights(random_search):
    with sw.Study(make(), method=random_search, max_runs=3) as study:
        for _ in range(2):
            answer(study, study.ask())
        request = study.ask()
        study.tell(request, np.nan)
        study.withdraw(request.id, "a slip")
        answer(study, request)
        run = study.result().history[-1]
    assert np.array_equal(run.data().inputs, request.inputs)
    assert run.value < run.data().losses.mean() / 5


def test_another_method_searches_on_plain_draws():
    result = sw.minimize(make(), method="finite-difference", max_runs=6)
    assert [weights is not None for weights in weights_of(result)] == [False] * 5 + [True]


def test_an_ordinary_loss_gives_the_very_same_study():
    def noisy(x, inputs, rng):
        return (x[0] - 0.3) ** 2 + inputs[:, 0]

    plain, offered = (sw.minimize(make(noisy, loss=None, reweight=way), max_runs=6) for way in (False, True))
    assert [run.value for run in offered.history] == [run.value for run in plain.history]
    assert "reweight" not in plain.advice


def test_events_that_the_inputs_do_not_decide_are_drawn_plainly(random_search):
    def unlucky(x, inputs, rng):
        return 1.0 * (rng.random(len(inputs)) < 0.02)

    result = sw.minimize(make(unlucky, loss=None), method=random_search, max_runs=5)
    assert all(weights is None for weights in weights_of(result))


def test_a_table_of_inputs_and_a_loss_that_takes_only_whole_numbers(random_search):
    def grade(x, inputs, rng):
        return (inputs[:, 0] > 0) + 1.0 * (inputs[:, 0] > 2)

    def price(outputs, inputs):
        return np.array([{0: 0.0, 1: 0.0, 2: 1.0}[value] for value in outputs])

    table = np.c_[draw(np.random.default_rng(0), 5000)[:, 0], np.ones(5000)]
    result = sw.minimize(make(grade, inputs=table, loss=price), method=random_search, max_runs=3)
    assert weights_of(result)[-1] is not None
    assert result.value == pytest.approx(np.mean(table[:, 0] > 2), rel=0.15)


@pytest.mark.heavy
def test_a_chance_constraint_is_approached_and_shown_to_hold():
    problem = make(
        lambda x, inputs, rng: stress(x, inputs, rng) | {"cost": np.full(len(inputs), x[0])},
        start=0.3,
        loss=lambda outputs, inputs: outputs["cost"],
        constraints=[lambda outputs, inputs: fails(outputs, inputs) - 0.01],
        samples=2000,
    )
    results = [sw.minimize(problem, max_runs=20, seed=seed) for seed in range(4)]
    assert all(result.feasible and chance(result.x) < 0.01 for result in results)
    assert np.median([chance(result.x) for result in results]) > 0.003


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": None}, "there are none"),
        ({"inputs": sw.Scenarios(np.arange(600))}, "all the scenarios"),
        ({"samples": 5}, "too few samples"),
        ({"reweight": "yes"}, "True or False"),
    ],
)
def test_a_problem_that_cannot_be_reweighted_is_refused(options, words):
    with pytest.raises(ProblemError, match=words):
        make(**options)
