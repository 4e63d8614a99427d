import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

from simwise.learning.policy.ppo import PPO, clipped_objective, divergences, log_probability, new_learner
from simwise.learning.policy.trajectory import advantages, trajectory
from simwise.methods.policy.rule import Decision
from simwise.models.actor_critic import act, new_actor, new_critic, value


def test_advantages_by_hand():
    rewards, values = np.array([-1.0, 0, -1]), np.array([-3.0, -2, -0.5])
    # The one-step errors are 0, 1.5 and -0.5; with a discount of 0.5 they are 1, 1.75 and -0.5.
    assert advantages(rewards, values, 1, 0.95) == pytest.approx([0.97375, 1.025, -0.5])
    assert advantages(rewards, values, 0.5, 0.5) == pytest.approx([1.40625, 1.625, -0.5])
    assert advantages(rewards, values, 1, 1) == pytest.approx([-2, -1, -1] - values)


def test_the_clipped_objective_by_hand():
    ratios, gains = np.array([1.5, 0.5, 1.5, 0.5, 1.1]), np.array([2.0, 2, -2, -2, 1])
    assert np.asarray(clipped_objective(ratios, gains, 0.2)) == pytest.approx([2.4, 1, -3, -1.6, 1.1])


def test_probabilities_and_divergences_by_hand():
    batch = {"simulate": [1, 0, 1], "free": [1, 1, 0], "sized": [1, 0, 1], "log_widths": [0, 0, 1]}
    batch = {name: np.array(column, dtype=float) for name, column in batch.items()}
    old, new = (np.array([[logit(p), mean, sd]] * 3).T for p, mean, sd in ((0.25, 0, 1), (0.5, 1, 2)))
    assert np.exp(log_probability(old, batch)) == pytest.approx([0.25 * 0.398942, 0.75, 0.241971], rel=1e-4)
    # 0.25 ln 0.5 + 0.75 ln 1.5, and ln 2 + 2 / 8 - 1 / 2
    assert np.array(divergences(old, new, batch)) == pytest.approx([0.130812, 0.443147], rel=1e-4)


@given(st.lists(st.booleans(), max_size=30), st.booleans(), st.integers(1, 12))
def test_an_episode_returns_minus_its_rounds_or_the_full_penalty(calls, solved, max_rounds):
    decisions = [Decision(np.zeros(1), call, False, np.nan) for call in [True, *calls]]
    rounds = min(1 + sum(calls), max_rounds)
    played = trajectory(decisions, rounds, solved, max_rounds)
    assert played["simulate"].sum() == rounds
    assert played["rewards"].sum() == (-rounds if solved else -max_rounds - 1)


def test_the_critic_sees_the_gap_that_earlier_rounds_left():
    decisions = [Decision(np.zeros(1), call, False, np.nan) for call in (True, False, True, False)]
    played = trajectory(decisions, 2, False, 5, gaps=[0.5, 0.1])
    assert np.exp(2 * played["critic_states"][:, -1]) == pytest.approx([1, 0.5, 0.5, 0.1])


def corridor(actor, rng):
    """Three steps. Only a call at the second, with a log width near 0.5, solves it: the best return is -1."""
    decisions = []
    for state in np.eye(3, dtype="f4"):
        odds, mean, deviation = act(actor, state)
        call = rng.random() < expit(odds)
        decisions.append(Decision(state, call, False, rng.normal(mean, deviation) if call else np.nan))
    solved = abs(decisions[1].log_width - 0.5) < 0.4
    return trajectory(decisions, sum(decision.simulate for decision in decisions), solved, 5)


def learners(rng):
    return new_learner(new_actor(np.zeros(3), 0.0, rng)), new_learner(new_critic(4, rng))


OPTIONS = PPO(value_scale=10, critic_rate=1e-3, critic_error=0.1)


def test_ppo_finds_the_optimum_of_a_small_process():
    rng = np.random.default_rng(0)
    actor, critic = learners(rng)
    for _ in range(50):
        actor, critic = OPTIONS.update(actor, critic, [corridor(actor["weights"], rng) for _ in range(64)])
    odds, mean, _ = act(actor["weights"], np.eye(3))
    assert expit(odds) == pytest.approx([0, 1, 0], abs=0.1)
    assert mean[1] == pytest.approx(0.5, abs=0.15)
    assert value(critic["weights"], np.eye(3, 4), 10)[0] == pytest.approx(-1, abs=0.8)


def test_updates_stop_on_divergence_and_on_a_small_error():
    rng = np.random.default_rng(0)
    start = learners(rng)
    episodes = [corridor(start[0]["weights"], rng) for _ in range(64)]
    stopped = PPO().update(*start, episodes)
    unstopped = PPO(call_divergence=9, width_divergence=9, critic_error=0).update(*start, episodes)
    assert [learner["count"] for learner in unstopped] == [20, 10]
    assert 0 < stopped[0]["count"] < 20
    assert stopped[1]["count"] == 0
