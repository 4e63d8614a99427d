"""What docs/architecture.md promises about imports, beyond the contracts of import-linter."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import grimp

import simwise

A_DESIGN_AND_A_FIT = """
import sys
import numpy as np
import simwise as sw

design = sw.minimize(lambda x: (x[0] - 0.3) ** 2, [0.9], [(0, 1)], max_runs=30)
times = np.arange(5.0)
fit = sw.minimize(sw.Calibration(lambda x: x[0] * times, 2 * times, [1], [(0, 5)], sigma=0.1), max_runs=30)
print(round(design.x[0], 2), round(fit.x[0], 2), *sys.modules)
"""


def test_no_modules_import_each_other():
    """import-linter compares siblings, so it misses a cycle through the `__init__.py` of their package."""
    graph = grimp.build_graph("simwise", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("simwise.errors") < order.index("simwise.cli")


def test_no_module_imports_a_private_name():
    source = Path(simwise.__file__).parent
    private = []
    for path in source.rglob("*.py"):
        package = ".".join(path.parent.relative_to(source.parent).parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("simwise"):
                # A private module belongs to the whole of its package.
                names = [f"{node.module}.{alias.name}".removeprefix(f"{package}._") for alias in node.names]
                private += [(path.name, name) for name in names if "._" in name and not name.endswith("__")]
    assert private == []


def test_a_design_and_a_fit_load_no_large_package(tmp_path):
    done = subprocess.run([sys.executable, "-c", A_DESIGN_AND_A_FIT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    design, fit, *modules = done.stdout.split()
    assert (design, fit) == ("0.3", "2.0")
    assert not {"geant4_pybind", "jax", "matplotlib", "pandas", "sionna", "torch"} & set(modules)
