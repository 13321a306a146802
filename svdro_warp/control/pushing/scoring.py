"""The kernels that price strokes, in seconds: the time that one takes, and the time that it leaves to go.

They compose outcomes that the engine has already rolled out, and run on the CPU whatever its device.
"""

import warp as wp

wp.set_module_options({"enable_backward": False})

RULED_OUT = 1.0e4  # s
FEEDBACK = 0.5  # of a stroke's error is left once the finger has steered against it
DRIFT = 0.04  # of a stroke's length: the error that no particle foresees
HASTE = 2.0  # distance left counts for this many times the time of a straight push, so progress always pays
LOOK_AHEAD_STRIDE = 2  # frames


@wp.struct
class Field:
    low: wp.vec2
    cell: wp.vec2
    values: wp.array2d[float]


@wp.struct
class Course:
    """One object's target and surroundings. A pose is (x, y, yaw)."""

    point: wp.vec2  # of the object
    target: wp.vec2  # where that belongs
    yaw: float
    position_weight: float  # one over each tolerance; zero for a yaw that is free
    yaw_weight: float
    lever: float  # m of pushing for each radian
    speed: float
    stroke_time: float  # of a typical change of side
    # On a lattice of poses: the extra way that obstacles impose, and the room left before a failure.
    low: wp.vec2
    cell: float
    detours: wp.array3d[float]
    room: wp.array3d[float]
    fenced: int
    obstacles: Field
    rim: wp.array[wp.vec2]
    rim_spacing: float
    reach: float
    margin: float
    slack: float  # the error of a clearance
    most_tilt: float
    tipping_price: float  # s, for a particle under which the object tips
    # The finger.
    solids: Field  # the distance from its centre to where it would touch another body, or leave its workspace
    entry_gap: float
    hop_time: float
    hop_pace: float  # s/m


@wp.struct
class Strokes:
    poses: wp.array3d[wp.vec4]  # (strokes, frames, rows)
    fingers: wp.array2d[wp.vec2]
    entries: wp.array[wp.vec2]
    lengths: wp.array[float]
    durations: wp.array[float]


@wp.struct
class Sequels:
    """The strokes of the library that may come second. The tables are (library, frames)."""

    strokes: wp.array[int]
    prices: wp.array2d[float]  # s, for tipping and for past disappointments
    scatter: wp.array2d[float]  # m: how much the particles disagree
    spread: float  # s behind the best, beyond which a stroke's price is of no interest


@wp.func
def _placed(pose: wp.vec3, turn: wp.vec2, p: wp.vec2) -> wp.vec2:
    return wp.vec2(pose[0] + turn[0] * p[0] - turn[1] * p[1], pose[1] + turn[1] * p[0] + turn[0] * p[1])


@wp.func
def _turn(pose: wp.vec3) -> wp.vec2:
    return wp.vec2(wp.cos(pose[2]), wp.sin(pose[2]))


@wp.func
def _moved(pose: wp.vec3, turn: wp.vec2, by: wp.vec4) -> wp.vec3:
    centre = _placed(pose, turn, wp.vec2(by[0], by[1]))
    return wp.vec3(centre[0], centre[1], pose[2] + by[2])


@wp.func
def _distance(field: Field, p: wp.vec2) -> float:
    x = wp.clamp((p[0] - field.low[0]) / field.cell[0], 0.0, float(field.values.shape[0]) - 1.001)
    y = wp.clamp((p[1] - field.low[1]) / field.cell[1], 0.0, float(field.values.shape[1]) - 1.001)
    i, j = int(x), int(y)
    near = wp.lerp(field.values[i, j], field.values[i, j + 1], y - float(j))
    far = wp.lerp(field.values[i + 1, j], field.values[i + 1, j + 1], y - float(j))
    return wp.lerp(near, far, x - float(i))


@wp.func
def _on_lattice(course: Course, values: wp.array3d[float], pose: wp.vec3) -> float:
    x = wp.clamp((pose[0] - course.low[0]) / course.cell, 0.0, float(values.shape[0]) - 1.001)
    y = wp.clamp((pose[1] - course.low[1]) / course.cell, 0.0, float(values.shape[1]) - 1.001)
    turns = (pose[2] - course.yaw) / wp.tau
    z = (turns - wp.floor(turns)) * float(values.shape[2])
    i, j, total = int(x), int(y), float(0.0)
    for step in range(2):
        k = (int(z) + step) % values.shape[2]
        near = wp.lerp(values[i, j, k], values[i, j + 1, k], y - float(j))
        far = wp.lerp(values[i + 1, j, k], values[i + 1, j + 1, k], y - float(j))
        total += wp.lerp(near, far, x - float(i)) * wp.abs(float(1 - step) - wp.frac(z))
    return total


