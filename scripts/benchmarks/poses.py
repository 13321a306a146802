"""How often fingers take an object from a random side to a pose on another, move a joint, or push together.

box:           arm_pose's box, on the FR3
blocks:        a random prism or wedge for each seed, with a free finger
household:     the hull of each mesh in --meshes, in turn, scaled to 0.1 m, with a free finger; 4 seeds each
door, drawer:  the scenes arm_door and arm_drawer
fingers:       the scene two_fingers
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from pages import Table
from pushing import row, scans_in
from scipy.spatial.transform import Rotation
from study import DUAL, PLANNING_NOTE, Cell, Study, run_parts, study_parser

from svdro_warp import run_trial, set_threads
from svdro_warp.experiment.results.files import write_text
from svdro_warp.experiment.results.record import Record, Summary
from svdro_warp.experiment.truth import draw_truth, random_stream
from svdro_warp.scene import Scene, load_scene
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.resting import Sides

LABELS = {
    "box": "`arm_pose`, between random sides",
    "blocks": "Prisms and wedges",
    "household": "Household objects",
    "door": "`arm_door`",
    "drawer": "`arm_drawer`",
    "fingers": "`two_fingers`",
}
SCENES = {"door": "arm_door", "drawer": "arm_drawer", "fingers": "two_fingers"}
NEAR = 0.03  # m: HACMan's bound on the mean distance of the vertices from their goals


def block(rng: np.random.Generator) -> np.ndarray:
    """The corners of a prism of 3 to 8 sides; half of them have a sloping top."""
    sides, (width, depth, height) = rng.integers(3, 9), rng.uniform(0.05, 0.13, 3)
    ring = np.exp(2j * np.pi * (np.arange(sides) + rng.uniform(-0.2, 0.2, sides)) / sides)
    x, y = width * ring.real / np.ptp(ring.real), depth * ring.imag / np.ptp(ring.imag)
    top = height * (1 - rng.choice([0, rng.uniform(0.2, 0.6)]) * (x - x.min()) / width)
    return np.vstack([np.column_stack([x, y, 0 * x]), np.column_stack([x, y, top])])


def with_hull(points: np.ndarray, path: Path) -> dict[str, Any]:
    hull = trimesh.convex.convex_hull(points)
    write_text(path, hull.apply_translation(-hull.center_mass).export(file_type="obj"))
    offsets = {axis: [-0.05 * size, 0.05 * size] for axis, size in zip("xyz", hull.extents, strict=True)}
    priors = {f"uncertain.block.com_{axis}.uniform": each for axis, each in offsets.items()}
    return {"arms": None, "bodies.block": {"shape": None, "asset": str(path.resolve())}} | priors


def between_sides(changes: dict[str, Any], seed: int) -> Scene:
    """From one resting pose to another, at least 1 rad of tilt away. Broad sides are the likelier."""
    rng = random_stream(seed, "sides")
    body = draw_truth(load_scene("arm_pose", changes | {"truth.start": None}), seed).scene.bodies[1]
    sides, corners = Sides(body.shapes, np.array(body.com)), tessellate(body.shapes[0])[0]
    odds = sides.areas * [sides.recovers(down, 0.002) for down in sides.downs]
    first = rng.choice(sides.downs, p=odds / odds.sum())
    odds *= sides.downs @ first < np.cos(1.0)
    if not odds.any():
        odds = sides.areas * (sides.downs @ first < np.cos(1.0))
    start, goal = (
        Rotation.from_euler("z", rng.uniform(-np.pi, np.pi)) * Rotation.align_vectors([0, 0, -1], down)[0]
        for down in (first, rng.choice(sides.downs, p=odds / odds.sum()))
    )
    poses = {
        "truth.start.block.any_side": False,
        "bodies.block.position": [0.5, -0.1, float(-start.apply(corners)[:, 2].min())],
        "bodies.block.orientation": start.as_quat().tolist(),
        "task.goals.0.orientation": goal.as_quat().tolist(),
    }
    return load_scene("arm_pose", changes | poses)


def scene_of(part: str, seed: int, meshes: list[Path], study: Study) -> Scene:
    changes, path = study.overrides, study.directory / "hulls" / f"{part}-{seed}.obj"
    if part in SCENES:
        return load_scene(SCENES[part], changes)
    if part == "blocks":
        changes = changes | with_hull(block(random_stream(seed, "block")), path)
    elif part == "household":
        points = trimesh.load(meshes[seed % len(meshes)], force="mesh").vertices
        changes = changes | with_hull(0.1 * points / np.ptp(points, axis=0).max(), path)
        changes["contacts.floor.rolling_friction"] = 0.001
        changes["task.goals.0.tolerance"] = {"position": 0.015, "orientation": 0.3}
    return between_sides(changes, seed)


def by_vertices(scene: Scene, record: Record) -> Summary:
    """The trial by HACMan's measure, which must hold for as long as any goal."""
    assert scene.task is not None
    goal, corners = scene.task.goals[0], tessellate(scene.bodies[1].shapes[0])[0]
    wanted, states = Rotation.from_quat(goal.orientation).apply(corners), record.trajectory.states[:, 1]
    wanted += [*goal.position, -wanted[:, 2].min()]
    placed = corners @ Rotation.from_quat(states[:, 3:7]).as_matrix().swapaxes(1, 2) + states[:, None, :3]
    near, hold = (
        np.linalg.norm(placed - wanted, axis=2).mean(axis=1) < NEAR,
        round(scene.task.hold / scene.dt),
    )
    held = np.flatnonzero(np.convolve(near, np.ones(hold + 1), "valid") > hold)
    if not len(held):
        return replace(record.summary, success=False, time_to_goal=None)
    return replace(record.summary, success=True, outcome="reached", time_to_goal=(held[0] + hold) * scene.dt)


