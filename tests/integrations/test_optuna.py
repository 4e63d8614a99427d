import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution

from simwise import SimwiseError
from simwise.integrations import OptunaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def objective(trial):
    return sum((trial.suggest_float(name, -1, 1) - 0.3) ** 2 for name in "abc")


def optimised(function=objective, trials=30, direction="minimize", seed=0, **options):
    study = optuna.create_study(sampler=OptunaSampler(seed=seed, **options), direction=direction)
    study.optimize(function, n_trials=trials, catch=ZeroDivisionError)
    return study


def repeats(study):
    return len(study.trials) - len({tuple(sorted(trial.params.items())) for trial in study.trials})


def runs_of(study):
    study.sampler.recommendation(study)
    return study.sampler._mirror.guest._study.result().history


def test_it_beats_the_default_sampler_and_wastes_no_trials():
    study, peer = optimised(), optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    peer.optimize(objective, n_trials=30)
    assert study.best_value < peer.best_value / 10
    assert repeats(study) <= 1
    assert [run.value for run in runs_of(study)] == [trial.value for trial in study.trials]
    assert study.sampler.recommendation(study) == pytest.approx(dict.fromkeys("abc", 0.3), abs=0.05)


def test_a_seed_repeats(random_search):
    first, again, other = (optimised(trials=8, seed=seed, method=random_search) for seed in (1, 1, 2))
    assert first.trials[-1].params == again.trials[-1].params != other.trials[-1].params


def test_every_kind_of_distribution_and_maximising():
    def mixed(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        turns = trial.suggest_int("turns", 1, 40, log=True) + trial.suggest_int("even", 0, 10, step=2)
        gap = trial.suggest_float("gap", 0, 1, step=0.1) + trial.suggest_float("fixed", 2, 2)
        metal = trial.suggest_categorical("metal", ["Fe", None, 3.5])
        return -((np.log10(rate) + 4) ** 2) - abs(turns - 12) / 10 - (gap - 2.3) ** 2 + (metal is None)

    study = optimised(mixed, 50, "maximize")
    assert study.best_value > 0.5
    assert study.sampler.recommendation(study)["metal"] is None
    assert sum(run.purpose == "search" for run in runs_of(study)) > 25  # no proposal was silently replaced


def test_constraints():
    def constrained(trial):
        value = objective(trial)
        trial.set_constraint("sum", sum(trial.params.values()) - 0.3)
        return value

    study = optimised(constrained, 40)
    assert sum(study.best_params.values()) <= 0.3
    assert study.best_value == pytest.approx(0.12, abs=0.02)


def test_failed_pruned_and_infinite_trials_are_failures(random_search):
    def fragile(trial):
        value = objective(trial)
        if trial.number == 3:
            raise optuna.TrialPruned
        return 1 / 0 if trial.number == 0 else {5: np.nan, 6: np.inf}.get(trial.number, value)

    study = optimised(fragile, 10, method=random_search)
    assert [index for index, run in enumerate(runs_of(study)) if not run.ok] == [0, 3, 5, 6]


def test_it_learns_what_was_run_and_not_what_it_proposed(random_search):
    study = optimised(trials=3, method=random_search)
    study.enqueue_trial({"a": 0.9})
    study.enqueue_trial(dict.fromkeys("abc", 0.3))
    params = dict.fromkeys("abc", -0.5)
    study.add_trial(optuna.trial.create_trial(params=params, distributions=study.trials[0].distributions, value=2.0))
    study.optimize(objective, n_trials=5)
    told = sorted((run.value, *run.x.values()) for run in runs_of(study))
    assert told == sorted((trial.value, *trial.params.values()) for trial in study.trials)
    assert study.sampler.recommendation(study) == pytest.approx(dict.fromkeys("abc", 0.3))


def test_conditional_parameters_and_a_given_space(random_search):
    def conditional(trial):
        value = objective(trial)
        return value + trial.suggest_float("extra", 0, 0.01) if trial.params["a"] < 0.1 else value

    assert optimised(conditional, 40, method=random_search).best_value < 0.05
    given = optimised(trials=5, method=random_search, search_space=dict.fromkeys("abc", FloatDistribution(-1, 1)))
    assert [run.purpose for run in runs_of(given)] == ["search"] * 5


def test_many_trials_at_once_are_all_different():
    study = optimised(trials=1)
    for _ in range(6):
        trials = [study.ask() for _ in range(6)]
        for trial, value in reversed([(trial, objective(trial)) for trial in trials]):
            study.tell(trial, value)
    study.optimize(objective, n_trials=8, n_jobs=2)
    assert repeats(study) <= 1
    assert len(runs_of(study)) == 45
    assert study.best_value < 0.01


def test_two_samplers_share_a_storage_and_a_pickled_one_resumes():
    storage = optuna.storages.InMemoryStorage()
    first = optuna.create_study(storage=storage, study_name="shared", sampler=OptunaSampler(seed=0))
    first.optimize(objective, n_trials=6)
    second = optuna.load_study(storage=storage, study_name="shared", sampler=pickle.loads(pickle.dumps(first.sampler)))
    for _ in range(12):
        asked = [(study, study.ask()) for study in (first, second)]
        for study, trial, value in [(study, trial, objective(trial)) for study, trial in asked]:
            study.tell(trial, value)
    assert len(runs_of(first)) == len(runs_of(second)) == 30
    assert repeats(first) <= 3
    assert first.best_value < 0.01


def test_it_goes_on_after_every_design_is_tried():
    study = optimised(lambda trial: trial.suggest_int("n", 0, 4) + 0.5, 12)
    assert {trial.params["n"] for trial in study.trials} == set(range(5))


def test_mistakes_are_named():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=OptunaSampler(method="glis"))
    with pytest.raises(SimwiseError, match="several objectives"):
        study.optimize(objective, n_trials=1)
    with pytest.raises(SimwiseError, match="nothing to recommend"):
        OptunaSampler().recommendation(optuna.create_study())
    with pytest.raises(SimwiseError, match="search_space"):
        OptunaSampler(search_space={"a": (0, 1)})


@pytest.mark.parametrize(("centre", "best"), [(0.3, 0.3), (0.6, 0.45)])
def test_a_constraint_that_is_not_set_is_met(centre, best):
    def only_violations(trial):
        a, b = trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)
        if a > 0.45:
            trial.set_constraint("c", a - 0.45)
        return (a - centre) ** 2 + (b - 0.7) ** 2

    study = optimised(only_violations, 22)
    assert best - 0.04 < study.sampler.recommendation(study)["a"] <= min(best + 0.04, 0.45)
    assert all(run.ok for run in runs_of(study))


def test_two_objectives_spread_along_their_front():
    def both(trial):
        a, b = trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)
        return a**2 + b, -((a - 1) ** 2) - b

    study = optuna.create_study(directions=["minimize", "maximize"], sampler=OptunaSampler(0))
    study.optimize(both, 20)
    on_front = [trial.params["a"] for trial in study.best_trials if trial.params["b"] < 0.02]
    assert len(on_front) >= 6
    assert max(on_front) - min(on_front) > 0.25
    assert study.sampler.recommendation(study)["b"] < 0.02
