"""Random pushes and tray strokes in the shipped scenes, here and in MuJoCo."""

from dataclasses import replace

import numpy as np

from svdro_warp.experiment.plants.mujoco import MujocoPlant
from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene, load_scene
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.geometry import signed_distance

from .rigs import copies, loading_corners, rotations

STEPS = 75
SMALLEST_MOVE = 0.005  # m: a stroke that moves the object less in MuJoCo is not counted


def _wander(rng: np.random.Generator, count: int, width: int) -> np.ndarray:
    """(count, STEPS, width) piecewise-linear noise within -1 and 1."""
    knots = np.linspace(0, STEPS - 1, 4)
    basis = np.array([np.interp(np.arange(STEPS), knots, row) for row in np.eye(len(knots))])
    return np.einsum("kt,bku->btu", basis, rng.uniform(-1, 1, (count, len(knots), width)))


def _pushes(scene: Scene, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """One pusher starts 1 to 3 cm from the block, anywhere round it, and drives roughly at it."""
    shapes = scene.bodies[0].shapes
    spots = rng.uniform(-0.6, 0.6, (200 * count, 3)) * [1, 1, 0]
    spots = spots[np.abs(signed_distance(shapes, spots) - 0.07) < 0.01][:count]
    nudges = 1e-4 * np.eye(3)[:2]
    inward = np.transpose(
        [signed_distance(shapes, spots - h) - signed_distance(shapes, spots) for h in nudges]
    )
    state, controls = copies(scene, count), np.zeros((count, STEPS, 4))
    state[:, 1, :2], state[:, 2, 0] = spots[:, :2], 2.0
    force = rng.uniform(3, 8, (count, 1)) * inward / np.linalg.norm(inward, axis=1, keepdims=True)
    controls[..., :2] = force[:, None] + 2 * _wander(rng, count, 2)
    return state, controls


def random_strokes(name: str, count: int, seed: int = 0) -> tuple[Scene, np.ndarray, np.ndarray]:
    """A shipped scene, with (count, bodies, 13) starts and (count, 75, controls) forces."""
    scene, rng = load_scene(name), np.random.default_rng(seed)
    if name == "pusht":
        return scene, *_pushes(scene, rng, count)
    return scene, copies(scene, count), scene.control_limits * _wander(rng, count, len(scene.control_names))


def _draw_truth(scene: Scene, rng: np.random.Generator) -> Scene:
    for name, law in {**scene.uncertain, **scene.truth.parameters}.items():
        scale = scene.parameters[name] if getattr(law, "relative", False) else 1.0
        scene = with_parameters(scene, {name: scale * law.sample(rng)})
    return scene


def _placed_point(scene: Scene, state: np.ndarray) -> np.ndarray:
    """The point that the task places: the block's origin, or the object's base on its tray."""
    goal = scene.task.goals[0]
    body = state[scene.body_names.index(goal.body)]
    frame = state[scene.body_names.index(goal.relative_to), :3] if goal.relative_to else 0.0
    return body[:3] + rotations(body) @ goal.point - frame


def errors_against_mujoco(name: str, count: int = 100, **settings: int) -> np.ndarray:
    """Final position error over the distance moved, for `count` strokes that move the object.

    Each stroke has its own true parameters. `settings` replaces the scene's own, such as `iterations`.
    """
    nominal, states, strokes = random_strokes(name, 10 * count, seed=500)
    rng, plant, errors = np.random.default_rng(500), MujocoPlant(), []
    for state, controls in zip(states, strokes, strict=True):
        scene = replace(loading_corners(_draw_truth(nominal, rng)), **settings)
        plant.reset(scene, state)
        theirs = _placed_point(scene, plant.advance(controls)[-1])
        moved = np.linalg.norm(theirs - _placed_point(scene, state))
        if moved >= SMALLEST_MOVE:
            ours = _placed_point(scene, Simulator(scene).rollout(state, controls[None]).numpy()[0, -1])
            errors.append(np.linalg.norm(ours - theirs) / moved)
        if len(errors) == count:
            return np.array(errors)
    raise RuntimeError(f"Only {len(errors)} of {len(states)} strokes moved the object in {name}.")
