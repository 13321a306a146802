"""How time and memory grow with cores, particles, samples, horizon and contacts."""

import gc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import warp as wp
from validation.rigs import box, make_scene, on_floor

from svdro_warp.control import Controller
from svdro_warp.physics.threads import available_cores
from svdro_warp.scene import Scene

from .gradients import our_gradient
from .measure import Effort, Table, megabytes, milliseconds, race, threads, times, turns
from .workloads import (
    PAPER_BUDGET,
    PAPER_STEPS,
    OpenLoop,
    paper_run,
    plan_seconds,
    planning_problems,
    scene_with,
    short_rollouts,
)

_WINDOWS = 20
_ROLLOUTS = 256

Build = Callable[[], Callable[[], object]]


def stool(feet: int) -> Scene:
    angles = 2 * np.pi * np.arange(feet) / feet
    shapes = [{"sphere": {"radius": 0.01}, "position": [0.2 * np.cos(a), 0.2 * np.sin(a), 0]} for a in angles]
    return on_floor(shapes, 0.01, 0.3, velocity=[1, 0, 0])


def boxes(count: int, *, speed: float = 1.0, spacing: float = 0.3, resting: int = 0) -> Scene:
    """Free boxes in a row, which slide across it, but for the first `resting`. Every pair can collide."""
    body = {"shape": box(0.1, 0.1, 0.1), "mass": 0.5}
    placed = [
        {"position": [0, spacing * k, 0.05], "velocity": [speed * (k >= resting), 0, 0]} for k in range(count)
    ]
    return make_scene({f"box{k}": body | keys for k, keys in enumerate(placed)}, ground={})


def coasting(scene: Scene, size: int) -> OpenLoop:
    starts = np.tile(scene.initial_state(), (size, 1, 1))
    return OpenLoop(scene, starts, np.zeros((size, PAPER_STEPS, 0)), np.zeros((size, 0)))


def _array_bytes() -> int:
    """Of all the Warp arrays that own their memory, or hold it through NumPy. Untouched pages count too."""
    gc.collect()
    arrays = [item for item in gc.get_objects() if type(item) is wp.array]
    owners = [a for a in arrays if a.deleter or isinstance(getattr(a, "_ref", None), np.ndarray)]
    return sum({array.ptr: array.capacity for array in owners}.values())


def _growth(effort: Effort, usual: Build, larger: Build, *, calls: int = 1) -> list[str]:
    runs, sizes = [], [_array_bytes()]
    for build in (usual, larger):
        runs.append(build())
        runs[-1]()
        sizes.append(_array_bytes())
    before, after = race(replace(effort, repeats=min(effort.repeats, 3)), *runs)
    small, large = np.diff(sizes)
    timing = (milliseconds(before / calls), milliseconds(after / calls), times(after / before))
    return [*timing, megabytes(small), megabytes(large), times(large / small)]


def _growth_table(effort: Effort) -> Table:
    table = Table("growth", ["Ten times the", "Time", "becomes", "Growth", "Memory", "becomes", "Growth"])
    name = effort.scenes[0]
    measurements = paper_run(name, effort).measurements[: 2 if effort.quick else _WINDOWS]

    def planner(**changes: float) -> Build:
        scene = scene_with(name, **PAPER_BUDGET | changes)
        return lambda: partial(plan_seconds, Controller(scene), measurements)

    def coaster(scene: Scene) -> Build:
        return lambda: coasting(scene, _ROLLOUTS).batch().forward

    for key in ("particles", "samples", "horizon"):
        larger = planner(**{key: 10 * PAPER_BUDGET[key]})
        table.add(f"{key}, in a cycle", *_growth(effort, planner(), larger, calls=len(measurements)))
    table.add("contacts: 4 to 40 feet", *_growth(effort, coaster(stool(4)), coaster(stool(40))))
    for label, resting, spacing in (
        ("bodies: 2 to 20 boxes that slide apart from each other", False, 0.3),
        ("the same side by side, with 12 to 156 contacts", False, 0.1),
        ("the same apart, with all but one at rest", True, 0.3),
    ):
        few, many = (boxes(n, speed=3.0, spacing=spacing, resting=resting * (n - 1)) for n in (2, 20))
        table.add(label, *_growth(effort, coaster(few), coaster(many)))
    return table


def _side_by_side(pool: ThreadPoolExecutor, run: Callable[[], None], copy: Callable[[], None]) -> None:
    other = pool.submit(copy)
    run()
    other.result()


def _cores_table(effort: Effort) -> Table:
    table = Table("cores", ["Scene", "Batch", "One core", "Two cores", "Speed-up", "The machine's limit"])
    for name in effort.scenes if available_cores() > 1 else ():
        problem = planning_problems(name, effort)[effort.moments // 2]
        large = replace(problem, candidates=np.tile(problem.candidates, (10, 1, 1)))
        work = short_rollouts(name, effort, 64 if effort.quick else 1024)
        runs: dict[str, list[Callable[[], None]]] = {}
        for count in (1, 1, 2):
            for label, run in (
                (f"{problem.size:,} x {problem.steps}, the planner's", problem.batch().forward),
                (f"{large.size:,} x {large.steps}", large.batch().forward),
                (f"{len(work.starts):,} x {PAPER_STEPS}, with gradients", our_gradient(work)[0]),
            ):
                with threads(count):
                    run()
                runs.setdefault(label, []).append(run)
        for label, (alone, copy, shared) in runs.items():
            with ThreadPoolExecutor(1) as pool:
                longer = replace(effort, repeats=effort.headline_repeats)
                one, two, both = turns(longer, alone, shared, partial(_side_by_side, pool, alone, copy))
            durations = (milliseconds(np.median(seconds)) for seconds in (one, two))
            table.add(
                f"`{name}`", label, *durations, times(np.median(one / two)), times(np.median(2 * one / both))
            )
    return table


def tables(effort: Effort) -> Iterator[Table]:
    yield _cores_table(effort)
    yield _growth_table(effort)
