"""Candidates for driven bodies: whole moves that noise would be slow to find, from the motion under way."""

import warp as wp

from svdro_warp.belief.draws import mixed_seed
from svdro_warp.control.aiming import KernelProposer, Outlook, way_to_goal
from svdro_warp.control.automatic_costs import tilting_tray
from svdro_warp.control.proposers import Situation
from svdro_warp.physics.structs import struct_array
from svdro_warp.scene.model import AXES, Body
from svdro_warp.scene.supports import fingers_of, pushed_bodies, supports_of

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

GENTLEST = 0.03  # of a drive's acceleration
RESERVE = 0.92  # of a carry's acceleration, with which it means to brake
BOLDEST = 2.0  # times the plan's acceleration. A harder move topples loads, which is slow to simulate


@wp.struct
class Tool:
    """The driven body that moves a goal's body: itself, or what carries it."""

    body: int
    free: wp.vec3  # 1 along each axis that it moves in
    controls: wp.vec3i
    speed: float
    acceleration: float
    knot_period: float


@wp.func
def _velocity(tool: Tool, knot: wp.array[float]) -> wp.vec3:
    velocity = wp.vec3()
    for k in range(3):
        if tool.free[k] > 0.0:
            velocity[k] = tool.speed * knot[tool.controls[k]]
    return velocity


@wp.func
def _set_velocity(tool: Tool, velocity: wp.vec3, knot: wp.array[float]) -> None:
    for k in range(3):
        if tool.free[k] > 0.0:
            knot[tool.controls[k]] = velocity[k] / tool.speed


@wp.func
def _toward(velocity: wp.vec3, wanted: wp.vec3, most: float) -> wp.vec3:
    return velocity + (wanted - velocity) * wp.min(most / wp.max(wp.length(wanted - velocity), 1e-9), 1.0)


@wp.func
def _log_uniform(share: float, low: float, high: float) -> float:
    return low * wp.pow(high / low, share)


@wp.func
def _carry(tool: Tool, way: wp.vec3, rung: float, knots: wp.array2d[float]) -> None:
    """The quickest way there, or as far as the horizon allows, at an acceleration that rises with `rung`.

    It means to brake less hard, so that it can still stop in time if the load is found to be weaker.
    """
    last, period = knots.shape[0] - 1, tool.knot_period
    sums = wp.vec2()
    for k in range(last):
        change = wp.length(_velocity(tool, knots[k + 1]) - _velocity(tool, knots[k])) / period
        sums += wp.vec2(change, change * change)
    so_far = sums[1] / wp.max(sums[0], 1e-9)
    rate = tool.acceleration * _log_uniform(rung, GENTLEST, 1.0)
    if so_far > GENTLEST * tool.acceleration:
        away = 2.0 * rung - 1.0  # most are near the plan's own
        rate = wp.min(
            so_far * wp.pow(BOLDEST, away * (0.35 + 0.65 * wp.pow(away * away, 2.0))), tool.acceleration
        )
    braking = RESERVE * rate
    velocity, left = _velocity(tool, knots[0]), wp.vec3(way)
    for k in range(1, last + 1):
        ahead = left - velocity * (0.5 * period)
        slowing = 0.5 * braking * period
        stoppable = wp.sqrt(slowing * slowing + 2.0 * braking * wp.length(ahead)) - slowing
        stoppable = wp.min(stoppable, wp.length(ahead) / period)
        speed = wp.min(wp.min(stoppable, tool.speed), braking * period * float(last - k))
        velocity = _toward(velocity, wp.normalize(ahead) * speed, rate * period)
        left = ahead - velocity * (0.5 * period)
        _set_velocity(tool, velocity, knots[k])


@wp.func
def _slide(tool: Tool, way: wp.vec3, axes: wp.vec3, stream: wp.uint32, knots: wp.array2d[float]) -> None:
    """Take the load along gently, pull the support back from under it, and come to rest gently.

    The pull is always the hardest: a softer one slides the load less, and gives it more time to tip.
    """
    rng = wp.uint32(stream)
    # A load that would tip straight toward the goal may still slide there in a zigzag.
    aside = wp.cw_mul(axes, wp.sample_unit_sphere(rng)) * wp.where(wp.randf(rng) < 0.25, 1.5, 0.15)
    direction = wp.normalize(wp.normalize(way) + aside)
    gentle = tool.acceleration * _log_uniform(wp.randf(rng), 5.0 * GENTLEST, 0.45)
    change = tool.speed * _log_uniform(wp.randf(rng), 0.35, 1.8)
    run_up = change * wp.randf(rng, 0.3, 0.8)
    velocity, phase = _velocity(tool, knots[0]), wp.where(wp.randf(rng) < 0.05, 2, 0)
    for k in range(1, knots.shape[0]):
        speed = wp.where(phase == 0, run_up, wp.where(phase == 1, run_up - change, 0.0))
        wanted = direction * wp.clamp(speed, -tool.speed, tool.speed)
        rate = wp.where(phase == 1, tool.acceleration, gentle)
        velocity = _toward(velocity, wanted, tool.knot_period * rate)
        if wp.length(velocity - wanted) < 1e-4:
            phase += 1
        _set_velocity(tool, velocity, knots[k])


@wp.kernel
def _propose(
    now: Outlook, tools: wp.array[Tool], plan: wp.array2d[float], candidates: wp.array3d[float]
) -> None:
    i = wp.tid()
    knots = candidates[i]
    for u in range(plan.shape[1]):
        for k in range(1, plan.shape[0]):
            knots[k, u] = plan[k, u]
    now.draws[i] = now.draws[i] + 1
    rng = wp.rand_init(now.seed, now.draws[i] * candidates.shape[0] + i)
    aim = now.aims[wp.randi(rng, 0, now.count[0])]
    tool = tools[aim.body]
    way = wp.cw_mul(tool.free, way_to_goal(aim, now.state))
    if aim.frame == tool.body:
        _slide(tool, way, wp.cw_mul(tool.free, aim.given), rng, knots)
    else:
        _carry(tool, way, (float(i) + wp.randf(rng)) / float(candidates.shape[0]), knots)


def moves(situation: Situation, seed: int) -> KernelProposer | None:
    """Unless every driven body is a tray that tilts, or a finger that pushes and carries nothing."""
    scene = situation.scene
    fingers = len(fingers_of(scene)) if pushed_bodies(scene) else 0
    if len(scene.driven) <= fingers or tilting_tray(scene):
        return None
    tools = {body.name: _describe(situation, body) for body in scene.driven}
    tools |= {name: tools[x.carrier] for name, x in supports_of(scene).items() if x.carrier in tools}
    table = struct_array(Tool, [tools.get(name, {}) for name in scene.body_names], situation.start.device)
    return KernelProposer(situation, mixed_seed(seed, b"moves"), list(tools), _propose, table)


def _describe(situation: Situation, tool: Body) -> dict[str, object]:
    assert tool.drive is not None
    controls = {name: k for k, name in enumerate(situation.scene.control_names)}
    return {
        "body": situation.scene.body_names.index(tool.name),
        "free": [axis in tool.free for axis in AXES[:3]],
        "controls": [controls.get(f"{tool.name}.{axis}", -1) for axis in AXES[:3]],
        "speed": tool.drive.speed,
        "acceleration": tool.drive.acceleration,
        "knot_period": situation.knot_times[1],
    }
