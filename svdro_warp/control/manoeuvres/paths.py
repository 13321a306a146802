"""The kernel that writes manoeuvres into candidates, as set points along a road map."""

import warp as wp

from svdro_warp.control.optimizers.sampling import copy_plan
from svdro_warp.control.pushing.footprints import STATIONS
from svdro_warp.estimation.coordinates import pose_of

wp.set_module_options({"enable_backward": False})

# The shares of manoeuvres that stop or back away, and that push where the pusher is. The rest go round.
STOP_SHARE, STAY_SHARE = 0.2, 0.3


@wp.struct
class Route:
    """One pusher and one body that it may push."""

    pusher: int
    pushed: int
    control: int  # of x; y follows it
    home: wp.vec2  # the set point that a control of zero means
    radius: float
    top_speed: float


@wp.struct
class Aim:
    """The goal, as far as it guides the choice of a side."""

    body: int
    frame: int  # a body, or -1 for the world
    point: wp.vec3
    position: wp.vec3
    yaw: float
    turns: float  # one if the goal has a yaw


@wp.struct
class RoadMap:
    routes: wp.array[Route]
    touching: wp.array2d[wp.vec3]
    normals: wp.array2d[wp.vec3]
    clear: wp.array2d[wp.vec3]
    next_hop: wp.array3d[int]
    aim: wp.array[Aim]
    reach: float
    knot_period: float
    seed: int
    draws: wp.array[int]


@wp.func
def _pose(state: wp.array2d[float], body: int) -> wp.transform:
    if body < 0:
        return wp.transform_identity()
    return pose_of(state[body])


@wp.func
def _flat(v: wp.vec3) -> wp.vec2:
    return wp.vec2(v[0], v[1])


@wp.func
def _wanted_motion(aim: Aim, state: wp.array2d[float], at: wp.vec2) -> wp.vec2:
    """How the point `at` of the goal's body has to move, to first order in the turn."""
    pose, frame = _pose(state, aim.body), _pose(state, aim.frame)
    placed = _flat(wp.transform_point(pose, aim.point))
    heading = wp.transform_vector(wp.transform_inverse(frame) * pose, wp.vec3(1.0, 0.0, 0.0))
    turn = aim.yaw - wp.atan2(heading[1], heading[0])
    turn = aim.turns * wp.clamp(wp.atan2(wp.sin(turn), wp.cos(turn)), -1.0, 1.0)
    arm = at - placed
    return _flat(wp.transform_point(frame, aim.position)) - placed + turn * wp.vec2(-arm[1], arm[0])


@wp.func
def _nearest_station(stations: wp.array[wp.vec3], point: wp.vec3) -> int:
    best = int(0)
    for k in range(stations.shape[0]):
        if wp.length_sq(stations[k] - point) < wp.length_sq(stations[best] - point):
            best = k
    return best


@wp.func
def _travel(
    roads: RoadMap, route: Route, walker: wp.vec3, to: wp.vec2, speed: float, plan: wp.array2d[float]
) -> wp.vec3:
    """Write a straight leg into the knots, and hold its end. A walker is (x, y, time in knots)."""
    start = _flat(walker)
    duration = wp.length(to - start) / (speed * roads.knot_period) + 1e-6
    for knot in range(int(wp.ceil(walker[2])), plan.shape[0]):
        place = wp.lerp(start, to, wp.min((float(knot) - walker[2]) / duration, 1.0)) - route.home
        plan[knot, route.control] = place[0] / roads.reach
        plan[knot, route.control + 1] = place[1] / roads.reach
    return wp.vec3(to[0], to[1], wp.min(walker[2] + duration, float(plan.shape[0])))


