"""One experiment a module, each with a one-line docstring and `run(bench) -> dict`."""
