import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"

# The example's own last line runs a short study. Then one fresh run at its start meets one at a design that is
# better on physical grounds.
CHECK = """
import runpy, sys
import numpy as np
script, better = sys.argv[1], eval(sys.argv[2])
sys.argv = [script, "3"]
problem = runpy.run_path(script, run_name="__main__")["problem"]
rng = np.random.default_rng(0)
inputs = problem.draw_inputs(rng, problem.max_samples)
designs = problem.space.decode(problem.space.start), better
print(*(problem.objective(problem.signed_losses(problem.simulate(x, inputs, rng), inputs)) for x in designs))
"""


@pytest.mark.parametrize(
    ("script", "better", "gain"),
    [
        ("antenna/place.py", {"x": 6, "y": 4, "z": 2.6}, 2),
        ("muon_shield/design.py", {"half_width": 0.25, "length": 10}, 0.1),
    ],
)
@pytest.mark.heavy
def test_the_example_runs_and_tells_a_better_design(tmp_path, script, better, gain):
    command = [sys.executable, "-c", CHECK, EXAMPLES / script, repr(better)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "3 runs" in done.stdout
    start, improved = map(float, done.stdout.splitlines()[-1].split())
    assert improved < start - gain
