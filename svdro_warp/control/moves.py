"""Candidates for driven bodies: whole moves that noise would be slow to find, all from the motion under way.

They are only proposals. The rollouts judge them by the same cost as every other candidate.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.estimation.coordinates import pose_of
from svdro_warp.physics.launches import Step, record, upload
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.model import AXES

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

GENTLEST = 0.03  # of a drive's acceleration
BOLDEST = 2.0  # times the plan's acceleration. A harder move topples loads, which is slow to simulate


@wp.struct
class Aim:
    """A goal, and the drive that can do something about it."""

    body: int
    frame: int  # -1 for the world
    point: wp.vec3
    position: wp.vec3
    given: wp.vec3  # 1 along each axis that the goal gives and the drive moves in
    slides: int  # 1 if the goal is in the driven body's own frame
    controls: wp.vec3i  # -1 along a locked axis
    speed: float
    acceleration: float


@wp.struct
class Situation:
    aims: wp.array[Aim]
    goals: wp.array[int]  # (1,), how many of `aims` are in use
    state: wp.array3d[float]
    first_knot: wp.array[float]
    knot_period: float
    seed: int
    draws: wp.array[int]


@wp.func
def _way_to_goal(aim: Aim, state: wp.array2d[float]) -> wp.vec3:
    place = aim.position
    if aim.frame >= 0:
        place = wp.transform_point(pose_of(state[aim.frame]), place)
    return wp.cw_mul(aim.given, place - wp.transform_point(pose_of(state[aim.body]), aim.point))


@wp.func
def _velocity(aim: Aim, knot: wp.array[float]) -> wp.vec3:
    velocity = wp.vec3()
    for k in range(3):
        if aim.controls[k] >= 0:
            velocity[k] = aim.speed * knot[aim.controls[k]]
    return velocity


@wp.func
def _set_velocity(aim: Aim, velocity: wp.vec3, knot: wp.array[float]) -> None:
    for k in range(3):
        if aim.controls[k] >= 0:
            knot[aim.controls[k]] = velocity[k] / aim.speed


@wp.func
def _toward(velocity: wp.vec3, wanted: wp.vec3, most: float) -> wp.vec3:
    return velocity + (wanted - velocity) * wp.min(most / wp.max(wp.length(wanted - velocity), 1e-9), 1.0)


@wp.func
def _log_uniform(share: float, low: float, high: float) -> float:
    return low * wp.pow(high / low, share)


@wp.func
def _carry(aim: Aim, way: wp.vec3, period: float, stream: wp.uint32, knots: wp.array2d[float]) -> None:
    """The quickest way there, or as far as the horizon allows, at one acceleration and one deceleration."""
    rng = wp.uint32(stream)
    last = knots.shape[0] - 1
    so_far = float(0.0)
    for k in range(last):
        so_far = wp.max(so_far, wp.length(_velocity(aim, knots[k + 1]) - _velocity(aim, knots[k])) / period)
    under_way = so_far > GENTLEST * aim.acceleration
    hardest = wp.where(under_way, wp.min(BOLDEST * so_far / aim.acceleration, 1.0), 1.0)
    speeding = aim.acceleration * _log_uniform(wp.randf(rng), GENTLEST, hardest)
    if under_way and wp.randf(rng) < 0.6:
        speeding = so_far * wp.exp(wp.randf(rng, -0.3, 0.2))
    braking = speeding * wp.where(wp.randf(rng) < 0.5, 1.0, wp.exp(wp.randf(rng, -0.4, 0.4)))
    velocity, left = _velocity(aim, knots[0]), wp.vec3(way)
    for k in range(1, last + 1):
        ahead = left - velocity * (0.5 * period)
        slowing = 0.5 * braking * period
        stoppable = wp.sqrt(slowing * slowing + 2.0 * braking * wp.length(ahead)) - slowing
        stoppable = wp.min(stoppable, wp.length(ahead) / period)
        speed = wp.min(wp.min(stoppable, aim.speed), braking * period * float(last - k))
        rate = wp.where(speed < wp.length(velocity), 1.05 * braking, speeding)
        velocity = _toward(velocity, wp.normalize(ahead) * speed, rate * period)
        left = ahead - velocity * (0.5 * period)
        _set_velocity(aim, velocity, knots[k])


@wp.func
def _slide(aim: Aim, way: wp.vec3, period: float, stream: wp.uint32, knots: wp.array2d[float]) -> None:
    """Take the load along gently, pull the support back from under it, and come to rest gently."""
    rng = wp.uint32(stream)
    # A load that would tip straight toward the goal may still slide there in a zigzag.
    aside = wp.cw_mul(aim.given, wp.sample_unit_sphere(rng)) * wp.where(wp.randf(rng) < 0.25, 1.5, 0.15)
    direction = wp.normalize(wp.normalize(way) + aside)
    gentle = aim.acceleration * _log_uniform(wp.randf(rng), 4.0 * GENTLEST, 0.5)
    hard = aim.acceleration * wp.min(wp.randf(rng, 0.4, 1.3), 1.0)
    change = aim.speed * _log_uniform(wp.randf(rng), 0.25, 1.6)
    run_up = wp.min(change * wp.clamp(wp.randf(rng, -0.2, 1.4), 0.0, 1.0), aim.speed)
    velocity, phase = _velocity(aim, knots[0]), wp.where(wp.randf(rng) < 0.2, 1, 0)
    if wp.randf(rng) < 0.1:
        phase = 2
    for k in range(1, knots.shape[0]):
        speed = wp.where(phase == 0, run_up, wp.where(phase == 1, run_up - change, 0.0))
        wanted = direction * wp.clamp(speed, -aim.speed, aim.speed)
        velocity = _toward(velocity, wanted, period * wp.where(phase == 1, hard, gentle))
        if wp.length(velocity - wanted) < 1e-4:
            phase += 1
        _set_velocity(aim, velocity, knots[k])


@wp.kernel
def _propose(situation: Situation, plan: wp.array2d[float], candidates: wp.array3d[float]) -> None:
    """Every candidate continues the motion under way, and ends at rest. The last half are whole moves."""
    i = wp.tid()
    knots, last = candidates[i], plan.shape[0] - 1
    is_move = 2 * i > candidates.shape[0]
    for u in range(plan.shape[1]):
        for k in range(wp.where(is_move, last, 0)):
            knots[k, u] = plan[k, u]
        knots[0, u] = situation.first_knot[u]
        knots[last, u] = 0.0
    if is_move:
        situation.draws[i] = situation.draws[i] + 1
        rng = wp.rand_init(situation.seed, situation.draws[i] * candidates.shape[0] + i)
        aim = situation.aims[wp.randi(rng, 0, situation.goals[0])]
        way = _way_to_goal(aim, situation.state[0])
        if aim.slides == 1:
            _slide(aim, way, situation.knot_period, rng, knots)
        else:
            _carry(aim, way, situation.knot_period, rng, knots)
        for u in range(plan.shape[1]):
            knots[last, u] = 0.0


class Moves:
    """The `Proposer` of a driven scene. A plan ends at rest, so its rollouts try the stop as well."""

    def __init__(self, scene: Scene, state: wp.array, seed: int) -> None:
        settings, device = scene.controller, state.device
        self._scene = scene
        self._columns = tuple(
            zip(
                *((scene.bodies.index(b), 7 + AXES.index(a)) for b in scene.driven for a in b.free),
                strict=True,
            )
        )
        self._limits = scene.control_limits
        self._situation = struct_of(
            Situation,
            aims=wp.zeros(len(scene.bodies), dtype=Aim, device=device),
            goals=wp.ones(1, dtype=int, device=device),
            state=state,
            first_knot=wp.zeros(len(self._limits), dtype=float, device=device),
            knot_period=(settings.horizon - scene.dt) / (settings.knots - 1),
            seed=int(np.random.SeedSequence(seed, spawn_key=(2,)).generate_state(1)[0] >> 1),
            draws=wp.zeros(settings.samples, dtype=int, device=device),
        )
        self._launch = lru_cache(maxsize=4)(self._record)

    def reset(self) -> None:
        self._situation.draws.zero_()

    def set_goals(self, goals: Sequence[Goal]) -> None:
        situation = self._situation
        wp.copy(situation.aims, struct_array(Aim, [self._aim(goal) for goal in goals], situation.aims.device))
        situation.goals.fill_(len(goals))

    def continue_from(self, set_points: np.ndarray) -> None:
        upload(self._situation.first_knot, set_points[self._columns] / self._limits)

    def __call__(self, plan: wp.array, candidates: wp.array) -> None:
        self._launch(plan, candidates)()

    def _aim(self, goal: Goal) -> dict[str, object]:
        scene = self._scene
        named = [body for body in scene.driven if body.name in (goal.body, goal.relative_to)]
        place = scene.bodies[scene.body_names.index(goal.body)].position
        tool = min(
            named or scene.driven, key=lambda body: float(np.linalg.norm(np.subtract(body.position, place)))
        )
        assert tool.drive is not None
        free = [axis in tool.free for axis in AXES[:3]]
        return {
            "body": scene.body_names.index(goal.body),
            "frame": -1 if goal.relative_to is None else scene.body_names.index(goal.relative_to),
            "point": goal.point,
            "position": (*goal.position, 0.0)[:3],
            "given": [moves and k < len(goal.position) for k, moves in enumerate(free)],
            "slides": goal.relative_to == tool.name,
            "controls": [
                scene.control_names.index(f"{tool.name}.{axis}") if axis in tool.free else -1
                for axis in AXES[:3]
            ],
            "speed": tool.drive.speed,
            "acceleration": tool.drive.acceleration,
        }

    def _record(self, plan: wp.array, candidates: wp.array) -> Step:
        return record(_propose, len(candidates), self._situation, plan, candidates, device=plan.device)
