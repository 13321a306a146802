"""Logs of times, poses and controls, as CSV. docs/identify.md describes the columns."""

import csv
import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from svdro_warp.estimation.plausibility import Plausibility
from svdro_warp.identification.spreadsheet import LogError, Table, read_table
from svdro_warp.identification.topics import holds_topics, read_topics
from svdro_warp.scene.geometry.rotations import rotation_matrix, turned, yaw_of
from svdro_warp.scene.model import AXES, STATE_SIZE, Body, Scene

TIME = "time"
STATE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw", "vx", "vy", "vz", "wx", "wy", "wz")
STATE_UNITS = ("m",) * 3 + ("",) * 4 + ("m/s",) * 3 + ("rad/s",) * 3
LONGEST_INTERVAL = 0.9  # s, the usual time between measurements; any longer suggests milliseconds
LONGEST_LOG = 600.0  # s


@dataclass(frozen=True)
class Log:
    """What was measured and what was applied, on one clock that starts at the first measurement.

    Attributes:
        times: (frames,) in s, increasing.
        measurements: (frames, bodies, 13), with NaN where nothing was measured.
        control_times: (changes,). A force holds from its time until the next, and a driven body's velocity is
            linear between them.
        controls: (changes, controls), zero until the first that the file gives.
        ignored: the file's other columns.
    """

    path: Path
    times: np.ndarray
    measurements: np.ndarray
    control_times: np.ndarray
    controls: np.ndarray
    ignored: tuple[str, ...] = ()


def write_log(
    path: str | Path,
    scene: Scene,
    times: np.ndarray,
    measurements: np.ndarray,
    control_times: np.ndarray,
    controls: np.ndarray,
) -> None:
    """Write a row for each time at which something was measured or applied.

    The arrays are those of `Log`, but `controls` are as a plant takes them: a driven body reaches its
    velocity one `scene.dt` after the control's time.
    """
    driven = np.array([bool(body.drive) for body in scene.bodies for _ in body.controls], dtype=bool)
    if driven.any():
        ends = np.asarray(control_times) + scene.dt
        ramps = np.vstack([np.zeros_like(controls[:1]), controls])
        controls = np.where(driven, ramps, np.vstack([controls, np.full_like(controls[:1], np.nan)]))
        control_times = np.append(control_times[0], ends)
    stamps = np.round(np.concatenate([times, control_times]), 9)
    clock, rows = np.unique(stamps, return_inverse=True)
    state_columns = [f"{body}.{key}" for body in scene.body_names for key in STATE_COLUMNS]
    cells = np.full((len(clock), len(state_columns) + len(scene.control_names)), np.nan)
    cells[rows[: len(times)], : len(state_columns)] = np.reshape(
        measurements, (len(times), len(state_columns))
    )
    cells[rows[len(times) :], len(state_columns) :] = controls
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        # The prefix keeps a spreadsheet from taking a body's name for a formula.
        writer.writerow([TIME, *map(_as_text, [*state_columns, *_control_units(scene)])])
        for time, row in zip(clock.tolist(), cells.tolist(), strict=True):
            writer.writerow([time, *("" if value != value else f"{value:.8g}" for value in row)])


def read_log(path: str | Path | Sequence[str | Path], scene: Scene) -> Log:
    """Read a log of `scene`, or raise `LogError`: a CSV file, a ROS bag, or a file for each topic."""
    paths = [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]
    units = {TIME: "s", **_control_units(scene)}
    for owner in scene.body_names:
        units |= {f"{owner}.{key}": unit for key, unit in zip(STATE_COLUMNS, STATE_UNITS, strict=True)}
        units[f"{owner}.yaw"] = "rad"
    units |= {f"{body.name}.set_{axis}": "m" for body in scene.driven for axis in AXES[:3]}
    of_topics = len(paths) > 1 or holds_topics(paths[0])
    table = read_topics(paths, scene) if of_topics else read_table(paths[0], units, key=TIME)
    for body in scene.bodies:
        _require_motion(table, body)
    _require(table, [name for name, unit in _control_units(scene).items() if unit != "m/s"])
    clock = _clock(table)
    states = np.stack([_states(table, body) for body in scene.bodies], axis=1)
    measured = np.isfinite(states).any(axis=(1, 2))
    times = clock[measured]
    _check_times(table, times, np.flatnonzero(measured))
    _check_units(table, scene, states)
    columns = [
        _set_velocities(table, name) if unit == "m/s" else _held(table, name)
        for name, unit in _control_units(scene).items()
    ]
    controls = np.reshape(columns, (-1, len(clock))).T
    # Without the last bits, which differ between formats, the same run gives the same posterior.
    arrays = times - times[0], states[measured], clock - times[0], controls
    times, states, clock, controls = (array.round(10) for array in arrays)
    return Log(table.path, times, states, clock, controls, tuple(table.ignored))


def _control_units(scene: Scene) -> dict[str, str]:
    """The column of the control `left.x` is `left.force_x`, since `left.x` is a position."""
    units: dict[str, str] = {}
    for body in scene.bodies:
        units |= {f"{body.name}.set_v{axis}": "m/s" for axis in body.free if body.drive}
        for axis, _ in body.force_limit:
            kind, unit = ("force", "N") if axis in AXES[:3] else ("torque", "N m")
            units[f"{body.name}.{kind}_{axis}"] = unit
    return units


