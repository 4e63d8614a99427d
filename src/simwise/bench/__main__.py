"""`python -m simwise.bench <name>`."""

import argparse
import sys

from simwise.bench.discovery import experiments, run_experiment
from simwise.bench.harness import SIZES, OutOfTime
from simwise.errors import SimwiseError

parser = argparse.ArgumentParser(prog="python -m simwise.bench")
parser.add_argument("name", nargs="?")
parser.add_argument("--size", choices=SIZES, default="full")
parser.add_argument("--cache", default=".bench")
parser.add_argument("--output")
parser.add_argument("--time-limit", type=float)
parser.add_argument("--only", action="append", default=[])
parser.add_argument("--redo", action="append", default=[])
parser.add_argument("--processes", type=int, default=1)

if __name__ == "__main__":
    options = vars(parser.parse_args())
    if options["name"] is None:
        print("\n".join(f"{name:24}{text}" for name, text in experiments().items()))
        sys.exit()
    try:
        _, bench = run_experiment(**options, log=lambda line: print(line, file=sys.stderr))
    except OutOfTime as stop:
        print(f"{stop} Run it again, without --redo, to go on.", file=sys.stderr)
        sys.exit(75)
    except SimwiseError as error:
        sys.exit(str(error))
    for path in bench.written:
        print(path.read_text() if path.suffix == ".md" else f"Wrote {path}")
