"""Find the experiments, and run one."""

import ast
import importlib
from contextlib import closing
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from simwise.bench.harness import Bench
from simwise.checks import unknown_name
from simwise.errors import MissingDependencyError

_FOLDER = Path(__file__).parent / "experiments"


def experiments() -> dict[str, str]:
    """Each experiment's name and one-line description. It reads the sources, since importing some takes seconds."""
    found = {}
    for path in sorted(_FOLDER.glob("[!_]*.py")):
        description = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""
        found[path.stem.replace("_", "-")] = description.partition("\n")[0]
    return found


def run_experiment(name: str, **options: Any) -> tuple[dict[str, Any], Bench]:
    """Run it with these options of `Bench`, and write its summary. Raises `OutOfTime` at the time limit."""
    module = name.replace("-", "_")
    if not module.isidentifier() or module.startswith("_") or not (_FOLDER / f"{module}.py").exists():
        raise unknown_name("experiment", name, experiments())
    bench = Bench(module.replace("_", "-"), **options)
    try:
        with closing(bench), threadpool_limits(1):  # CPU seconds are comparable only on one thread
            summary = importlib.import_module(f"simwise.bench.experiments.{module}").run(bench)
    except ModuleNotFoundError as error:
        if (error.name or "simwise").startswith("simwise"):
            raise
        raise MissingDependencyError(
            f"This experiment needs {error.name}. In simwise's checkout, run: pip install '.[bench]'"
        ) from error
    bench.check_filters()
    bench.write_summary(summary)
    return summary, bench
