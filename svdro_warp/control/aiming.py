"""What the proposers that are kernels share: the goals on the device, and one launch."""

from functools import lru_cache
from typing import Any

import warp as wp

from svdro_warp.control.proposers import Situation
from svdro_warp.estimation.coordinates import pose_of
from svdro_warp.physics.launches import Step, record
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.physics.threads import load_module
from svdro_warp.scene.format.sections import Goal


@wp.struct
class Aim:
    """A `Goal`."""

    body: int
    frame: int  # -1 for the world
    point: wp.vec3
    position: wp.vec3
    given: wp.vec3  # 1 along each axis that it gives
    yaw: float
    turns: float  # 1 if it has a yaw


@wp.struct
class Outlook:
    aims: wp.array[Aim]
    count: wp.array[int]  # (1,), how many of `aims` are in use
    state: wp.array2d[float]
    seed: int
    draws: wp.array[int]  # how many random streams each candidate has had


@wp.func
def frame_of(aim: Aim, state: wp.array2d[float]) -> wp.transform:
    if aim.frame < 0:
        return wp.transform_identity()
    return pose_of(state[aim.frame])


@wp.func
def way_to_goal(aim: Aim, state: wp.array2d[float]) -> wp.vec3:
    place = wp.transform_point(frame_of(aim, state), aim.position)
    return wp.cw_mul(aim.given, place - wp.transform_point(pose_of(state[aim.body]), aim.point))


class KernelProposer:
    """A `Proposer` for the goals of some `bodies`.

    It launches `kernel(outlook, table, plan, candidates)` with a thread for each candidate.
    """

    def __init__(
        self, situation: Situation, seed: int, bodies: list[str], kernel: wp.Kernel, table: Any
    ) -> None:
        scene, device = situation.scene, situation.start.device
        self._situation, self._bodies, self._kernel, self._table = situation, bodies, kernel, table
        self._outlook = struct_of(
            Outlook,
            aims=wp.zeros(len(scene.bodies), dtype=Aim, device=device),
            count=wp.zeros(1, dtype=int, device=device),
            state=situation.start[0],
            seed=seed,
            draws=wp.zeros(scene.controller.samples, dtype=int, device=device),
        )
        self._goals: list[Goal] = []
        self._launch = lru_cache(maxsize=4)(self._record)
        load_module(kernel.module, device)  # now, while the rollouts compile, and not in the first plan

    def reset(self) -> None:
        self._outlook.draws.zero_()

    def propose(self, plan: wp.array, candidates: wp.array) -> None:
        goals = [goal for goal in self._situation.goals if goal.body in self._bodies]
        if goals and goals != self._goals:
            wp.copy(self._outlook.aims, struct_array(Aim, list(map(self._aim, goals)), plan.device))
            self._outlook.count.fill_(len(goals))
            self._goals = goals
        if goals:
            self._launch(plan, candidates)()

    def _aim(self, goal: Goal) -> dict[str, object]:
        index = self._situation.scene.body_names.index
        return {
            "body": index(goal.body),
            "frame": -1 if goal.relative_to is None else index(goal.relative_to),
            "point": goal.point,
            "position": (*goal.position, 0.0)[:3],
            "given": (1, 1, len(goal.position) == 3),
            "yaw": goal.yaw or 0.0,
            "turns": goal.yaw is not None,
        }

    def _record(self, plan: wp.array, candidates: wp.array) -> Step:
        inputs = self._outlook, self._table, plan, candidates
        return record(self._kernel, len(candidates), *inputs, device=plan.device)
