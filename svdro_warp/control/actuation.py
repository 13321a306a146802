"""What a plan's numbers in [-1, 1] mean: forces, a drive's velocities, or a servo's set points."""

import numpy as np

from svdro_warp.scene import Scene
from svdro_warp.scene.model import AXES


class Actuation:
    """The map from a plan to the actuators, in the form that `Tables.model_with` takes.

    A servo makes a long rollout behave as the closed loop will: a pusher that meets more friction than
    expected pushes harder, and does not stop short. Axes of rotation always take torques.
    """

    def __init__(self, scene: Scene) -> None:
        servo = scene.controller.servo
        self.rows: list[dict[str, float]] = []
        self._set_points: list[tuple[int, int, int]] = []  # control, body, axis
        self._scene = scene
        for index, body in enumerate(scene.bodies):
            for name, limit in body.controls:
                axis = (*AXES, "joint").index(name)
                if servo is None or axis >= 3 or body.drive:
                    self.rows.append({"gain": limit})
                    continue
                stiffness = body.mass * servo.frequency**2
                weight = 0.0 if body.gravity_compensated else body.mass * scene.gravity[axis]
                self._set_points.append((len(self.rows), index, axis))
                self.rows.append(
                    {
                        "offset": stiffness * body.position[axis] - weight,
                        "gain": stiffness * servo.reach,
                        "stiffness": stiffness,
                        "damping": 2 * body.mass * servo.frequency,
                    }
                )

    def resting_plan(self, state: np.ndarray) -> np.ndarray:
        """(knots, controls): no force, or set points where the bodies are."""
        settings = self._scene.controller
        plan = np.zeros((settings.knots, len(self.rows)))
        for control, body, axis in self._set_points:
            assert settings.servo is not None
            plan[:, control] = (
                state[body, axis] - self._scene.bodies[body].position[axis]
            ) / settings.servo.reach
        return plan
