"""The earlier path of `simwise.study.earlier`."""

from simwise.study.earlier import EarlierRun, as_run

__all__ = ["EarlierRun", "as_run"]
