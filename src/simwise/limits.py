"""Every stated limit on size. Past one, simwise refuses at once; docs/limits.md lists them for users."""

from simwise.errors import ProblemError

MOST_PARAMETERS = 5_000
"""Parameters of a problem, where a choice counts once for each of its options."""
MOST_OPTIONS = 2_000
"""Options of one choice."""
MOST_KNOWN_CONSTRAINTS = 5_000
"""Numbers that all the known constraints return together."""
MOST_SAMPLES = 10**7
"""Samples in one run."""
FEWEST_REWEIGHTED = 12
"""Samples that a run needs at least, to be reweighted."""
MOST_OUTPUTS = 2 * 10**7
"""Numbers that one run returns: samples times columns."""
MOST_INPUTS = 5 * 10**7
"""Numbers that one run receives: samples times columns."""
MOST_TEXT_BYTES = 200 * 10**6
"""A table, JSON file or log; a workbook also when unpacked."""
MOST_CELLS = 10**7
"""Cells of a table in text or in a workbook."""
MOST_COLUMNS = 100_000
"""Columns of such a table."""
MOST_JSON_VALUES = 10**7
"""Values and keys in a program's JSON output."""
MOST_JSON_BRACKETS = 3 * 10**6
"""Lists and objects in it."""
MOST_MATCHED_NUMBERS = 3 * 10**6
"""Numbers that a pattern picks out of a log."""
MOST_TEMPLATE_BYTES = 20 * 10**6
"""A template of a program's input file."""
MOST_WATCHED_FILES = 10_000
"""Files that a simulator reads and that are compared on resuming. Further ones are not compared."""
MOST_HASHED_BYTES = 200 * 10**6
"""Their bytes. Further files are compared by size and time stamp."""
MOST_NPY_BYTES = 2 * 10**9
"""A NumPy array file."""
MOST_IMPORTED_RUNS = 100_000
"""Rows of a table of earlier evaluations."""


def check_size(what: str, count: float, most: int, remedy: str) -> None:
    """Refuse more than `most` of `what`, which is a plural such as "options in a choice"."""
    if count > most:
        raise ProblemError(f"There are {count:,.0f} {what}, and simwise takes at most {most:,}. {remedy}")
