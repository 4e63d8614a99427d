"""The conclusion of each job, and its findings back from a study file. Their packages load on demand."""

import importlib

from simwise.core.problem import Job, Problem
from simwise.core.result import Findings
from simwise.core.space import Space
from simwise.study.book import Book
from simwise.study.conclusion import Conclusion
from simwise.study.confirmation import Confirmation
from simwise.study.search import Search
from simwise.types import State

_PACKAGES = {Job.FIT: "simwise.study.fit", Job.FRONT: "simwise.study.front"}
"""Each has `conclude(problem, search, book) -> Conclusion` and `restore(state, space) -> Findings`."""


def conclusion_of(problem: Problem, search: Search, book: Book) -> Conclusion:
    start = Confirmation if problem.job is Job.DESIGN else importlib.import_module(_PACKAGES[problem.job]).conclude
    return start(problem, search, book)


def restore_findings(job: Job, state: State, space: Space) -> Findings:
    findings: Findings = importlib.import_module(_PACKAGES[job]).restore(state, space)
    return findings