@wp.func
def _rim_clearance(course: Course, field: Field, pose: wp.vec3, enough: float, too_little: float) -> float:
    """The gap between the object and a field's bodies, exact only between the two bounds."""
    if _distance(field, wp.vec2(pose[0], pose[1])) > course.reach + enough:
        return enough
    turn, least, k = _turn(pose), float(enough), int(0)
    while k < course.rim.shape[0] and least >= too_little:
        gap = _distance(field, _placed(pose, turn, course.rim[k]))
        least = wp.min(least, gap)
        k += 1 + int((gap - least) / course.rim_spacing)  # the points skipped cannot be nearer
    return least


@wp.func
def _clearance(course: Course, pose: wp.vec3) -> float:
    clearance = _rim_clearance(course, course.obstacles, pose, course.margin, -1.0e3)
    if course.fenced != 0:
        clearance = wp.min(clearance, _on_lattice(course, course.room, pose))
    return clearance


@wp.func
def _crowding(course: Course, clearance: float, at_first: float) -> float:
    """The price of coming nearer to an obstacle than the object was. It may slide along one."""
    if clearance < wp.min(at_first - course.slack, 0.5 * course.slack):
        return RULED_OUT
    return course.stroke_time * wp.max(at_first - clearance, 0.0) / wp.max(course.margin, 4.0 * course.slack)


@wp.func
def time_to_go(course: Course, pose: wp.vec3, blur: float) -> float:
    """An estimate: each stroke shrinks the error by some factor, and the way must be covered.

    `blur` is how uncertain the pose is, in metres.
    """
    placed = wp.vec2(pose[0], pose[1])
    if course.point[0] != 0.0 or course.point[1] != 0.0:
        placed = _placed(pose, _turn(pose), course.point)
    distance = wp.length(placed - course.target)
    turn = pose[2] - course.yaw
    turn = wp.where(course.yaw_weight > 0.0, turn - wp.tau * wp.floor(turn / wp.tau + 0.5), 0.0)
    way = wp.length(wp.vec2(distance, course.lever * turn))
    detour = _on_lattice(course, course.detours, pose) * wp.clamp(way / course.cell - 0.7, 0.0, 1.0)
    errors = wp.vec4(
        (distance + detour) * course.position_weight,
        turn * course.yaw_weight,
        blur * course.position_weight,
        blur * course.yaw_weight / course.lever,
    )
    squared = wp.length_sq(errors)
    strokes = squared * squared / (squared * squared + 0.6) + 0.4 * wp.log(1.0 + squared)
    return course.stroke_time * strokes + HASTE * (way + detour) / course.speed


@wp.kernel
def price_poses(course: Course, poses: wp.array[wp.vec3], left: wp.array[float]) -> None:
    left[wp.tid()] = time_to_go(course, poses[wp.tid()], 0.0)


@wp.func
def _steered(outcomes: wp.array[wp.vec4], row: int) -> wp.vec4:
    return wp.lerp(outcomes[0], outcomes[row], FEEDBACK)


@wp.kernel
def price_strokes(
    course: Course, strokes: Strokes, pose: wp.vec3, spent: wp.array3d[float], left: wp.array3d[float]
) -> None:
    """For each stroke, length and particle: the time spent, with any hazard's price, and the time left."""
    s, row = wp.tid()
    turn, at_first = _turn(pose), _clearance(course, pose)
    tightest = wp.min(_distance(course.solids, _placed(pose, turn, strokes.fingers[s, 0])), course.slack)
    hazard = float(0.0)
    for frame in range(strokes.lengths.shape[0]):
        outcomes = strokes.poses[s, frame]
        after = _moved(pose, turn, _steered(outcomes, row))
        if hazard < RULED_OUT and frame > 0:
            crowding = _crowding(course, _clearance(course, after), at_first)
            hazard = wp.max(hazard, wp.where(row > 0, wp.min(crowding, 3.0 * course.stroke_time), crowding))
            if outcomes[row][3] > course.most_tilt:
                hazard = wp.max(hazard, wp.where(row > 0, course.tipping_price, RULED_OUT))
            if _distance(course.solids, _placed(pose, turn, strokes.fingers[s, frame])) < tightest - 1.0e-5:
                hazard = RULED_OUT
        spent[s, frame, row] = strokes.durations[frame] + hazard
        left[s, frame, row] = 0.0
        if hazard < RULED_OUT:
            left[s, frame, row] = time_to_go(course, after, DRIFT * strokes.lengths[frame])


