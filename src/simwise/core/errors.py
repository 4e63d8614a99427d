"""The errors under the path that release 0.1.0 printed in its tracebacks, from which programs may import them."""

from simwise.errors import MissingDependencyError, OutputError, ProblemError, SimulationError, SimwiseError, StudyError

__all__ = ["MissingDependencyError", "OutputError", "ProblemError", "SimulationError", "SimwiseError", "StudyError"]
