"""Each kind of shape against each other kind. MuJoCo's exact distances judge the contacts."""

from itertools import combinations_with_replacement, product

import mujoco
import numpy as np
import warp as wp

from svdro_warp.experiment.plants.mujoco_model import build_model
from svdro_warp.scene import Scene

from .rigs import (
    PLANE,
    SHAPES,
    WEIGHTLESS,
    coast,
    copies,
    make_scene,
    momenta,
    random_orientations,
    rotations,
)

FREE_PAIRS = list(combinations_with_replacement(SHAPES, 2))
PAIRS = FREE_PAIRS + [(name, "plane") for name in SHAPES]


def gaps(scene: Scene, states: np.ndarray) -> np.ndarray:
    """The distance between a scene's two bodies in each of the (N, 2, 13) states; negative in overlap."""
    model = build_model(scene)
    data = mujoco.MjData(model)
    first, second = (np.flatnonzero(model.geom_bodyid == body) for body in (1, 2))
    local = rotations(np.pad(model.geom_quat[:, [1, 2, 3, 0]], ((0, 0), (3, 0))))
    owner = model.geom_bodyid - 1
    distances = []
    for state, rotation in zip(states, rotations(states), strict=True):
        data.geom_xpos = state[owner, :3] + np.einsum("gij,gj->gi", rotation[owner], model.geom_pos)
        data.geom_xmat = (rotation[owner] @ local).reshape(-1, 9)
        pairs = product(first, second)
        distances.append(min(mujoco.mj_geomDistance(model, data, a, b, 1.0, None) for a, b in pairs))
    return np.array(distances)


def resting_gaps(upper: str, lower: str, count: int = 64) -> np.ndarray:
    """The true gap, in m, once one shape has slid down a rail onto another, both in random poses."""
    bodies = {
        "upper": {"shape": SHAPES[upper], "mass": 0.2, "position": [0, 0, 0.25], "free": ["z"]},
        "lower": {"shape": SHAPES.get(lower, PLANE), "free": []},
    }
    scene = make_scene(bodies, physics={"gravity": [0, 0, -2]})
    rng = np.random.default_rng(0)
    start = copies(scene, count)
    start[:, 0, :2] = rng.uniform(-0.04, 0.04, (count, 2))
    turned = 1 if lower == "plane" else 2
    start[:, :turned, 3:7] = random_orientations(rng, count, turned)
    return gaps(scene, coast(scene, 1.5, start)[:, -1])


def collision(first: str, second: str, *, speed: float = 1.0, count: int = 16) -> tuple[Scene, np.ndarray]:
    """A weightless scene, and starts from which its spinning bodies meet within 0.15 m."""
    bodies = {
        "first": {"shape": SHAPES[first], "mass": 0.3, "position": [0, 0, 0.22], "com": [0.01, 0, -0.005]},
        "second": {"shape": PLANE, "free": []}
        if second == "plane"
        else {"shape": SHAPES[second], "mass": 0.8},
    }
    scene = make_scene(bodies, physics=WEIGHTLESS)
    rng = np.random.default_rng(1)
    start = copies(scene, count)
    moving = 1 if second == "plane" else 2
    start[:, :moving, 3:7] = random_orientations(rng, count, moving)
    start[:, :moving, 10:] = rng.uniform(-2, 2, (count, moving, 3))
    start[:, 0, :2] = rng.uniform(0.01, 0.03, (count, 2))
    start[:, 0, 9] = -speed
    return scene, start


def momentum_error(first: str, second: str, dtype: type = wp.float32) -> float:
    """The largest change of momentum in a collision, over the first body's; angular, on a 10 cm arm."""
    scene, start = collision(first, second)
    linear, angular = momenta(scene, coast(scene, 0.3, start, dtype=dtype))
    changes = [linear - linear[:, :1], (angular - angular[:, :1]) / 0.1]
    return float(np.linalg.norm(changes, axis=-1).max() / scene.bodies[0].mass)


def deepest_impact(first: str, second: str, speed: float) -> float:
    """The deepest true overlap, in m, during collisions at this speed."""
    scene, start = collision(first, second, speed=speed)
    return float(-gaps(scene, coast(scene, 0.25 / speed, start).reshape(-1, 2, 13)).min())
