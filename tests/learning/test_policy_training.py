from dataclasses import replace

import numpy as np
import pytest

import simwise as sw
from simwise.catalog.landscapes import landscape_family
from simwise.core.codec import pack
from simwise.errors import ProblemError, SimulationError
from simwise.learning.policy.trainer import payback
from simwise.methods.lgso.local_model import Reading
from simwise.methods.lgso.rules import Situation
from simwise.methods.policy import Policy, PolicyTraining
from simwise.methods.policy.features import general_state
from simwise.methods.policy.warm import EMPTY, remember

SMALL = PolicyTraining(iterations=2, episodes=2, validation_episodes=1, validate_every=1, max_rounds=4, max_steps=30)


def bowl(centre=0.3, calls=None, bounds=((0, 1), (0, 1))):
    def simulate(x, inputs, rng):
        if calls is not None:
            calls.append(x)
        return np.sum((x - centre) ** 2) + 0.01 * inputs[:, 0]

    return sw.Problem(simulate, [0.7, 0.7], bounds, inputs=lambda rng, n: rng.normal(size=(n, 1)), samples=400)


def family(calls=None):
    return sw.Family(lambda rng: bowl(rng.uniform(0.3, 0.4), calls))


def policy(**options):
    return Policy(rate=0.03, training=replace(SMALL, **options))


@pytest.mark.parametrize(("kind", "state"), [("when", "papers"), ("width", "general"), ("warm", "papers")])
def test_a_users_family_trains_on_counted_runs_and_the_prior_serves(kind, state, tmp_path):
    calls = []
    sw.train(family(calls), policy(kind=kind, state=state)).save(tmp_path / "p.prior")
    prior = sw.load_prior(tmp_path / "p.prior")
    assert prior.training["runs"] == len(calls)
    assert prior.training["free_check"] is False
    rewards = {score["iteration"]: score["reward"] for score in prior.training["validations"]}
    assert list(rewards) == [0, 1, 2]
    assert rewards[prior.training["kept_iteration"]] == max(rewards.values())
    result = sw.minimize(bowl(), method="policy", prior=prior, max_runs=40)
    assert np.sum((result.x - 0.3) ** 2) < 0.1
    assert any((run.x == result.x).all() for run in result.history if run.purpose == "search")
    reach = max(np.abs(run.x - 0.7).max() for run in result.history[:5])
    assert reach <= 0.1 or kind != "when"
    with pytest.raises(ProblemError, match="x1's high"):
        sw.minimize(bowl(bounds=[(0, 1), (0, 2)]), method="policy", prior=prior)


def test_the_budget_is_a_hard_cap():
    calls = []
    prior = sw.train(family(calls), policy(target=0.03, iterations=100, validate_every=50), max_runs=200)
    assert 100 < prior.training["runs"] == len(calls) <= 200
    assert prior.training["validations"][-1]["iteration"] == prior.training["iterations"] > 0
    with pytest.warns(UserWarning, match="before any policy"), pytest.raises(ProblemError, match="Raise max_runs"):
        sw.train(family(), policy(), max_runs=10)


def test_interrupted_training_equals_uninterrupted(tmp_path):
    settings, calls = policy(kind="warm", target=0.03), []
    whole = sw.train(family(), settings)

    def interrupt(progress):
        raise KeyboardInterrupt

    for _ in range(7):
        with pytest.raises(KeyboardInterrupt):
            sw.train(family(calls), settings, checkpoint=tmp_path, progress=interrupt)
    resumed = sw.train(family(calls), settings, checkpoint=tmp_path)
    assert pack(resumed.data) == pack(whole.data)
    assert resumed.training["validations"] == whole.training["validations"]
    assert len(calls) == resumed.training["runs"] == whole.training["runs"]


@pytest.mark.heavy
def test_workers_change_nothing():
    alone, together = (sw.train(family(), policy(target=0.03, iterations=1), workers=count) for count in (1, 2))
    assert pack(alone.data) == pack(together.data)
    assert alone.training["runs"] == together.training["runs"]


def test_what_cannot_be_trained_is_refused_with_the_cause():
    with pytest.raises(ProblemError, match="free check"):
        sw.train(family(), policy(free_check=True))
    with pytest.raises(ProblemError, match="differ in their parameters"):
        sw.train(landscape_family(), policy(state="papers"))
    with pytest.raises(SimulationError, match="ZeroDivisionError"):
        sw.train(sw.Family(lambda rng: sw.Problem(lambda x, inputs, rng: 1 / 0, [0.0])), policy(max_rounds=1))
    with pytest.raises(ProblemError, match="trained for method 'auto'"):
        sw.minimize(bowl(), method="policy", prior=sw.Prior("auto", None, {}))
    with pytest.raises(ProblemError, match="Did you mean 'width'"):
        PolicyTraining(kind="wide")
    with pytest.raises(ProblemError, match=r"Policy\(training="):
        sw.train(family(), SMALL)


def test_a_damaged_policy_is_refused_before_any_run():
    prior = sw.train(family(), policy(kind="warm", target=0.03, iterations=1, validate_every=9))
    memory = {"model": None, "episodes": [{"run_of": np.zeros(3)}]}
    damages = [{name: "?"} for name in prior.data if name not in ("uncertainty", "adapt")]
    damages += [{"actor": {**prior.data["actor"], "b1": np.full(3, np.nan, "f4")}}, {"memory": memory}]
    for damage in damages:
        with pytest.raises(ProblemError, match=r"[Tt]rain it again"):
            sw.Study(bowl(), "policy", prior=replace(prior, data=prior.data | damage))


def test_the_replay_halves_with_each_episode():
    episode = {"designs": np.zeros((1, 2)), **dict.fromkeys(("run_of", "inputs", "outputs"), np.zeros(64))}
    memory = EMPTY
    for number in range(9):
        memory = remember(memory, {"model": number, "episodes": [episode]})
    assert [len(kept["outputs"]) for kept in memory["episodes"]] == [64, 32, 16, 8, 4, 2]
    assert memory["model"] == 8


def test_payback_by_hand():
    lazy = {"runs": 40, "solved": 0.8}
    assert payback(1000, {"runs": 20, "solved": 1.0}, lazy) == 34
    assert payback(1000, {"runs": 30, "solved": 0.5}, lazy) is None


def test_the_general_state_is_free_of_units_and_dimension():
    def state(unit, copies):
        gradients, offset = unit * np.tile([[1, 2.0], [2, 1], [1, 1]], copies), np.tile([0.5, -1], copies)
        reading = Reading(unit * np.sqrt(copies) * np.array([1, 1.1, 1.2]), gradients, np.zeros((3, 1, 1)))
        situation = Situation(offset, 7, 2, 0.3, reading, 4, offset, 0.1, 0.1, gradients[0], gradients[1], 0.2, 1)
        return general_state(situation, True)

    assert state(1e-200, 1) == pytest.approx(state(1e200, 20), rel=1e-5)


def test_the_landscapes_start_at_one_and_tell_the_truth():
    rng = np.random.default_rng(0)
    for problem in (landscape_family().draw(rng) for _ in range(30)):
        x, inputs = problem.space.decode(problem.space.start), problem.draw_inputs(rng, 20_000)
        losses = problem.signed_losses(problem.simulate(x, inputs, rng), inputs)
        assert problem.truth(x) == pytest.approx(1)
        assert losses.mean() == pytest.approx(1, abs=4 * losses.std() / np.sqrt(len(losses)))
