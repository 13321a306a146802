"""What a plan's numbers in [-1, 1] mean: a drive's velocities, a servo's set points, or forces."""

import numpy as np

from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import AXES, Body


class Actuation:
    """The map from a plan to the actuators, whose `rows` are in the form that `Tables.model_with` takes.

    A servo makes a long rollout behave as the closed loop will: a pusher that meets more friction than
    expected pushes harder, and does not stop short. Joints and axes of rotation take no servo.
    """

    def __init__(self, scene: Scene) -> None:
        servo = scene.controller.servo
        self.rows: list[dict[str, float]] = []
        bodies, directions, loads = [], [], []
        for index, body in enumerate(scene.bodies):
            for name, limit in body.controls:
                direction, turn = _direction(body, name), rotation_matrix(body.orientation)
                along, about = direction[:3], direction[3:] @ turn
                inertia = body.mass * along @ along + about @ body.inertia @ about
                weight = 0.0 if body.gravity_compensated else body.mass * along @ scene.gravity
                row = {"gain": limit}
                if servo and name in AXES[:3] and not body.drive:
                    stiffness = body.mass * servo.frequency**2
                    row = {
                        "offset": stiffness * along @ body.position - weight,
                        "gain": stiffness * servo.reach,
                        "stiffness": stiffness,
                        "damping": 2 * body.mass * servo.frequency,
                    }
                self.rows.append(row)
                bodies.append(index)
                directions.append(direction)
                loads.append((0.0, 0.0, 1.0) if body.drive else (inertia, weight, 0.0))
        self._bodies, self._directions = bodies, np.reshape(directions, (-1, 6))
        self._loads = np.transpose(loads)
        keys = ("offset", "gain", "stiffness", "damping")
        self._laws = np.array([[row.get(key, 0.0) for row in self.rows] for key in keys])

    def velocities(self, state: np.ndarray) -> np.ndarray:
        """(controls,): those of the tools, along each control's axis."""
        return (state[self._bodies, 7:] * self._directions).sum(axis=1)

    def following(self, state: np.ndarray, velocities: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The plans under which the tools alone would have (..., knots, controls) velocities at `times`."""
        (inertia, weight, driven), (offset, gain, stiffness, damping) = self._loads, self._laws
        travel = (np.cumsum(velocities, axis=-2) - (velocities + velocities[..., :1, :]) / 2) * times[1]
        positions = (state[self._bodies, :3] * self._directions[:, :3]).sum(axis=1) + travel
        forces = inertia * np.gradient(velocities, times[1], axis=-2) - weight
        plans = (forces - offset + stiffness * positions + (damping + driven) * velocities) / gain
        return np.nan_to_num(plans).clip(-1, 1)


def _direction(body: Body, axis: str) -> np.ndarray:
    """(6,): the velocity and angular velocity that a control acts along, where the scene places the body."""
    if body.joint is None:
        return np.eye(6)[AXES.index(axis)]
    along = np.append(rotation_matrix(body.orientation) @ body.joint.axis, np.zeros(3))
    return np.roll(along, 3 * (body.joint.kind == "hinge"))
