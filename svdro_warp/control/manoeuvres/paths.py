"""The kernel that writes manoeuvres into candidates, as set points along a road map."""

import warp as wp

from svdro_warp.control.aiming import Outlook, frame_of, way_to_goal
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
    reach: float  # how far from there a control of one is
    knot_period: float
    radius: float
    top_speed: float


@wp.struct
class RoadMap:
    """The routes, and the `Stations` of each."""

    routes: wp.array[Route]
    touching: wp.array2d[wp.vec3]
    normals: wp.array2d[wp.vec3]
    clear: wp.array2d[wp.vec3]
    next_hop: wp.array3d[int]


@wp.func
def _flat(v: wp.vec3) -> wp.vec2:
    return wp.vec2(v[0], v[1])


@wp.func
def _placed(pose: wp.transform, point: wp.vec3) -> wp.vec2:
    return _flat(wp.transform_point(pose, point))


@wp.func
def _wanted_motion(now: Outlook, at: wp.vec2) -> wp.vec2:
    """How the point `at` of the first goal's body has to move, to first order in the turn."""
    aim = now.aims[0]
    pose, frame = pose_of(now.state[aim.body]), frame_of(aim, now.state)
    heading = wp.transform_vector(wp.transform_inverse(frame) * pose, wp.vec3(1.0, 0.0, 0.0))
    turn = aim.yaw - wp.atan2(heading[1], heading[0])
    turn = aim.turns * wp.clamp(wp.atan2(wp.sin(turn), wp.cos(turn)), -1.0, 1.0)
    arm = at - _placed(pose, aim.point)
    return _flat(way_to_goal(aim, now.state)) + turn * wp.vec2(-arm[1], arm[0])


@wp.func
def _nearest_station(stations: wp.array[wp.vec3], point: wp.vec3) -> int:
    best = int(0)
    for k in range(stations.shape[0]):
        if wp.length_sq(stations[k] - point) < wp.length_sq(stations[best] - point):
            best = k
    return best


@wp.func
def _travel(route: Route, walker: wp.vec3, to: wp.vec2, speed: float, plan: wp.array2d[float]) -> wp.vec3:
    """Write a straight leg into the knots, and hold its end. A walker is (x, y, time in knots)."""
    start = _flat(walker)
    duration = wp.length(to - start) / (speed * route.knot_period) + 1e-6
    for knot in range(int(wp.ceil(walker[2])), plan.shape[0]):
        place = wp.lerp(start, to, wp.min((float(knot) - walker[2]) / duration, 1.0)) - route.home
        plan[knot, route.control] = place[0] / route.reach
        plan[knot, route.control + 1] = place[1] / route.reach
    return wp.vec3(to[0], to[1], wp.min(walker[2] + duration, float(plan.shape[0])))


@wp.func
def _choose_station(now: Outlook, roads: RoadMap, index: int, stream: wp.uint32) -> int:
    """The best of a few random stations, by how far a push there moves the body toward its goal."""
    rng, pushed = wp.uint32(stream), roads.routes[index].pushed
    pose = pose_of(now.state[pushed])
    best, most = int(0), float(-1e9)
    for _ in range(wp.where(now.aims[0].body == pushed, wp.randi(rng, 1, 6), 1)):
        station = wp.randi(rng, 0, STATIONS)
        inward = -_flat(wp.transform_vector(pose, roads.normals[index, station]))
        use = wp.dot(inward, _wanted_motion(now, _placed(pose, roads.touching[index, station])))
        if use > most:
            best, most = station, use
    return best


@wp.func
def _manoeuvre(now: Outlook, roads: RoadMap, index: int, stream: wp.uint32, plan: wp.array2d[float]) -> None:
    """Stop, or back away, or push here, or go round and push elsewhere."""
    rng, route = wp.uint32(stream), roads.routes[index]
    touching, normals, clear = roads.touching[index], roads.normals[index], roads.clear[index]
    pose, position = pose_of(now.state[route.pushed]), pose_of(now.state[route.pusher]).p
    walker = wp.vec3(position[0], position[1], 0.0)
    local = wp.transform_point(wp.transform_inverse(pose), position)
    speed = route.top_speed * wp.randf(rng, 0.4, 1.0)
    station, kind = _nearest_station(touching, local), wp.randf(rng)
    if kind < STOP_SHARE:
        away = _flat(wp.transform_vector(pose, normals[station])) * route.radius
        _travel(route, walker, _flat(position) + away * wp.max(wp.randf(rng, -0.3, 0.5), 0.0), speed, plan)
        return

    contact = _placed(pose, local - normals[station] * wp.dot(local - touching[station], normals[station]))
    if kind > STOP_SHARE + STAY_SHARE:
        station = _choose_station(now, roads, index, wp.rand_init(wp.randi(rng)))
        contact, hop = _placed(pose, touching[station]), _nearest_station(clear, local)
        if wp.dot(local - touching[hop], normals[hop]) > 0.4 * route.radius:
            hop = roads.next_hop[index, hop, station]  # already clear of the body
        while walker[2] < float(plan.shape[0]):
            walker = _travel(route, walker, _placed(pose, clear[hop]), speed, plan)
            if hop == station:
                break
            hop = roads.next_hop[index, hop, station]
    inward = -_flat(wp.transform_vector(pose, normals[station]))
    depth = route.radius * wp.pow(40.0, wp.randf(rng)) * 0.15
    if now.aims[0].body == route.pushed and wp.randf(rng) < 0.7:
        depth = wp.abs(wp.dot(inward, _wanted_motion(now, contact))) * wp.randf(rng, 0.2, 1.2)
        depth += route.radius * wp.randf(rng, 0.0, 0.25)  # the servo gives way under load
    push = (inward + wp.vec2(-inward[1], inward[0]) * wp.randf(rng, -0.4, 0.4)) * depth
    pace = wp.min(depth / (route.knot_period * wp.randf(rng, 2.0, 10.0)), speed) + 1e-4
    walker = _travel(route, walker, contact, wp.min(speed, 4.0 * pace + 0.15 * speed), plan)
    _travel(route, walker, contact + push, pace, plan)


@wp.kernel
def propose(now: Outlook, roads: RoadMap, plan: wp.array2d[float], candidates: wp.array3d[float]) -> None:
    i = wp.tid()
    rng = wp.rand_init(now.seed, now.draws[i] * now.draws.shape[0] + i)
    now.draws[i] = now.draws[i] + 1
    copy_plan(plan, candidates[i])
    routes = roads.routes.shape[0]
    always = wp.randi(rng, 0, routes)
    for k in range(routes):
        index = (always + 1 + k) % routes
        if index == always or wp.randf(rng) < 0.7 / float(routes):
            _manoeuvre(now, roads, index, wp.rand_init(wp.randi(rng)), candidates[i])
