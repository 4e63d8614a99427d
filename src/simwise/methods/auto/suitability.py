"""Which descent a problem gets."""

from simwise.methods.auto import tuning
from simwise.methods.protocol import Context


def may_be_exact(context: Context) -> bool:
    """A simulator is taken to be exact until a run shows noise, unless it has random inputs."""
    problem = context.problem
    if context.deterministic is not None:
        return context.deterministic
    latest = next((run for run in reversed(context.runs) if run.ok), None)
    if problem.rows_are_random and problem.inputs is not None:
        return False
    # Whole numbers that all agree may be counts of a rare event.
    rare = (
        latest is not None and problem.rows_are_random and latest.samples > 1 and float(latest.objective).is_integer()
    )
    return latest is None or not (latest.error > 0 or rare)


def suits_exact_descent(context: Context) -> bool:
    """It probes every direction before its first step, which is too slow for many parameters or few runs."""
    space, runs = context.problem.space, len(context.runs)
    if not space.continuous.all() or not may_be_exact(context):
        return False
    affordable = context.spent * (space.dim + 1) <= tuning.OPENING_SHARE * runs
    return runs > 2 * space.dim or (space.dim <= tuning.MOST_PROBED and (affordable or not context.spent))
