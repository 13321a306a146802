"""How a driven body that no arm carries is held to its set point."""

from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.experiment.plants.set_points import no_longer_than
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import body_with
from svdro_warp.scene.model import AXES, Body

CATCH_UP_TIME = 0.08  # s: the time constant of a position error
# The limits bind the set point. The servo needs more than they allow, to keep up with it under load.
SPEED_HEADROOM, ACCELERATION_HEADROOM = 1.02, 2.0


class SlideServo:
    """Drives a body on MuJoCo's slide joints as our engine does: toward a velocity, with a bounded force."""

    def __init__(self, model: Any, data: Any, body: Body) -> None:
        assert body.drive is not None
        joints = [model.joint(f"{body.name}.{axis}") for axis in body.free]
        self._data, self._drive, self._dt = data, body.drive, model.opt.timestep
        self._axes = [AXES.index(axis) for axis in body.free]
        self._built_at = np.array(body.position)[self._axes]
        self._positions = slice(joints[0].qposadr[0], joints[-1].qposadr[0] + 1)
        self._velocities = slice(joints[0].dofadr[0], joints[-1].dofadr[0] + 1)
        self._mass = model.body_mass[joints[0].bodyid[0]]

    def aim(self, positions: np.ndarray, velocities: np.ndarray) -> None:
        """Plans the next steps, from the (steps + 1, 3) set points around them."""
        tool = self._built_at + self._data.qpos[self._positions]
        wanted = servo_velocities(positions[:, None, self._axes], tool[None], self._dt)[:, 0]
        self._wanted = no_longer_than(wanted, self._drive.speed)

    def pull(self, step: int) -> None:
        """Sets the force for one of the steps that `aim` planned."""
        change = self._wanted[step] - self._data.qvel[self._velocities]
        acceleration = no_longer_than(change / self._dt, self._drive.acceleration)
        self._data.qfrc_applied[self._velocities] = self._mass * acceleration


def with_headroom(scene: Scene) -> Scene:
    """The scene with the servos' limits as its drives'. Mass x acceleration is still the drive's force."""
    return replace(scene, bodies=tuple(_with_headroom(body) for body in scene.bodies))


def servo_velocities(set_points: np.ndarray, tools: np.ndarray, dt: float) -> np.ndarray:
    """The velocity in each step between (..., steps + 1, driven, 3) set points, from (..., driven, 3)."""
    error = set_points[..., :1, :, :] - tools[..., None, :, :]
    return (set_points[..., 1:, :, :] - set_points[..., :-1, :, :]) / dt + error / CATCH_UP_TIME


def _with_headroom(body: Body) -> Body:
    if body.drive is None:
        return body
    limits = {
        "speed": SPEED_HEADROOM * body.drive.speed,
        "acceleration": ACCELERATION_HEADROOM * body.drive.acceleration,
        "workspace": {},
    }
    lighter = body_with(body, {"mass": body.mass / ACCELERATION_HEADROOM})
    return replace(lighter, drive=body.drive.model_copy(update=limits))
