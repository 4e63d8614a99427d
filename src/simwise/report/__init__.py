"""What happened in a study: one HTML page, or its plots one by one. Each takes a `Result` or a study file's path."""

from simwise.report.page import write_report
from simwise.report.plots import (
    plot_calls,
    plot_constraints,
    plot_contour,
    plot_correlations,
    plot_fit,
    plot_front,
    plot_importance,
    plot_outputs,
    plot_parameters,
    plot_predictions,
    plot_progress,
    plot_slices,
)

__all__ = [
    "plot_calls",
    "plot_constraints",
    "plot_contour",
    "plot_correlations",
    "plot_fit",
    "plot_front",
    "plot_importance",
    "plot_outputs",
    "plot_parameters",
    "plot_predictions",
    "plot_progress",
    "plot_slices",
    "write_report",
]