@wp.kernel
def price_sequels(
    course: Course,
    firsts: Strokes,
    chosen: wp.array[wp.vec2i],
    library: Strokes,
    sequels: Sequels,
    start: wp.vec3,
    best: wp.array2d[float],
    left: wp.array2d[float],
) -> None:
    """For each chosen (stroke, frame), lower `left` under each particle if a second stroke saves time.

    `best` gets each second stroke's time under the particles' mean, unless it is far behind the others.
    """
    c = wp.tid()
    first, length = chosen[c][0], chosen[c][1]
    outcomes = firsts.poses[first, length]
    start_turn = _turn(start)
    pose = _moved(start, start_turn, outcomes[0])
    turn, at_first = _turn(pose), _clearance(course, pose)
    finger = _placed(start, start_turn, firsts.fingers[first, length])
    carried = 0.5 * DRIFT * firsts.lengths[length]
    least, least_spent, winner = float(RULED_OUT), float(0.0), wp.vec2i()
    for k in range(sequels.strokes.shape[0]):
        s = sequels.strokes[k]
        entry = _placed(pose, turn, library.entries[s])
        hop = course.hop_time + course.hop_pace * wp.length(entry - finger)
        best[c, k] = RULED_OUT
        if _distance(course.solids, entry) < course.entry_gap:
            continue
        hazard, checked, lowest = float(0.0), int(0), float(RULED_OUT)
        for frame in range(LOOK_AHEAD_STRIDE, library.lengths.shape[0], LOOK_AHEAD_STRIDE):
            spent = hop + library.durations[frame] + sequels.prices[s, frame]
            bound = wp.min(best[c, k], least + sequels.spread)
            if spent > bound:
                break
            after = _moved(pose, turn, library.poses[s, frame, 0])
            total = spent + time_to_go(course, after, sequels.scatter[s, frame] + carried)
            lowest = wp.min(lowest, total)
            if total > lowest + 0.5 * course.stroke_time:
                break
            while total + hazard < bound and checked < frame:  # obstacles cost the most to check
                checked += LOOK_AHEAD_STRIDE
                passing = _moved(pose, turn, library.poses[s, checked, 0])
                hazard = wp.max(hazard, _crowding(course, _clearance(course, passing), at_first))
                if _distance(course.solids, _placed(pose, turn, library.fingers[s, checked])) < course.slack:
                    hazard = RULED_OUT
            if hazard >= RULED_OUT:
                break
            if total + hazard < bound:
                best[c, k] = total + hazard
                if total + hazard < least:
                    least, least_spent, winner = total + hazard, spent + hazard, wp.vec2i(s, frame)
    if least < RULED_OUT:
        for row in range(outcomes.shape[0]):
            # The second stroke is chosen afresh, which takes up some more of the first one's error.
            varied = _moved(start, start_turn, wp.lerp(outcomes[0], outcomes[row], FEEDBACK * FEEDBACK))
            end = _moved(varied, _turn(varied), library.poses[winner[0], winner[1], 0])
            to_go = time_to_go(course, end, sequels.scatter[winner[0], winner[1]] + carried)
            left[c, row] = wp.min(left[c, row], least_spent + to_go)


@wp.kernel
def lattice_clearances(course: Course, field: Field, enough: float, clearances: wp.array3d[float]) -> None:
    """The clearance at each node. One that collides gets zero if some pose of its cell is free."""
    i, j, k = wp.tid()
    yaw_step = wp.tau / float(clearances.shape[2])
    centre = course.low + course.cell * wp.vec2(float(i), float(j))
    pose = wp.vec3(centre[0], centre[1], course.yaw + yaw_step * float(k))
    clearance = _rim_clearance(course, field, pose, enough, 0.0)
    n = int(0)
    while clearance < 0.0 and n < 27:
        nudge = wp.vec3(float(n % 3 - 1), float((n // 3) % 3 - 1), float(n // 9 - 1)) / 3.0
        nudged = pose + wp.cw_mul(nudge, wp.vec3(course.cell, course.cell, yaw_step))
        if _rim_clearance(course, field, nudged, 0.0, 0.0) >= 0.0:
            clearance = 0.0
        n += 1
    clearances[i, j, k] = clearance
