import numpy as np
import pytest

import simwise as sw
from simwise.core.run import Proposal
from simwise.methods.protocol import Feature, Recommendation, Settings
from simwise.study.earlier import EarlierRun


class _Scatter:
    def __init__(self, context):
        self.context = context

    def propose(self, slots):
        problem, count = self.context.problem, len(self.context.runs) + len(self.context.pending)
        cheap = 0 if problem.fidelities and count % 4 == 0 else None
        tag = f"z1=0.1,0.2 probe step={count // 10 * 3}"
        return [Proposal(self.context.rng.random(problem.space.dim), fidelity=cheap, tag=tag)]

    def observe(self, runs):
        pass

    def recommend(self):
        true = [run for run in self.context.runs if run.ok and run.fidelity is None and (run.constraints <= 0).all()]
        return Recommendation(min(true, key=lambda run: run.objective).u if true else self.context.problem.space.start)

    def snapshot(self):
        return {}

    def restore(self, state):
        pass


class Scatter(Settings):
    """Uniform designs, so that importances have a closed form. It uses the cheap fidelity and counts steps."""

    name = "scatter"
    features = frozenset(Feature)

    def start(self, context):
        return _Scatter(context)


@pytest.fixture(scope="session")
def scatter():
    return Scatter()


@pytest.fixture(scope="session")
def markup():
    return "</pre><script>document.title='x'</script><img id=\"planted\" src=x> $\\frac{$ &amp; {{ 7*7 }} 磁場"


@pytest.fixture(scope="session")
def crowded(tmp_path_factory, markup, scatter):
    """A study that is still open, with every kind of run and parameter, and markup wherever a user's text goes."""

    def simulate(x, inputs, rng):
        centre = x[markup] + abs(np.log10(x["rate"]) + 5) / 4 + (x["metal"] == "Fe")
        return np.c_[centre + 0.1 * rng.normal(size=len(inputs)), np.where(rng.random(len(inputs)) < 0.2, np.nan, 1)]

    parameters = {markup: sw.Real(0, 1), "rate": sw.Real(1e-9, 1e-3, log=True), "metal": sw.Choice(["Fe", markup])}
    problem = sw.Problem(
        simulate,
        parameters=parameters,
        loss=lambda outputs, _: outputs[:, 0],
        samples=30,
        constraints=[lambda outputs, _: outputs[:, 0] - 2],
        fidelities=[sw.Fidelity(simulate, 0.25)],
    )
    path = tmp_path_factory.mktemp("report") / "crowded.db"
    with sw.Study(problem, scatter, path=path) as study:
        outside = {markup: 1.2, "rate": 1e-4, "metal": "Fe"}
        study.engine.add_earlier([EarlierRun(outside, 2.45, constraints=[0.45]), EarlierRun(outside, message="lost")])
        for index in range(43):
            request = study.ask(confirm=index >= 40)
            if index in (5, 17):
                study.fail(request, f"{markup}\x1b[31m at step {index} " + "long" * 2000)
            else:
                study.tell(request, simulate(request.x, request.inputs, np.random.default_rng(request.seed)))
        study.ask(confirm=True)
        yield path, study.result()
