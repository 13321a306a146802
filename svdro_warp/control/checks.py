"""What a controller asks of a scene, beyond what the scene file's schema can know, and of its inputs."""

import math
from numbers import Real
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.costs import checked_costs
from svdro_warp.control.idle_settings import refuse_idle_settings
from svdro_warp.control.methods import parts_of
from svdro_warp.scene import Scene, suggest
from svdro_warp.scene.model import STATE_SIZE


def horizon_steps(scene: Scene) -> int:
    """The steps in the horizon, at the longer of the physics' and the planner's step."""
    return round(scene.controller.horizon / max(scene.controller.dt or 0.0, scene.dt))


def check_actuated(scene: Scene) -> None:
    if not scene.control_names:
        raise scene.error("bodies", "nothing is actuated. Give a body a `drive` or a `force_limit`.")


def check_controllable(scene: Scene) -> None:
    """Raise the `SceneError` that a controller would, without compiling anything."""
    settings = scene.controller
    if scene.task is None:
        raise scene.error("task", "a controller needs a task. Add one, with at least one goal.")
    check_actuated(scene)
    forced = [body.name for body in scene.bodies if body.force_limit]
    if forced and scene.driven:
        raise scene.error(
            f"bodies.{forced[0]}.force_limit",
            f"a controller gives either forces or set points, and '{scene.driven[0].name}' is driven. "
            "Give both a `drive`, or both a `force_limit`.",
        )
    if round(settings.horizon / scene.dt) < settings.window:
        window = settings.window * scene.dt
        raise scene.error(
            "controller.horizon", f"is shorter than the {window:g} s that a plan controls. Raise it."
        )
    if horizon_steps(scene) < 2:
        raise scene.error(
            "controller.horizon", "must span two steps or more. Raise it, or lower controller.dt."
        )
    for name in settings.servo.manoeuvres if settings.servo else ():
        if name not in scene.body_names:
            raise scene.error(
                "controller.servo.manoeuvres", f"'{name}' is not a body. {suggest(name, scene.body_names)}"
            )
    parts_of(scene)
    refuse_idle_settings(scene)
    checked_costs(scene)


def checked_state(scene: Scene, state: Any) -> np.ndarray:
    measurement = np.array(state.numpy() if isinstance(state, wp.array) else state, dtype=float)
    shape = (len(scene.bodies), STATE_SIZE)
    if measurement.shape != shape:
        raise ValueError(f"state: expected shape {shape}, for {scene.body_names}; got {measurement.shape}.")
    _check_not_infinite("state", measurement)
    return measurement


def checked_reading(scene: Scene, body: str, pose: Any) -> tuple[int, np.ndarray]:
    """The body's index, and 13 numbers with NaN for velocities that are not given."""
    if body not in scene.body_names:
        raise ValueError(f"body: '{body}' is not in the scene. {suggest(str(body), scene.body_names)}")
    numbers = np.array(pose, dtype=float)
    if numbers.shape not in ((7,), (STATE_SIZE,)):
        raise ValueError(
            "pose: expected 7 numbers, a position and a quaternion (x, y, z, w), or 13 with the two "
            f"velocities; got shape {numbers.shape}."
        )
    _check_not_infinite("pose", numbers)
    return scene.body_names.index(body), np.append(numbers, np.full(STATE_SIZE - len(numbers), np.nan))


def checked_time(label: str, time: Any) -> float:
    if not isinstance(time, Real) or not math.isfinite(time):
        raise ValueError(f"{label}: expected a finite number of seconds; got {time!r}.")
    return float(time)


def _check_not_infinite(label: str, numbers: np.ndarray) -> None:
    if np.isinf(numbers).any():
        raise ValueError(f"{label}: expected finite numbers, or NaN for what was not measured; got infinity.")
