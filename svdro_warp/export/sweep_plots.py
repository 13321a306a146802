"""A sweep's methods side by side: success, time to goal and final error."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.tables import wilson_interval
from svdro_warp.export import style

_SMALLEST_ERROR = 1e-3  # cm; a logarithmic axis has no place for zero


def write_sweep_plots(summaries: Sequence[Summary], directory: str | Path) -> list[Path]:
    """Write `success.png`, `time_to_goal.png` and `final_error.png`, and return their paths."""
    if not summaries:
        raise ValueError("There are no trials to plot.")
    methods = list(dict.fromkeys(summary.method for summary in summaries))
    groups = [[summary for summary in summaries if summary.method == method] for method in methods]
    plots = {"success": _draw_success, "time_to_goal": _draw_times, "final_error": _draw_errors}
    paths = [Path(directory, f"{name}.png") for name in plots]
    for path, draw in zip(paths, plots.values(), strict=True):
        with style.figure(path, size=(max(5.0, 1.0 + 1.1 * len(methods)), 3.8)) as figure:
            axes = figure.add_subplot()
            caption = draw(axes, groups)
            axes.set_title(
                f"{style.shortened(summaries[0].scene)}, on the {summaries[0].plant} plant", pad=10
            )
            axes.set_xticks(range(len(methods)), methods, color=style.INK, size=9)
            axes.set_xlim(-0.6, len(methods) - 0.4)
            axes.set_xlabel(caption, size=8, labelpad=8)
            axes.grid(visible=False, axis="x")
    return paths


def _color(column: int) -> str:
    return style.SERIES[column % len(style.SERIES)]


def _draw_success(axes: Axes, groups: list[list[Summary]]) -> str:
    for column, trials in enumerate(groups):
        successes = sum(trial.success for trial in trials)
        low, high = 100 * np.array(wilson_interval(successes, len(trials)))
        axes.bar(column, 100 * successes / len(trials), 0.6, color=_color(column), alpha=0.85)
        axes.plot([column, column], [low, high], color=style.INK, linewidth=1.1, marker="_", markersize=8)
        axes.text(column, high + 2, f"{successes}/{len(trials)}", ha="center", va="bottom")
    axes.set(ylabel="success (%)", ylim=(0, 110), yticks=range(0, 101, 25))
    return "Whiskers are 95% Wilson intervals."


def _draw_times(axes: Axes, groups: list[list[Summary]]) -> str:
    for column, trials in enumerate(groups):
        times = np.array([trial.time_to_goal for trial in trials if trial.time_to_goal is not None])
        if len(times):
            _draw_strip(axes, column, times, np.ones(len(times), dtype=bool))
        else:
            axes.text(
                column, 0.04, "none", transform=axes.get_xaxis_transform(), ha="center", color=style.MUTED
            )
    longest = max(trial.time_to_goal or 0.0 for trials in groups for trial in trials)
    axes.set_ylim(0, 1.05 * longest or 1.0)
    axes.set_ylabel("time to goal (s)")
    return "A dot is a successful trial, and a bar the median."


def _draw_errors(axes: Axes, groups: list[list[Summary]]) -> str:
    for column, trials in enumerate(groups):
        errors = np.maximum([100 * trial.position_error for trial in trials], _SMALLEST_ERROR)
        _draw_strip(axes, column, errors, np.array([trial.success for trial in trials]))
    style.use_log_scale(axes)
    axes.set_ylabel("final distance to the goal (cm)")
    return "A dot is a success, a cross a failure, and a bar the median."


def _draw_strip(axes: Axes, column: int, values: np.ndarray, succeeded: np.ndarray) -> None:
    """Every trial, spread sideways in order, behind the median."""
    x = column + np.linspace(-0.22, 0.22, len(values) + 2)[1:-1]
    for marker, chosen in (("o", succeeded), ("x", ~succeeded)):
        axes.plot(x[chosen], values[chosen], marker, color=_color(column), markersize=4, alpha=0.7)
    median = np.median(values)
    axes.plot([column - 0.28, column + 0.28], [median, median], color=style.INK)
    axes.text(column + 0.31, median, f"{median:.3g}", va="center", size=8)
