"""The errors that simwise raises on purpose. Each message names the cause and the remedy."""


class SimwiseError(Exception):
    """Base of every error that is about the user's input or files rather than a defect in simwise."""


class ProblemError(SimwiseError, ValueError):
    """A problem, setting or input file is not valid."""


class OutputError(SimwiseError, ValueError):
    """What a simulator returned cannot be used."""


class SimulationError(SimwiseError, RuntimeError):
    """No run of the simulator has succeeded."""


class StudyError(SimwiseError, RuntimeError):
    """A study cannot be opened, written or continued."""


class MissingDependencyError(SimwiseError, ImportError):
    """An optional package or system library is not installed."""
