"""Plans as piecewise-linear splines, and their warm start."""

from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.physics.launches import Step, record

wp.set_module_options({"enable_backward": False})


@wp.kernel
def _refit(matrix: wp.array2d[float], before: wp.array3d[float], plans: wp.array3d[float]) -> None:
    p, u = wp.tid()
    knots = plans.shape[1]
    for k in range(knots):
        before[p, k, u] = plans[p, k, u]
    for k in range(knots):
        value = float(0.0)
        for j in range(knots):
            value += matrix[k, j] * before[p, j, u]
        plans[p, k, u] = wp.clamp(value, -1.0, 1.0)


class Spline:
    """Evenly spaced knots that span a horizon: control t lies at knot t * (knots - 1) / (steps - 1)."""

    def __init__(self, knots: int, steps: int, device: wp.DeviceLike = "cpu") -> None:
        self.knots, self.steps, self.device = knots, steps, wp.get_device(device)
        self._shares = self._basis(np.arange(steps))
        self._shift_launch = lru_cache(maxsize=16)(self._record_shift)

    def evaluate(self, plan: np.ndarray) -> np.ndarray:
        """The controls (..., steps, U) of a plan (..., knots, U)."""
        return self._shares @ plan

    def shift(self, plan: wp.array, steps_elapsed: int) -> None:
        """Move a normalised plan (..., knots, U) forward in time, in place. Its tail holds the last value."""
        if steps_elapsed > 0:
            self._shift_launch(plan, steps_elapsed)()

    def _basis(self, steps: np.ndarray) -> np.ndarray:
        """(len(steps), knots): the share of each knot in the control at each step."""
        position = np.minimum(steps / (self.steps - 1), 1.0) * (self.knots - 1)
        return np.maximum(1.0 - np.abs(position[:, None] - np.arange(self.knots)), 0.0)

    def _shift_matrix(self, steps_elapsed: int) -> np.ndarray:
        """Old knots to new: the least-squares fit to the remaining controls that keeps the last knot.

        Reading the old plan at the new knots would average neighbours, and so blur a stroke every window.
        """
        basis, remaining = self._shares, self._basis(np.arange(self.steps) + steps_elapsed)
        last = np.eye(self.knots)[-1]
        fit = np.linalg.lstsq(basis[:, :-1], remaining - np.outer(basis[:, -1], last), rcond=None)[0]
        return np.vstack([fit, last])

    def _record_shift(self, plan: wp.array, steps_elapsed: int) -> Step:
        plans = plan.reshape((-1, *plan.shape[-2:]))
        matrix = wp.array(self._shift_matrix(steps_elapsed), dtype=float, device=self.device)
        inputs = [matrix, wp.empty_like(plans), plans]
        return record(_refit, (len(plans), plans.shape[2]), *inputs, device=self.device)
