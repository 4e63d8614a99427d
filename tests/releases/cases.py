"""The calls that wrote the files of each release folder. Never edit a case: its files could not be written again.

`python cases.py FOLDER`, run with a release on the path, writes that release's files.
"""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

import simwise as sw
from simwise.catalog import load_problem
from simwise.methods.policy import Policy, PolicyTraining


def normal(rng, n):
    return rng.normal(size=(n, 1))


def mixed():
    def simulate(x, inputs, rng):
        miss = (x["gap"] / 30 - 1) ** 2 + (np.log10(x["rate"]) + 5) ** 2 / 9 + (x["turns"] / 7 - 1) ** 2
        return miss + (x["metal"] != "W") + 0.01 * rng.normal(size=len(inputs))

    parameters = {
        "gap": sw.Real(2, 70, start=10, step=0.5),
        "rate": sw.Real(1e-9, 1e-3, log=True),
        "turns": sw.Integer(1, 20),
        "metal": sw.Choice(["Fe", "W"]),
    }
    return sw.Problem(simulate, parameters=parameters, samples=8)


def constrained():
    def simulate(x, inputs, rng):
        return np.c_[-np.sum(x**2) + 0.05 * inputs[:, 0], 1 - x.sum() + 0.05 * inputs[:, 0]]

    return sw.Problem(
        simulate,
        [0.1, 0.2],
        [(0, 1), (0, 1)],
        inputs=normal,
        loss=lambda y, inputs: y[:, 0],
        constraints=[lambda y, inputs: y[:, 1]],
        known_constraints=[lambda x: x[0] - 0.8],
        samples=12,
        maximize=True,
    )


def bowl(centre=0.3, **options):
    def simulate(x, inputs, rng):
        return np.sum((x - centre) ** 2) + 0.01 * inputs[:, 0]

    return sw.Problem(simulate, [0.7, 0.7], [(0, 1), (0, 1)], inputs=normal, **{"samples": 10, **options})


def two_fidelities():
    return bowl(fidelities=[sw.Fidelity(bowl(0.32).simulate, cost=0.25)])


def draw_bowl(rng):
    return bowl(rng.uniform(0.25, 0.45))


STUDIES = {
    "mixed": (mixed, "auto", 14),
    "constrained": (constrained, "auto", 14),
    "fidelity": (two_fidelities, "auto", 7),
    "quantile": (lambda: bowl(statistic=sw.Quantile(0.9), samples=(5, 20)), "auto", 10),
    "scout": (constrained, "scout", 20),
    "glis": (bowl, "glis", 10),
    "lgso": (bowl, "lgso", 10),
    "lgso-lazy": (bowl, "lgso-lazy", 10),
    "policy": (bowl, "policy", 10),
    "catalog": (lambda: load_problem("three-hump"), "auto", 3),
}
_SHORT = PolicyTraining(iterations=2, episodes=2, validation_episodes=1, validate_every=1, max_rounds=3, max_steps=20)
TRAININGS = {"auto": ("auto", 60), "meta-glis": ("meta-glis", 120), "policy": (Policy(rate=0.03, training=_SHORT), 400)}


def _interrupt(progress):
    if progress.runs > 40:
        raise KeyboardInterrupt


def write(folder):
    for name, (problem, method, runs) in STUDIES.items():
        sw.minimize(problem(), method=method, max_runs=runs, study=folder / f"{name}.db")
    with sw.Study(bowl(), path=folder / "pending.db") as study:
        for request in [study.ask() for _ in range(3)][:2]:
            study.tell(request, study.problem.simulate(request.x, request.inputs, None))
    for name, (method, runs) in TRAININGS.items():
        sw.train(sw.Family(draw_bowl), method, runs).save(folder / f"{name}.prior")
        if name != "meta-glis":
            with suppress(KeyboardInterrupt):
                sw.train(
                    sw.Family(draw_bowl), method, runs, checkpoint=folder / f"{name}.training", progress=_interrupt
                )
    sw.minimize(bowl(), prior=sw.load_prior(folder / "auto.prior"), max_runs=8, study=folder / "with-prior.db")
    command = [sys.executable, "-m", "simwise"]
    subprocess.run([*command, "run", "problem.toml", "--max-runs", "6"], cwd=folder / "throw", check=True)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
