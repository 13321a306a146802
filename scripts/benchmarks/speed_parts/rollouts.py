"""Rollouts against `mujoco.rollout`: the planner's, and `Simulator.rollout` in clutter and at scans."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from svdro_warp.physics import Simulator
from svdro_warp.physics.threads import thread_count
from svdro_warp.physics.variant import Variant
from svdro_warp.scene import Scene

from . import clutter
from .hardware import cpu_fact
from .measure import Effort, Table, figure, nanoseconds, percent, speed_ups, turns
from .mujoco_peer import Rollouts, Tuning, errors_of, tune, tune_on
from .vectorisation import X86_TARGETS
from .workloads import OpenLoop, forward_all, planning_problems


@dataclass(frozen=True)
class Case:
    label: str
    work: OpenLoop
    batches: int
    tuning: Tuning
    ours: Callable[[Variant], Callable[[], object]]


def _planned(name: str, effort: Effort) -> Case:
    problems = planning_problems(name, effort)

    def ours(variant: Variant) -> Callable[[], object]:
        return forward_all([problem.batch(variant) for problem in problems])

    return Case(f"`{name}`, the planner's", OpenLoop.of(problems), len(problems), tune(name, effort), ours)


def _pushed(label: str, scene: Scene, effort: Effort) -> Case:
    work = clutter.strokes(scene, 2 if effort.quick else 256)

    def ours(variant: Variant) -> Callable[[], object]:
        return partial(Simulator(scene, variant=variant).rollout, work.starts, work.forces)

    return Case(label, work, 1, tune_on(work.sample(min(effort.checked, len(work.starts))), effort), ours)


def _cases(effort: Effort) -> Iterator[Case]:
    yield from (_planned(name, effort) for name in effort.scenes)
    yield _pushed("Four pieces of two boxes", clutter.four_pieces(), effort)
    if not effort.quick:
        yield _pushed("The same, as meshes", clutter.four_pieces(meshes=True), effort)
        yield _planned("cartpole", effort)
        yield _pushed("A finger on a door", clutter.door(), effort)
    for path in effort.scans:
        scene = clutter.scan(path)
        yield _pushed(f"Scan: {path.parent.name}, hulls: {len(scene.bodies[0].shapes)}", scene, effort)


def _errors(moves: np.ndarray, tuning: Tuning) -> str:
    return " / ".join(map(percent, np.percentile(errors_of(moves, tuning.reference), [50, 90])))


def _error_at_planners_step(tuning: Tuning) -> str:
    work, scene = tuning.work, tuning.work.scene
    if not scene.controller.dt or round(scene.controller.dt / scene.dt, 6) % 1:
        return ""
    steps = round(scene.controller.dt / scene.dt)
    forces = work.forces.reshape(len(work.forces), -1, steps, work.forces.shape[2]).mean(axis=2)
    coarse = replace(work, scene=replace(scene, dt=scene.controller.dt), forces=forces)
    return f"{_errors(coarse.moves(), tuning)} at {figure(1e3 * scene.controller.dt)} ms"


def tables(effort: Effort) -> Iterator[Table]:
    variants = [Variant()]
    if "avx512f" in cpu_fact("flags") and not effort.quick:
        variants.append(Variant(cpu_flags=X86_TARGETS["AVX2"]))
    speed = Table(
        "rollouts",
        ["Work", "Rollouts x steps", "Ours, a step", "MuJoCo", "Speed-up", "Middle half", "With AVX2 alone"],
    )
    fairness = Table(
        "mujoco-settings",
        ["Work", "Median move", "Our error", "At the planner's step", "MuJoCo's error", "MuJoCo's settings"],
    )
    for case in _cases(effort):
        work, tuning = case.work, case.tuning
        peer = Rollouts(work, tuning.settings, threads=thread_count())
        theirs, ours, *narrower = turns(
            replace(effort, repeats=effort.headline_repeats), peer.run, *map(case.ours, variants)
        )
        speed.add(
            case.label,
            f"{len(work.starts) // case.batches} x {work.forces.shape[1]}",
            *(nanoseconds(np.median(seconds) / work.total_steps) for seconds in (ours, theirs)),
            *speed_ups(ours, theirs),
            *(speed_ups(seconds, theirs)[0] for seconds in narrower),
        )
        fairness.add(
            case.label,
            f"{figure(1e3 * np.median(np.linalg.norm(tuning.reference, axis=1)))} mm",
            _errors(tuning.work.moves(), tuning),
            _error_at_planners_step(tuning),
            _errors(tuning.moves, tuning),
            str(tuning.settings),
        )
    yield speed
    yield fairness
