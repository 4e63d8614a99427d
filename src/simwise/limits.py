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
MOST_OUTPUTS = 2 * 10**7
"""Numbers that one run returns: samples times columns."""
MOST_TEXT_BYTES = 200 * 10**6
"""A table, JSON file or log; a workbook also when unpacked."""
MOST_CELLS = 10**7
"""Cells of a table in text or in a workbook."""
MOST_COLUMNS = 100_000
"""Columns of such a table."""
MOST_NPY_BYTES = 2 * 10**9
"""A NumPy array file."""
MOST_IMPORTED_RUNS = 100_000
"""Rows of a table of earlier evaluations."""


def check_size(what: str, count: float, most: int, remedy: str) -> None:
    """Refuse more than `most` of `what`, which is a plural such as "options in a choice"."""
    if count > most:
        raise ProblemError(f"There are {count:,.0f} {what}, and simwise takes at most {most:,}. {remedy}")
