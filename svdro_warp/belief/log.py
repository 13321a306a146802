"""Logs of times, poses and controls, as CSV. docs/identify.md describes the columns."""

import csv
import difflib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from svdro_warp.belief.spreadsheet import LogError, Table, read_table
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
        control_times: (changes,). Each row of `controls` holds from its time until the next.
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
    """Write a row for each time at which something was measured or applied. The arrays are those of `Log`."""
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


def read_log(path: str | Path, scene: Scene) -> Log:
    """Read a log of `scene`, or raise `LogError`."""
    units = {TIME: "s", **_control_units(scene)}
    for body in scene.body_names:
        units |= {f"{body}.{key}": unit for key, unit in zip(STATE_COLUMNS, STATE_UNITS, strict=True)}
        units[f"{body}.yaw"] = "rad"
    table = read_table(Path(path), units, key=TIME)
    _require(table, [f"{body.name}.{axis}" for body in scene.bodies for axis in "xy" if axis in body.free])
    _require(table, list(_control_units(scene)))
    clock = _clock(table)
    states = np.stack([_states(table, body) for body in scene.bodies], axis=1)
    measured = np.isfinite(states).any(axis=(1, 2))
    times = clock[measured]
    _check_times(table, times, np.flatnonzero(measured))
    controls = np.reshape([_held(table, name) for name in _control_units(scene)], (-1, len(clock))).T
    return Log(
        table.path, times - times[0], states[measured], clock - times[0], controls, tuple(table.ignored)
    )


def _control_units(scene: Scene) -> dict[str, str]:
    """The column of the control `left.x` is `left.force_x`, since `left.x` is a position."""
    units = {}
    for body in scene.bodies:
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
            cure = (
                f"Should {near[0]!r} be renamed to it?" if near else "Add it, or use the scene of this log."
            )
            raise LogError(f"{table.path}:{table.header_line}: column {name}: is missing. {cure}")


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
        states[:, index] = table.columns.get(f"{body.name}.{key}", np.nan)
    quaternion = [f"{body.name}.{key}" for key in STATE_COLUMNS[3:7]]
    if any(name in table.columns for name in quaternion):
        _require(table, quaternion)
        lengths = np.linalg.norm(states[:, 3:7], axis=1)
        for row in np.flatnonzero(np.abs(lengths - 1) > 0.05):
            message = (
                f"the quaternion's length is {lengths[row]:.3g}, not 1. Leave a lost frame's cells empty."
            )
            raise table.error(row, quaternion[-1], message)
    elif (name := f"{body.name}.yaw") in table.columns:
        yaw = table.columns[name]
        given = np.flatnonzero(np.isfinite(yaw))
        for row in given[1:][np.abs(np.diff(yaw[given])) > 2.5 * np.pi]:
            raise table.error(row, name, "jumps by more than a turn. Give it in radians.")
        states[:, 3:7] = _at_yaw(body, yaw)
    return states


def _at_yaw(body: Body, yaw: np.ndarray) -> np.ndarray:
    """The body's initial orientation, turned about the vertical until its x axis has that heading."""
    x, y, z, w = body.orientation
    half = (yaw - np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))[:, None] / 2
    return np.cos(half) * [x, y, z, w] + np.sin(half) * [-y, x, w, -z]


def _held(table: Table, name: str) -> np.ndarray:
    """The column, with each empty cell repeating the one above."""
    column = np.concatenate([[0.0], table.columns[name]])
    if np.isnan(column[1:]).all():
        raise table.error(0, name, "is empty in every row. Log the controls, or write 0 in the first row.")
    return column[np.maximum.accumulate(np.arange(len(column)) * np.isfinite(column))][1:]
