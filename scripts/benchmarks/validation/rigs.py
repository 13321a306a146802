"""Small scenes, and the mechanics that judges them, in NumPy."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene, load_scene

GRAVITY = 9.81
WEIGHTLESS = {"gravity": [0, 0, 0]}
ON_ITS_SIDE = [0, 0.5**0.5, 0, 0.5**0.5]


def box(*size: float, **pose: Any) -> dict[str, Any]:
    return {"box": {"size": size}, **pose}


_FRUSTUM = [
    [radius * np.cos(angle), radius * np.sin(angle), z]
    for radius, z in ((0.08, -0.05), (0.065, 0.05))
    for angle in np.arange(5) * 2 * np.pi / 5
]
# Each reaches 5 cm above and below its origin.
SHAPES: dict[str, Any] = {
    "sphere": {"sphere": {"radius": 0.05}},
    "box": box(0.14, 0.12, 0.1),
    "cylinder": {"cylinder": {"radius": 0.06, "height": 0.1}},
    "capsule": {"capsule": {"radius": 0.05, "height": 0.08}, "orientation": ON_ITS_SIDE},
    "mesh": {"mesh": {"vertices": _FRUSTUM}},
    "compound": [
        box(0.14, 0.1, 0.05, position=[0, 0, 0.025]),
        {"cylinder": {"radius": 0.045, "height": 0.05}, "position": [0, 0, -0.025]},
    ],
}
PLANE = {"plane": {}, "position": [0, 0, 0.05]}


def make_scene(bodies: dict[str, Any], **sections: Any) -> Scene:
    """The scene of a file with these sections. Whatever they leave out has its default."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.yaml")
        path.write_text(json.dumps({"format": 1, "bodies": bodies, **sections}), "utf-8")
        return load_scene(path)


def on_floor(shape: Any, height: float, friction: float, **keys: Any) -> Scene:
    """One body of 0.5 kg on the ground; their contact is named "floor"."""
    body = {"shape": shape, "mass": 0.5, "position": [0, 0, height], **keys}
    floor = {"between": ["body", "ground"], "friction": friction}
    return make_scene({"body": body}, ground={}, contacts={"floor": floor})


def loading_corners(scene: Scene) -> Scene:
    """The scene with each face's load on its corners, where MuJoCo puts it."""
    return replace(scene, contacts=tuple(replace(pair, pressure_spread=1.0) for pair in scene.contacts))


def copies(scene: Scene, count: int) -> np.ndarray:
    """(count, bodies, 13) initial states."""
    return np.tile(scene.initial_state(), (count, 1, 1))


def coast(
    scene: Scene, seconds: float, start: Any = None, params: Any = None, dtype: type = wp.float32
) -> np.ndarray:
    """The (B, T + 1, bodies, 13) states with no controls applied."""
    start = copies(scene, 1) if start is None else start
    controls = np.zeros((len(start), round(seconds / scene.dt), len(scene.control_names)))
    return Simulator(scene, dtype=dtype).rollout(start, controls, params).numpy().astype(float)


def random_orientations(rng: np.random.Generator, *shape: int) -> np.ndarray:
    quaternions = rng.normal(size=(*shape, 4))
    return quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)


def rotations(states: np.ndarray) -> np.ndarray:
    return Rotation.from_quat(states[..., 3:7].reshape(-1, 4)).as_matrix().reshape(*states.shape[:-1], 3, 3)


def _mass_motion(scene: Scene, states: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each body's mass, its centre's position and velocity, and its angular momentum about that centre."""
    rotation, spin = rotations(states), states[..., 10:]
    arm = np.einsum("...bij,bj->...bi", rotation, [body.com for body in scene.bodies])
    inertia = rotation @ np.array([body.inertia for body in scene.bodies]) @ rotation.swapaxes(-1, -2)
    mass = np.array([[body.mass] for body in scene.bodies])
    own = np.einsum("...ij,...j->...i", inertia, spin)
    return mass, states[..., :3] + arm, states[..., 7:10] + np.cross(spin, arm), own


def momenta(scene: Scene, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The total linear momentum, and the angular momentum about the world's origin."""
    mass, centre, velocity, own = _mass_motion(scene, states)
    return (mass * velocity).sum(axis=-2), (own + np.cross(centre, mass * velocity)).sum(axis=-2)


def energy(scene: Scene, states: np.ndarray) -> np.ndarray:
    """Kinetic plus gravitational energy, in J."""
    mass, centre, velocity, own = _mass_motion(scene, states)
    return (mass * (velocity**2 / 2 - centre * scene.gravity) + own * states[..., 10:] / 2).sum(axis=(-2, -1))
