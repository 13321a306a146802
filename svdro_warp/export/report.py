"""`report.png`: one trial at a glance."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from svdro_warp.experiment.referee import INTERRUPTED, REACHED, TIME_LIMIT
from svdro_warp.experiment.results.record import Record, Summary
from svdro_warp.export import style
from svdro_warp.export.top_view import draw_top_view
from svdro_warp.scene.describe import effects_of
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import TILT, limits_of

# The page, in inches. It is laid out by hand, because a layout engine draws everything twice.
_WIDTH = 12.0
_LEFT, _RIGHT = 0.8, 11.7
_MAIN_TOP, _MAIN_HEIGHT, _MAIN_END = 1.35, 4.3, 6.65
_ROW_HEIGHT = 2.35
_GUTTER = 0.6

_MAX_COLUMNS = 4
_MAX_PARAMETERS = 12
_MAX_PARTICLES = 32
_LABELLED_EVENTS = 4


def write_report(record: Record, path: str | Path) -> None:
    """Write the path from above, the errors over time and the particles against the truth, as a PNG."""
    assert record.scene.task is not None, "a trial always has a task"
    goals = record.scene.task.goals
    names = list(record.scene.uncertain)[:_MAX_PARAMETERS]
    rows = -(-len(names) // _MAX_COLUMNS)
    height = _MAIN_END + (0.3 + rows * _ROW_HEIGHT if rows else 0.0)
    with style.figure(path, size=(_WIDTH, height), layout=None) as figure:
        _write_heading(figure, record.summary, can_fail=bool(record.scene.task.failures))
        draw_top_view(_panel(figure, _LEFT, _MAIN_TOP, 5.2, _MAIN_HEIGHT), record, goals)
        _draw_errors(figure, record, goals)
        if names:
            _draw_beliefs(figure, record, names, columns=-(-len(names) // rows))


def _at(figure: Figure, left: float, top: float) -> tuple[float, float]:
    """Inches from the top left corner, as fractions of the figure."""
    return left / _WIDTH, 1 - top / figure.get_figheight()


def _panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    axes = figure.add_axes(
        (*_at(figure, left, top + height), width / _WIDTH, height / figure.get_figheight())
    )
    # Labels at given places spare matplotlib two more layouts of every tick.
    axes.xaxis.set_label_coords(0.5, -0.22 / height)
    axes.yaxis.set_label_coords(-0.5 / width, 0.5)
    axes.locator_params("x", nbins=6)
    axes.locator_params("y", nbins=6 if height > 3 else 5 if height > 1.2 else 3)
    return axes


def _write_heading(figure: Figure, summary: Summary, *, can_fail: bool) -> None:
    figure.text(*_at(figure, _LEFT, 0.5), style.shortened(summary.scene), size=17, weight="bold")
    color = style.GREEN if summary.success else style.RED
    figure.text(*_at(figure, _RIGHT, 0.5), _verdict(summary), size=13, weight="bold", color=color, ha="right")
    setting = f"{summary.method}  ·  seed {summary.seed}  ·  {summary.plant} plant"
    if summary.failure_chance is not None and can_fail:
        setting += f"  ·  estimated chance of failure {_chance(summary.failure_chance)}"
    figure.text(*_at(figure, _LEFT, 0.78), setting, size=10, color=style.MUTED)
    figures = (
        f"final error {100 * summary.position_error:.2f} cm, {np.degrees(summary.angle_error):.1f}°  ·  "
        f"planning {summary.plan_ms_median:.1f} ms (99th percentile {summary.plan_ms_p99:.1f} ms)"
    )
    figure.text(*_at(figure, _RIGHT, 0.78), figures, size=10, color=style.MUTED, ha="right")


def _chance(chance: float) -> str:
    """Two digits, since the chances that matter are well under 1%."""
    return "under 0.01%" if chance < 1e-4 else f"{float(f'{100 * chance:.2g}'):g}%"


def _verdict(summary: Summary) -> str:
    if summary.outcome == REACHED:
        return f"Reached in {summary.time_to_goal:.2f} s"
    if summary.success:
        return f"{summary.goals_reached} of {summary.goals_attempted} goals in {summary.duration:g} s"
    causes = {TIME_LIMIT: "Out of time", INTERRUPTED: "Interrupted"}
    cause = causes.get(summary.outcome, f"Failed: {style.shortened(summary.outcome)}")
    return f"{cause} at {summary.duration:g} s"


def _draw_errors(figure: Figure, record: Record, goals: tuple[Goal, ...]) -> None:
    trajectory = record.trajectory
    distances = [goal.tolerance.position for goal in goals]
    panels: list[tuple[str, float, np.ndarray, list[float]]] = [
        ("Distance to the goal (cm)", 100.0, trajectory.position_error, distances),
        *((f"{name} (degrees)", np.degrees(1.0), x, limits) for name, x, limits in _angles(record, goals)),
    ]
    assert record.scene.task is not None
    firsts = np.cumsum([0, *map(len, record.scene.task.stages)])[:-1]  # a stage's widest tolerance is drawn
    left, gap = 6.8, 0.6
    height = (_MAIN_HEIGHT + gap) / len(panels) - gap
    for row, (title, scale, error, tolerances) in enumerate(panels):
        axes = _panel(figure, left, _MAIN_TOP + row * (height + gap), _RIGHT - left, height)
        changes = np.union1d(np.flatnonzero(np.diff(trajectory.goal_index, prepend=-1)), [len(error) - 1])
        tolerance = scale * np.fmax.reduceat(tolerances, firsts)[trajectory.goal_index[changes]]
        axes.fill_between(
            trajectory.times[changes], tolerance, step="post", color=style.GREEN, alpha=0.2, lw=0
        )
        axes.plot(trajectory.times, scale * error, color=style.BLUE, linewidth=_line_width(record))
        axes.set_ylim(bottom=0)
        _finish_time_axes(axes, record, title, label_events=row == 0)
    axes.set_xlabel("time (s)")
    key: list = [Patch(color=style.GREEN, alpha=0.2, linewidth=0, label="within tolerance")]
    if len(trajectory.event_times):
        key.append(Line2D([], [], color=style.PURPLE, linewidth=0.8, label="event"))
    figure.legend(handles=key, loc="upper right", bbox_to_anchor=_at(figure, _RIGHT, 6.02), ncols=2)


def _angles(record: Record, goals: tuple[Goal, ...]) -> list[tuple[str, np.ndarray, list[float]]]:
    """The goals' angle, and the tilt that came nearest to a failure: name, values, limit under each goal."""
    assert record.scene.task is not None
    names, limits = zip(*map(_goal_angle, goals), strict=True)
    angles = [(" or ".join(dict.fromkeys(names)).capitalize(), record.trajectory.angle_error, list(limits))]
    states = record.trajectory.states
    rotations = rotation_matrix(states[..., 3:7])
    tilts = [
        (limit, limit.reached(record.scene.body_names, states, rotations))
        for failure in record.scene.task.failures.values()
        for limit in limits_of(failure)
        if limit.axis == TILT
    ]
    if not tilts:
        return angles
    limit, tilt = max(tilts, key=lambda each: each[1].max() / each[0].bound)
    tipping = (f"Tilt of {style.shortened(limit.body)}", tilt, [limit.bound] * len(goals))
    if np.isnan(limits).all():
        return [tipping]
    is_drawn = set(names) == {"tilt"} and all(goal.body == limit.body for goal in goals)
    return angles if is_drawn else [*angles, tipping]