@wp.func
def _choose_station(roads: RoadMap, index: int, state: wp.array2d[float], stream: wp.uint32) -> int:
    """The best of a few random stations, by how far a push there moves the body toward its goal."""
    rng = wp.uint32(stream)
    aim = roads.aim[0]
    pushed = roads.routes[index].pushed
    pose = _pose(state, pushed)
    best, most = int(0), float(-1e9)
    for _ in range(wp.where(aim.body == pushed, wp.randi(rng, 1, 6), 1)):
        station = wp.randi(rng, 0, STATIONS)
        at = _flat(wp.transform_point(pose, roads.touching[index, station]))
        use = -wp.dot(
            _flat(wp.transform_vector(pose, roads.normals[index, station])), _wanted_motion(aim, state, at)
        )
        if use > most:
            best, most = station, use
    return best


@wp.func
def _manoeuvre(
    roads: RoadMap, index: int, state: wp.array2d[float], stream: wp.uint32, plan: wp.array2d[float]
) -> None:
    """Stop, or back away, or push here, or go round and push elsewhere."""
    rng = wp.uint32(stream)
    route = roads.routes[index]
    pose = _pose(state, route.pushed)
    position = wp.transform_get_translation(_pose(state, route.pusher))
    walker = wp.vec3(position[0], position[1], 0.0)
    local = wp.transform_point(wp.transform_inverse(pose), position)
    speed = route.top_speed * wp.randf(rng, 0.4, 1.0)
    here = _nearest_station(roads.touching[index], local)
    kind = wp.randf(rng)
    if kind < STOP_SHARE:
        away = _flat(wp.transform_vector(pose, roads.normals[index, here])) * route.radius
        _travel(
            roads, route, walker, _flat(position) + away * wp.max(wp.randf(rng, -0.3, 0.5), 0.0), speed, plan
        )
        return

    station = here
    start = local - roads.normals[index, here] * wp.dot(
        local - roads.touching[index, here], roads.normals[index, here]
    )
    if kind > STOP_SHARE + STAY_SHARE:
        station = _choose_station(roads, index, state, wp.rand_init(wp.randi(rng)))
        start = roads.touching[index, station]
        hop = _nearest_station(roads.clear[index], local)
        if wp.dot(local - roads.touching[index, hop], roads.normals[index, hop]) > 0.4 * route.radius:
            hop = roads.next_hop[index, hop, station]  # already clear of the body
        while walker[2] < float(plan.shape[0]):
            walker = _travel(
                roads, route, walker, _flat(wp.transform_point(pose, roads.clear[index, hop])), speed, plan
            )
            if hop == station:
                break
            hop = roads.next_hop[index, hop, station]
    contact = _flat(wp.transform_point(pose, start))
    inward = -_flat(wp.transform_vector(pose, roads.normals[index, station]))
    depth = route.radius * wp.pow(40.0, wp.randf(rng)) * 0.15
    if roads.aim[0].body == route.pushed and wp.randf(rng) < 0.7:
        depth = wp.abs(wp.dot(inward, _wanted_motion(roads.aim[0], state, contact))) * wp.randf(rng, 0.2, 1.2)
        depth += route.radius * wp.randf(rng, 0.0, 0.25)  # the servo gives way under load
    push = (inward + wp.vec2(-inward[1], inward[0]) * wp.randf(rng, -0.4, 0.4)) * depth
    pace = wp.min(depth / (roads.knot_period * wp.randf(rng, 2.0, 10.0)), speed) + 1e-4
    walker = _travel(roads, route, walker, contact, wp.min(speed, 4.0 * pace + 0.15 * speed), plan)
    _travel(roads, route, walker, contact + push, pace, plan)


@wp.kernel
def propose(
    roads: RoadMap, state: wp.array3d[float], plan: wp.array2d[float], candidates: wp.array3d[float]
) -> None:
    i = wp.tid()
    candidate = candidates[i]
    rng = wp.rand_init(roads.seed, roads.draws[i] * roads.draws.shape[0] + i)
    roads.draws[i] = roads.draws[i] + 1
    copy_plan(plan, candidate)
    routes = roads.routes.shape[0]
    always = wp.randi(rng, 0, routes)
    for k in range(routes):
        index = (always + 1 + k) % routes
        if index == always or wp.randf(rng) < 0.7 / float(routes):
            _manoeuvre(roads, index, state[0], wp.rand_init(wp.randi(rng)), candidate)