def household(study: Study, meshes: list[Path]) -> dict[str, list[Summary]]:
    """Its measure needs whole trajectories, so these trials run here and are not saved."""
    trials, first = [], study.seeds[0]
    set_threads(1)
    for seed in study.seeds if study.options.trials or study.quick else range(first, first + 4 * len(meshes)):
        scene = scene_of("household", seed, meshes, study)
        record = run_trial(scene, seed=seed, plant="mujoco")
        trials.append((by_vertices(scene, record), record.summary))
        print(
            f"{seed}, {meshes[seed % len(meshes)].stem}:", *(x.outcome for x in trials[-1]), file=sys.stderr
        )
    labels = "Household objects, by HACMan's measure", "The same trials, to 1.5 cm and 0.3 rad"
    return dict(zip(labels, map(list, zip(*trials, strict=True)), strict=True))


def report(study: Study) -> list[Table]:
    meshes = list(scans_in(study.options.meshes).values()) if study.options.meshes else []
    results: dict[str, list[tuple[str, str, list[Summary]]]] = {"poses": [], "household": []}
    for part in study.options.only:
        if part == "household":
            results[part] += [(part, *each) for each in (household(study, meshes) if meshes else {}).items()]
            continue
        cells = {}
        for seed in study.seeds:
            study.add_scene(f"{part}/{seed}", scene_of(part, seed, meshes, study))
            cells[seed] = Cell(f"{part}/{seed}", DUAL, "mujoco", seed=seed)
        study.run(cells.values())
        results["poses"].append((part, LABELS[part], [x for y in cells.values() for x in study.trials(y)]))
    tables = []
    for name, found in results.items():
        if rows := [row(label, part, {part: trials}) for part, label, trials in found if trials]:
            tables.append(study.table(name, rows, [trials for *_, trials in found], PLANNING_NOTE))
    return tables


def main() -> int:
    parser = study_parser(__doc__, LABELS)
    parser.add_argument("--meshes", type=Path, metavar="DIR", help="those of the household part")
    return run_parts(Study(parser.parse_args()), {"poses": report})


if __name__ == "__main__":
    sys.exit(main())