def _as_text(name: str) -> str:
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _require(table: Table, names: list[str]) -> None:
    for name in names:
        if name not in table.columns:
            near = difflib.get_close_matches(name, table.ignored, n=1)
            cure = f"Should {near[0]!r} be renamed to it?" if near else "Add it, or use this log's scene."
            raise LogError(f"{table.path}:{table.header_line}: column {name}: is missing. {cure}")


def _require_motion(table: Table, body: Body) -> None:
    """A driven body needs its poses or its set points along every free axis, and any other its x and y."""
    for axis in body.free if body.drive else [axis for axis in "xy" if axis in body.free]:
        pose, others = (axis, [f"set_{axis}"]) if axis in AXES[:3] else ("qx", [f"set_v{axis}", axis])
        if not (body.drive and any(f"{body.name}.{key}" in table.columns for key in others)):
            _require(table, [f"{body.name}.{pose}"])


def _check_units(table: Table, scene: Scene, states: np.ndarray) -> None:
    """Refuse a body whose usual position is one that the scene rules out, as in other units."""
    plausibility = Plausibility(scene)
    for index, body in enumerate(scene.bodies):
        rows = np.flatnonzero(np.isfinite(states[:, index, :3]).any(axis=1))
        faults = [plausibility.unit_fault(index, states[k, index, :3]) for k in rows[:: len(rows) // 9 + 1]]
        if faults and all(faults):
            raise table.error(rows[0], f"{body.name}.x", f"{body.name} {faults[0]}")


def _clock(table: Table) -> np.ndarray:
    clock = table.columns[TIME]
    for row in np.flatnonzero(np.isnan(clock)):
        raise table.error(row, TIME, "is empty. Give every row its time, in seconds.")
    for row in np.flatnonzero(np.diff(clock) < 0):
        raise table.error(row + 1, TIME, f"goes back from {clock[row]:.12g}. Sort the rows by time.")
    return clock


def _check_times(table: Table, times: np.ndarray, rows: np.ndarray) -> None:
    distinct = np.unique(times)
    if len(distinct) < 3:
        raise LogError(f"{table.path}: has measurements at {len(distinct)} times. Record at least 3.")
    intervals = np.diff(times)
    usual = np.median(np.diff(distinct))
    if usual > LONGEST_INTERVAL:
        message = f"measurements are {usual:g} s apart. Give times in seconds, and measure at 10 Hz or more."
        raise table.error(rows[1], TIME, message)
    for row in rows[times - times[0] > LONGEST_LOG]:
        raise table.error(row, TIME, f"is over {LONGEST_LOG:g} s from the start. Keep the part that moves.")
    for name, column in table.columns.items():
        clashes = (intervals == 0) & (np.abs(np.diff(column[rows])) > 0)
        for row in rows[1:][clashes]:
            raise table.error(row, name, "has two values at one time. Save the times with more decimals.")


def _states(table: Table, body: Body) -> np.ndarray:
    states = np.full((len(table.lines), STATE_SIZE), np.nan)
    for index, key in enumerate(STATE_COLUMNS):
        set_point = table.columns.get(f"{body.name}.set_{key}", np.nan)  # stands in for a pose
        states[:, index] = table.columns.get(f"{body.name}.{key}", set_point)
    quaternion = [f"{body.name}.{key}" for key in STATE_COLUMNS[3:7]]
    if any(name in table.columns for name in quaternion):
        _require(table, quaternion)
        lengths = np.linalg.norm(states[:, 3:7], axis=1)
        for row in np.flatnonzero(np.abs(lengths - 1) > 0.05):
            cure = "Leave a lost frame's cells empty."
            raise table.error(row, quaternion[-1], f"the quaternion's length is {lengths[row]:.3g}. {cure}")
    elif (name := f"{body.name}.yaw") in table.columns:
        yaw = table.columns[name]
        given = np.flatnonzero(np.isfinite(yaw))
        for row in given[1:][np.abs(np.diff(yaw[given])) > 2.5 * np.pi]:
            raise table.error(row, name, "jumps by more than a turn. Give it in radians.")
        turns = np.outer(yaw - yaw_of(rotation_matrix(body.orientation)), [0, 0, 1])
        states[:, 3:7] = turned(np.array(body.orientation), turns)
    return states


def _held(table: Table, name: str) -> np.ndarray:
    """The column, with each empty cell repeating the one above."""
    column = np.concatenate([[0.0], table.columns[name]])
    if np.isnan(column[1:]).all():
        raise table.error(0, name, "is empty in every row. Log the controls, or write 0 in the first row.")
    return column[np.maximum.accumulate(np.arange(len(column)) * np.isfinite(column))][1:]


def _set_velocities(table: Table, name: str) -> np.ndarray:
    """A driven body's commanded velocity at every row: as logged, from its set points, or else zero."""
    clock = table.columns[TIME]
    for column in (name, ".set_".join(name.rsplit(".set_v", 1))):
        values = table.columns.get(column, np.full(len(clock), np.nan))
        times, firsts = np.unique(clock[np.isfinite(values)], return_index=True)
        values = values[np.isfinite(values)][firsts]
        if len(times) > 1 and column == name:
            return np.interp(clock, times, values, left=0.0, right=0.0)
        if len(times) > 1:
            return np.nan_to_num(CubicSpline(times, values, extrapolate=False)(clock, 1))
    return np.zeros(len(clock))
