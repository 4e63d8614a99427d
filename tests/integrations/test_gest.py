import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from simwise.integrations import GestGenerator

PLANE = {"variables": {"a": [-1, 1], "b": [-1, 1]}, "objectives": {"f": "MINIMIZE"}}

ENSEMBLE = """
import numpy as np
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from simwise.integrations import GestGenerator

def simulate(point, **_):
    return {"f": (point["a"] - point["centre"]) ** 2 + (point["b"] - 0.3) ** 2, "sum": point["a"] + point["b"]}

vocs = VOCS(variables={"a": [-1, 1], "b": [-1, 1]}, objectives={"f": "MINIMIZE"},
            constraints={"sum": ["LESS_THAN", 0.2]}, constants={"centre": 0.3})
ensemble = Ensemble(
    libE_specs=LibeSpecs(comms="threads", nworkers=2, gen_on_manager=True),
    sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
    gen_specs=GenSpecs(generator=GestGenerator(vocs), vocs=vocs, batch_size=2),
    alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
    exit_criteria=ExitCriteria(sim_max=40),
)
history, _, flag = ensemble.run()
done = history[history["sim_ended"]]
print(flag, len(done), done["f"][done["sum"] < 0.2].min())
"""


def evaluated(point):
    return {**point, "f": (point["a"] - 0.3) ** 2 + (point["b"] - 0.3) ** 2}


def history(generator):
    return generator._guest._study.result().history


@pytest.mark.heavy
def test_libensemble_drives_it_to_the_constrained_minimum(tmp_path):
    # In a process of its own, because libEnsemble takes over the logging and writes to the working folder.
    ran = subprocess.run([sys.executable, "-c", ENSEMBLE], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert ran.returncode == 0, ran.stderr
    flag, count, best = map(float, ran.stdout.split()[-3:])
    assert (flag, count) == (0, 40)
    assert best == pytest.approx(0.08, abs=0.01)


def test_it_gives_exactly_as_many_points_as_asked_and_all_differ():
    generator = GestGenerator(VOCS(**PLANE, constants={"k": "text"}), batch_size=3)
    points = [*generator.suggest(), *generator.suggest(20), *generator.suggest(0)]
    assert len({point["_id"] for point in points}) == 23
    assert len({(point["a"], point["b"]) for point in points}) >= 22
    assert all(set(point) == {"a", "b", "k", "_id"} and abs(point["a"]) <= 1 for point in points)
    generator.ingest([evaluated(point) for point in reversed(points)])
    generator.finalize()
    assert len(history(generator)) == 23


def test_discrete_variables_starts_and_every_kind_of_constraint(random_search):
    variables = {
        "a": ContinuousVariable(domain=[-1, 1], default_value=0.2),
        "n": ContinuousVariable(domain=[0.5, 9], dtype=int),
        "size": {1.0, 2.2, 4.7},
        "metal": {"Fe", "W"},
    }
    limits = {"low": ["GREATER_THAN", 0], "band": ["BOUNDS", -1, 0.25], "high": ["LESS_THAN", 9]}
    vocs = VOCS(variables=variables, objectives={"f": "MAXIMIZE"}, constraints=limits)
    generator = GestGenerator(vocs, method=random_search)
    assert generator.recommendation()["a"] == 0.2
    for _ in range(60):
        [point] = generator.suggest(1)
        assert point["size"] in variables["size"]
        assert point["metal"] in variables["metal"]
        assert isinstance(point["n"], int)
        generator.ingest([{**point, "f": point["a"], "low": point["a"], "band": point["a"], "high": point["n"]}])
    best = generator.recommendation()
    assert 0.2 < best["a"] <= 0.25
    assert best["n"] < 9


def test_results_without_ids_outside_points_and_failures(random_search):
    generator = GestGenerator(VOCS(**PLANE), method=random_search)
    first, second, third = generator.suggest(3)
    stripped = {name: np.float32(value) for name, value in evaluated(first).items() if name != "_id"}
    generator.ingest([stripped, {**second, "f": np.nan}, third, evaluated({"a": 0.3, "b": 0.3})])
    assert [(run.purpose, run.ok) for run in history(generator)] == [
        ("search", True),
        ("search", False),
        ("search", False),
        ("import", True),
    ]
    assert generator.recommendation() == pytest.approx({"a": 0.3, "b": 0.3})


def test_a_bad_result_changes_nothing(random_search):
    generator = GestGenerator(VOCS(**PLANE), method=random_search)
    good = evaluated(*generator.suggest(1))
    for bad, words in [({**good, "_id": 99}, "_id"), (good, "_id"), ({"a": 0, "f": 1}, "b"), ({"f": "x"}, "number")]:
        with pytest.raises(ValueError, match=words):
            generator.ingest([good, bad])
    generator.ingest([good])
    assert len(history(generator)) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"objectives": {"f": "EXPLORE"}}, "one objective"),
        ({"objectives": dict.fromkeys("fghij", "MINIMIZE")}, "5 objectives"),
        ({"variables": {"a": [0, 1], "weather": "CONTEXTUAL"}}, "contextual"),
        ({"variables": {"a": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "array"),
    ],
)
def test_what_it_cannot_do_is_a_value_error(change, words):
    with pytest.raises(ValueError, match=words):
        GestGenerator(VOCS(**{**PLANE, **change}))


def test_the_adapters_need_only_their_own_package():
    script = """
import sys
sys.modules["optuna"] = sys.modules["gest_api"] = None
from simwise.integrations import scipy_method
from simwise.integrations import OptunaSampler
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "line 5" in ran.stderr
    assert "pip install '.[optuna]'" in ran.stderr


def test_it_records_the_design_that_the_host_ran():
    generator = GestGenerator(VOCS(variables={"a": [0, 1], "b": [0, 1]}, objectives={"f": "MINIMIZE"}))
    [point] = generator.suggest(1)
    generator.ingest([point | {"a": 0.75, "f": 1.0}])
    assert history(generator)[0].x == {"a": 0.75, "b": point["b"]}


def test_two_objectives_spread_along_their_front():
    generator = GestGenerator(VOCS(variables={"a": [0, 1], "b": [0, 1]}, objectives={"f": "MINIMIZE", "g": "MAXIMIZE"}))
    points = []
    for _ in range(10):
        batch = [x | {"f": x["a"] ** 2 + x["b"], "g": -((x["a"] - 1) ** 2) - x["b"]} for x in generator.suggest(2)]
        generator.ingest(batch)
        points += batch
    on_front = [x["a"] for x in points if x["b"] < 0.02]
    assert len(on_front) >= 6
    assert max(on_front) - min(on_front) > 0.25
    assert generator.recommendation()["b"] < 0.02