def _goal_angle(goal: Goal) -> tuple[str, float]:
    if goal.orientation is not None:
        return "orientation error", goal.tolerance.orientation
    return ("tilt", goal.tolerance.tilt or np.nan) if goal.yaw is None else ("yaw error", goal.tolerance.yaw)


def _draw_beliefs(figure: Figure, record: Record, names: list[str], *, columns: int) -> None:
    known = not np.isnan(record.trajectory.true_parameters).all()  # a robot's truth is not
    title = "Particles against the truth" if known else "Particles"
    shown = f" (the first {len(names)} parameters)" if len(names) < len(record.scene.uncertain) else ""
    figure.text(*_at(figure, _LEFT, _MAIN_END + 0.1), title + shown, size=10, weight="bold")
    key = [
        Line2D([], [], color=style.BLUE, linewidth=1, label="particles"),
        Line2D([], [], color=style.INK, linestyle="--", label="truth"),
        Patch(color=style.FAINT, alpha=0.5, label="prior"),
    ]
    place = _at(figure, _RIGHT, _MAIN_END + 0.05)
    figure.legend(handles=key if known else key[::2], loc="center right", bbox_to_anchor=place, ncols=3)
    pitch = (_RIGHT - _LEFT + _GUTTER) / columns
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        top = _MAIN_END + 0.5 + row * _ROW_HEIGHT
        axes = _panel(figure, _LEFT + column * pitch, top, pitch - _GUTTER, _ROW_HEIGHT - 0.8)
        _draw_particles(axes, record, index, name)
        if index + columns >= len(names):
            axes.set_xlabel("time (s)")


def _draw_particles(axes: Axes, record: Record, index: int, name: str) -> None:
    trajectory, prior = record.trajectory, record.scene.uncertain[name]
    # The last plan holds until the end, which also gives a trial of one plan a line to draw.
    times = np.append(trajectory.plan_times, trajectory.times[-1])
    plans = np.minimum(np.arange(len(times)), len(times) - 2)
    particles = trajectory.particles[plans, :_MAX_PARTICLES, index]
    support = prior.uniform or prior.log_uniform
    if prior.normal:
        support = (prior.normal[0] - 2 * prior.normal[1], prior.normal[0] + 2 * prior.normal[1])
    if support:
        axes.axhspan(*support, color=style.FAINT, alpha=0.5, linewidth=0)
    axes.plot(times, particles, color=style.BLUE, linewidth=0.6 * _line_width(record), alpha=0.7)
    truth = trajectory.true_parameters[plans, index]
    axes.plot(times, truth, color=style.INK, linestyle="--", drawstyle="steps-post")
    if prior.log_uniform:
        style.use_log_scale(axes)
    _finish_time_axes(axes, record, style.parameter_label(name), size=9, weight="normal")


def _line_width(record: Record) -> float:
    return 1.6 if record.summary.duration < 60 else 0.7


def _finish_time_axes(
    axes: Axes, record: Record, title: str, *, label_events: bool = False, **font: object
) -> None:
    trajectory = record.trajectory
    axes.set_xlim(0, trajectory.times[-1] or 1.0)
    axes.set_title(title, font, y=1)  # a given y spares matplotlib a search for room
    across = axes.get_xaxis_transform()
    few = len(trajectory.event_times) <= _LABELLED_EVENTS
    axes.vlines(trajectory.event_times, 0, 1 if few else 0.06, style.PURPLE, transform=across, linewidth=0.8)
    if label_events and few:
        for line, time in enumerate(trajectory.event_times):
            side = "left" if time < 0.6 * trajectory.times[-1] else "right"
            effects = effects_of(record.scene.events[trajectory.event_index[line]])
            text = f" {textwrap.shorten(effects, 45, placeholder=' …')} "
            axes.text(time, 1 - 0.1 * line, text, transform=across, c=style.PURPLE, ha=side, va="top", size=8)
