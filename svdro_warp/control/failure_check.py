"""Rolls one plan out under many hypotheses, and finds how near each comes to the task's failures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.automatic_costs import TILT, walls_of
from svdro_warp.estimation.coordinates import pose_of
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import copy, download, record
from svdro_warp.physics.structs import struct_array

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

FRAME_PERIOD = 0.05  # s between the states that are looked at
AFTERMATH = 0.2  # s beyond the horizon, for what the plan has started to fall
LOST = 1e6  # the severity of a rollout that went non-finite


@wp.struct
class Limit:
    group: int
    body: int
    frame: int  # -1 for the world
    axis: int
    point: wp.vec3
    centre: float
    onset: float
    limit: float


@wp.func
def _severity(limit: Limit, states: wp.array3d[float]) -> float:
    """The worst in one rollout: 0 where the failure's cost begins, and 1 at the failure."""
    largest, total = float(-1.0), float(0.0)
    for frame in range(1, states.shape[0]):
        pose = pose_of(states[frame, limit.body])
        size = float(0.0)
        if limit.axis == TILT:
            size = 2.0 * (pose[3] * pose[3] + pose[4] * pose[4])  # 1 - cos(tilt)
        else:
            point = wp.transform_point(pose, limit.point)
            if limit.frame >= 0:
                frame_pose = pose_of(states[frame, limit.frame])
                point = wp.quat_rotate_inv(frame_pose.q, point - frame_pose.p)
            size = wp.abs(point[limit.axis] - limit.centre)
        largest = wp.max(largest, size)
        total += size + pose[0]
    if limit.axis == TILT:
        largest = wp.acos(wp.max(1.0 - largest, -1.0))
    return wp.where(wp.isfinite(total), (largest - limit.onset) / (limit.limit - limit.onset), LOST)


@wp.kernel
def _worst_severities(
    limits: wp.array[Limit], states: wp.array4d[float], worst_out: wp.array2d[float]
) -> None:
    i = wp.tid()
    for group in range(worst_out.shape[0]):
        worst_out[group, i] = -LOST
    for k in range(limits.shape[0]):
        limit = limits[k]
        worst_out[limit.group, i] = wp.max(worst_out[limit.group, i], _severity(limit, states[i]))


class FailureCheck:
    """It reads `start` and the rows of `parameters` after the first anew each time.

    `groups` are bodies. A failure of any other body counts as one of the first.
    """

    def __init__(
        self,
        simulator: Simulator,
        start: wp.array,
        parameters: wp.array,
        groups: Sequence[str],
        *,
        knots: int,
        span: int,
        model: Any,
    ) -> None:
        scene, device = simulator.scene, simulator.device
        self._plan = wp.zeros((1, knots, len(scene.control_names)), dtype=float, device=device)
        rows = np.arange(1, len(parameters))[:, None] * [0, 0, 1]
        every, steps = max(round(FRAME_PERIOD / scene.dt), 1), span + round(AFTERMATH / scene.dt)
        self._batch = RolloutBatch(
            simulator, start, self._plan, parameters, list(scene.uncertain), rows, every,
            span=span, steps=steps, model=model,
        )  # fmt: skip
        self.steps = len(rows) * steps
        limits = [
            {
                "group": groups.index(failure.body) if failure.body in groups else 0,
                "body": scene.body_names.index(failure.body),
                "frame": scene.body_names.index(failure.relative_to) if failure.relative_to else -1,
                "axis": axis,
                "point": failure.point,
                "centre": (*failure.centre, 0.0)[axis],
                "onset": onset,
                "limit": limit,
            }
            for _, failure, axis, onset, limit in walls_of(scene)
        ]
        self._limits = struct_array(Limit, limits, device)
        self._worst = wp.zeros((len(groups), len(rows)), dtype=float, device=device)
        inputs = (self._limits, self._batch.states, self._worst)
        self._measure = record(_worst_severities, len(rows), *inputs, device=device)

    def __call__(self, plan: wp.array) -> np.ndarray:
        """(groups, hypotheses): the worst severity in each rollout. Above 1 is a failure. This reads back."""
        copy(self._plan, plan)
        self._batch.forward()
        self._measure()
        return download(self._worst).copy()
