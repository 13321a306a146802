"""Says when a body's measurements keep contradicting the scene, and what the likely cause is."""

import math
import warnings

import numpy as np

from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import AXES, Body, Scene

IN_A_ROW = 3  # frames; fewer are a tracker's slip
EVERY = 8  # while all is well, one frame in so many is looked at
ROOM = 10.0  # times the size of the scene, within which a free body may be anywhere
OFF_AXIS = 0.25  # m, along an axis that is locked, or outside a workspace
TILTED = 0.5  # rad, about an axis that is locked
UNITS = {"centimetres": 100.0, "millimetres": 1000.0}


class MeasurementWarning(UserWarning):
    """Measurements that the scene rules out."""


class Plausibility:
    """Warns once for each body and kind of fault. It refuses nothing."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._frames = [0] * len(scene.bodies)
        self._runs: dict[tuple[int, str], int] = {}
        self._suspects: set[int] = set()
        self._bounds = [_bounds(scene, body) for body in scene.bodies]

    def check(self, body: int, measurement: np.ndarray) -> None:
        self._frames[body] += 1
        if self._frames[body] % EVERY == 1 or body in self._suspects:
            position = self._report(body, "position", self._position_fault(body, measurement[:3]))
            orientation = self._report(body, "orientation", self._orientation_fault(body, measurement[3:7]))
            (self._suspects.add if position or orientation else self._suspects.discard)(body)

    def check_clock(self, body: int, seconds: float | None) -> None:
        """`seconds` is how far a body's last stamp is after the time that is planned for, if it is wrong."""
        fault = None
        if seconds is not None:
            fault = (
                f"has stamps {abs(seconds):.4g} s {'after' if seconds > 0 else 'before'} the time that is "
                "planned for. The likely cause is another clock or unit, or a clock that jumped: use "
                "seconds on one steady clock."
            )
        self._report(body, "clock", fault)

    def _report(self, body: int, kind: str, fault: str | None) -> bool:
        """Count one more frame with this fault, or without. Returns whether a warning may yet follow."""
        run = self._runs.get((body, kind), 0)
        if run >= IN_A_ROW:
            return False
        self._runs[body, kind] = run = run + 1 if fault else 0
        if run == IN_A_ROW:
            warnings.warn(f"{self._scene.body_names[body]} {fault}", MeasurementWarning, stacklevel=5)
        return bool(fault)

    def unit_fault(self, body: int, position: np.ndarray) -> str | None:
        """The complaint about a position that the scene rules out, but would allow in another unit."""
        if self._allows(body, position):
            return None
        start = np.array(self._scene.bodies[body].position)
        units = [name for name, scale in UNITS.items() if self._allows(body, position / scale)]
        if not units or np.nanmax(np.abs(position)) < 10 * max(np.abs(start).max(), 0.2):
            return None
        unit = min(units, key=lambda name: np.nansum((position / UNITS[name] - start) ** 2))
        return (
            f"{self._ruled_out(body, position)} The likely cause is positions in {unit}: give them in metres."
        )

    def _position_fault(self, body: int, position: np.ndarray) -> str | None:
        if self._allows(body, position):
            return None
        frame = "The likely cause is another frame, such as the camera's: use the scene's, with Z up."
        return self.unit_fault(body, position) or f"{self._ruled_out(body, position)} {frame}"

    def _allows(self, body: int, position: np.ndarray) -> bool:
        low, high = self._bounds[body]
        return not ((position < low) | (position > high)).any()

    def _ruled_out(self, body: int, position: np.ndarray) -> str:
        low, high = self._bounds[body]
        axis = int(np.nanargmax(np.maximum(low - position, position - high)))
        return (
            f"is measured at ({', '.join(f'{x:.4g}' for x in position)}), but the scene allows "
            f"{AXES[axis]} only from {low[axis]:.3g} to {high[axis]:.3g} m."
        )

    def _orientation_fault(self, body: int, quaternion: np.ndarray) -> str | None:
        length, entry = math.hypot(*quaternion), self._scene.bodies[body]
        if math.isnan(length):
            return None
        seen = f"is measured with the quaternion ({', '.join(f'{x:.3f}' for x in quaternion)})"
        if not 0.5 < length < 2:
            return (
                f"{seen}, of length {length:.3g}. The likely cause is angles or zeros in its place: give a "
                "unit quaternion (x, y, z, w), or NaN if it was not measured."
            )
        if _can_turn_to(entry, quaternion):
            return None
        seen += ", a turn that its `free` axes rule out."
        if _can_turn_to(entry, np.roll(quaternion, -1)):
            return f"{seen} The likely cause is the order (w, x, y, z): give quaternions as (x, y, z, w)."
        return f"{seen} The likely cause is another frame: give the body's own axes in the scene's frame."


def _bounds(scene: Scene, body: Body) -> np.ndarray:
    """(2, 3): generous corners of where a body's origin can be."""
    goals = [goal.position for goal in scene.task.goals if goal.position] if scene.task else []
    places = [*(b.position for b in scene.bodies), *goals]
    size = max(0.3, *(abs(x) for place in places for x in place if x is not None), *map(_reach, scene.bodies))
    start = np.array(body.position)
    # A fixed body may stand anywhere, and a body with a locked axis is built to be near where it is.
    room = np.array([OFF_AXIS if body.free and axis not in body.free else ROOM * size for axis in AXES[:3]])
    corners = np.array([start - room, start + room])
    if body.drive:
        workspace = body.drive.bounds() + np.array([[-OFF_AXIS], [OFF_AXIS]])
        corners = np.where(np.isfinite(workspace), workspace, corners)
    elif scene.has_ground and "z" in body.free:
        corners[0, 2] = min(start[2], 0.0) - _reach(body) - 0.05
    return corners


def _reach(body: Body) -> float:
    """A radius about the origin that holds the body."""
    return float(np.linalg.norm(np.abs(bounds(body.shapes)).max(axis=0)))


def _can_turn_to(body: Body, quaternion: np.ndarray) -> bool:
    """About one free axis, that axis stays. With none, the body may still have been set down at any yaw."""
    turning = [k for k in range(3) if AXES[3 + k] in body.free]
    if len(turning) > 1:
        return True
    axis = turning[0] if turning else 2
    now, before = rotation_matrix(np.array([quaternion, body.orientation]))
    return bool(now[axis] @ before[axis] > math.cos(TILTED))
