import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit
from scipy.stats import norm

from simwise.learning.policy.critic import evaluate, first_critic
from simwise.learning.policy.ppo import PPO, Batch
from simwise.learning.policy.trajectory import advantages, returns, trajectory
from simwise.methods.policy.rule import Decision
from simwise.models.actor_critic import act, distribution, new_actor


def played(calls, rounds, solved, max_rounds, states=None, widths=None):
    states = np.zeros((len(calls), 1)) if states is None else states
    widths = np.full(len(calls), np.nan) if widths is None else widths
    decisions = [Decision(s, call, False, w, s) for s, call, w in zip(states, calls, widths, strict=False)]
    return trajectory(decisions, np.ones((len(calls), 2)), rounds, solved, max_rounds)


def test_advantages_by_hand():
    episode, values = played([True, False, True, False], 2, True, 5), np.array([-3.0, -2, -0.5, -1])
    # The one-step errors are 0, 1.5, -1.5 and 1. Lambda applies after the first and the third.
    calls, widths = advantages(episode, values, 0.5)
    assert calls == pytest.approx([0.25, 0.5, -1, 1])
    assert widths[[0, 2]] == pytest.approx([0.5, -0.5])
    assert advantages(episode, values, 1)[0] == pytest.approx(returns(episode["rewards"]) - values)


def test_the_slopes_are_those_of_the_clipped_objective():
    rng = np.random.default_rng(0)
    old, simulate, widths = rng.normal(size=(40, 3)), rng.random(40) < 0.5, rng.normal(size=40)
    batch = Batch(old, simulate, widths, np.c_[rng.random(40) < 0.9, simulate], rng.normal(size=(40, 2)))

    def likelihoods(outputs):
        odds, mean, deviation = distribution(outputs)
        return np.c_[np.where(simulate, expit(odds), expit(-odds)), norm.pdf(widths, mean, deviation)]

    def objective(outputs):
        ratios = likelihoods(outputs) / likelihoods(old)
        return (batch.chosen * np.minimum(ratios * batch.gains, np.clip(ratios, 0.8, 1.2) * batch.gains)).sum(axis=1)

    new = old + 0.3 * rng.normal(size=old.shape)
    differences = [(objective(new + shift) - objective(new - shift)) / 2e-6 for shift in 1e-6 * np.eye(3)]
    assert batch.slopes(new, old, 0.2) == pytest.approx(np.transpose(differences), abs=1e-5)


def test_the_information_is_the_variance_of_the_score():
    rng, outputs = np.random.default_rng(0), np.tile([-1.0, 0.3, 0.2], (40_000, 1))
    odds, mean, deviation = distribution(outputs)
    ones = np.ones((len(outputs), 2))
    batch = Batch(outputs, rng.random(len(odds)) < expit(odds), rng.normal(mean, deviation), ones, ones)
    assert batch.slopes(outputs, outputs, 0.2).var(axis=0) == pytest.approx(batch.information(outputs)[0], rel=0.06)


@given(st.lists(st.booleans(), max_size=30), st.booleans(), st.integers(1, 12))
def test_an_episode_returns_minus_its_rounds_or_the_full_penalty(calls, solved, max_rounds):
    rounds = min(1 + sum(calls), max_rounds)
    rewards = played([True, *calls], rounds, solved, max_rounds)["rewards"]
    assert rewards.sum() == (-rounds if solved else -max_rounds - 1)


def hopeless(rng):
    """A call at one step in five, until the wish for a seventh round or 40 steps end the episode."""
    calls = rng.random(40) < 0.2
    calls = calls[: np.searchsorted(np.cumsum(calls), 7) + 1]
    return played(calls, min(calls.sum(), 6), False, 6)


def test_the_gradient_is_zero_where_no_action_changes_the_return():
    rng = np.random.default_rng(0)
    episodes = [hopeless(rng) for _ in range(1500)]
    learned = evaluate(first_critic(rng), [[episode] for episode in episodes])[1]
    blind = [np.zeros(len(values)) for values in learned]
    for values, smoothing, slack in ((blind, 1.0, 0.0), (learned, PPO().smoothing, 0.02)):
        pairs = zip(episodes, values, strict=True)
        slopes = [(e["simulate"] - 0.2) @ advantages(e, value, smoothing)[0] for e, value in pairs]
        assert abs(np.mean(slopes)) < 3 * np.std(slopes) / np.sqrt(len(slopes)) + slack

    actor = new_actor(np.zeros(1), logit(0.2), rng)
    after, _ = PPO().update(actor, first_critic(rng), [episodes[:4], episodes[4:8]], 0)
    assert all((after[name] == actor[name]).all() for name in actor)


STEPS = np.linspace(-1, 1, 150)
CORRIDOR = np.c_[STEPS, np.abs(STEPS + 0.6) < 0.1].astype("f4")


def corridor(actor, rng):
    """Only a wide round in a short early stretch solves it, and that shows 110 steps later. The best return is -1."""
    odds, mean, deviation = act(actor, CORRIDOR)
    calls = rng.random(len(odds)) < expit(odds)
    widths = np.where(calls, rng.normal(mean, deviation), np.nan)
    calls = calls[: np.searchsorted(np.cumsum(calls), 13) + 1]
    solved = len(calls) == len(CORRIDOR) and calls.sum() <= 12 and (widths[CORRIDOR[:, 1] > 0] > 0.2).any()
    return played(calls, min(calls.sum(), 12), solved, 12, CORRIDOR, widths)


@pytest.mark.heavy
def test_ppo_learns_a_long_task_with_a_late_reward():
    rng = np.random.default_rng(0)
    actor, critic = new_actor(np.zeros(2), logit(0.04), rng), first_critic(rng)

    def mean_return():
        return np.mean([corridor(actor, rng)["rewards"].sum() for _ in range(200)])

    assert mean_return() < -11
    for iteration in range(30):
        groups = [[corridor(actor, rng) for _ in range(4)] for _ in range(4)]
        actor, critic = PPO().update(actor, critic, groups, iteration)
    assert mean_return() > -5
    odds, mean, _ = act(actor, CORRIDOR)
    inside = CORRIDOR[:, 1] > 0
    assert expit(odds[inside]).mean() > 10 * expit(odds[~inside]).mean()
    assert mean[inside].min() > 0.2
