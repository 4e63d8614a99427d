"""Taking up what a study file holds."""

import warnings
from dataclasses import asdict

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Run
from simwise.methods.protocol import Recommendation
from simwise.study import identity
from simwise.study.book import Book
from simwise.study.ledger import Budget, Ledger
from simwise.study.search import Search
from simwise.study.storage import database
from simwise.study.storage.store import no_garbage_collection
from simwise.study.storage.writer import Writer
from simwise.types import State


@no_garbage_collection()
def open_book(problem: Problem, seed: int, budget: Budget, writer: Writer | None) -> Book:
    """Nothing is written until the file has been found sound and to belong to this problem."""
    if writer is None:
        return Book(problem, seed, Ledger(problem, budget), None, [])
    store, described = writer.store, identity.describe(problem, seed)
    with store.reading():
        stored = store.get("problem")
        if stored is None and store.db.execute("SELECT 1 FROM runs").fetchone():
            raise database.damaged(store.path, "it has runs but no problem")
        runs = [] if stored is None else store.runs(*identity.frame(stored))
        seconds = float(store.get("standing", {}).get("seconds", 0.0)) if runs else 0.0
        if runs and not identity.is_sound(stored, described):
            raise database.damaged(store.path, "its description of the problem is not valid")
    if runs:
        described |= identity.check_unchanged(store.name, stored, problem, seed, runs)
    writer.stage("problem", described)
    writer.stage("budget", asdict(budget))
    if runs and identity.domain_changed(stored, described):
        with writer.transaction():
            writer.drop_snapshot()  # the method's end, and its region, were found under other constraints
    book = Book(problem, seed, Ledger(problem, budget, seconds), writer, runs)
    book.edited_before = described["edited_before"]
    return book


def resume_search(search: Search, book: Book, writer: Writer) -> None:
    """The runs are the truth. A snapshot that cannot be restored costs only the method's exact place."""
    runs: list[Run] = [*book.finished, *book.pending.values()]
    try:
        snapshot = writer.store.snapshot() if runs else None
        search.resume(runs, snapshot, book.evidence.deterministic)
        if snapshot is not None and not search.wrote(snapshot):
            search.inherited = _earlier_answer(search.context.problem, writer.store.get("standing", {}))
    except Exception as error:
        search.restart(runs, None, book.evidence.deterministic)
        warnings.warn(
            f"The method's saved state in {writer.store.name} cannot be restored ({error}). It restarts from the runs.",
            stacklevel=5,
        )


def _earlier_answer(problem: Problem, standing: State) -> tuple[str, Recommendation] | None:
    """A method that cannot afford a run would otherwise replace a confirmed design with one that nothing confirms."""
    if standing.get("value") is None:
        return None
    u = problem.space.from_values(np.array(standing["values"], dtype=float))
    return str(standing["method"]), Recommendation(u, problem.sign * standing["value"], bool(standing["feasible"]))
