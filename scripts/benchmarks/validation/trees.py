"""Jointed bodies, in our engine and in MuJoCo."""

from typing import Any

import mujoco
import numpy as np

from svdro_warp.experiment.plants.mujoco_model import body_ids, build_model, read_state, write_state
from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene
from svdro_warp.scene.joints import assembled

from .rigs import box, make_scene, random_orientations

ROOTS = ("world", "free", "planar")


def skewed_pendulum(dt: float = 0.001) -> Scene:
    """A cart with two links, whose hinges are along no axis and not parallel."""
    bodies = {
        "cart": {"shape": box(0.2, 0.1, 0.1), "mass": 1, "joint": {"slide": [1, 0, 0], "force_limit": 10}},
        "upper": {
            "shape": box(0.03, 0.03, 0.5),
            "mass": 0.3,
            "com": [0.01, 0, 0.05],
            "position": [0, 0.1, 0.25],
            "joint": {"hinge": [0.2, 1, 0.1], "to": "cart", "at": [0, 0, -0.25], "start": 0.9},
        },
        "lower": {
            "shape": box(0.04, 0.02, 0.4),
            "mass": 0.2,
            "position": [0, 0.15, 0.7],
            "joint": {"hinge": [0.7, 1, -0.3], "to": "upper", "at": [0, 0, -0.2], "start": -0.6},
        },
    }
    apart = {"never": {"between": ["cart", "lower"], "enabled": False}}
    return make_scene(bodies, contacts=apart, physics={"dt": dt})


def random_tree(seed: int, joints: int, root: str, *, ground: bool = False, dt: float = 0.001) -> Scene:
    """Balls on every kind of joint. They touch only the ground, just below the lowest."""
    rng, bodies = np.random.default_rng(seed), {}
    for k in range(root == "world", joints + 1):
        parent = f"b{rng.integers(max(k - 2, 0), k)}" if k else None
        base = bodies[parent]["position"] if parent in bodies else np.zeros(3)
        body: dict[str, Any] = {
            "shape": [{"sphere": {"radius": 0.05}}, box(*rng.uniform(0.02, 0.055, 3))],
            "mass": rng.uniform(0.1, 1),
            "com": rng.uniform(-0.02, 0.02, 3).tolist(),
            "position": (base + rng.uniform(-0.15, 0.15, 3) * [1, 1, 0.3]).tolist(),
            "orientation": random_orientations(rng).tolist(),
        }
        if k:
            kind = "hinge" if rng.random() < 0.7 else "slide"
            scale = 0.1 if kind == "hinge" else 1.0
            body["joint"] = {
                kind: rng.normal(size=3).tolist(),
                "to": parent if parent in bodies else None,
                "at": rng.uniform(-0.1, 0.1, 3).tolist(),
                "damping": rng.uniform(0, 0.2) * scale,
                "friction": rng.choice([0, 0.3]) * scale,
                "limits": [-0.06 / scale, 0.04 / scale] if rng.random() < 0.5 else None,
                "force_limit": scale,
            }
        elif root == "planar":
            body["free"] = ["x", "y", "yaw"]
        bodies[f"b{k}"] = body
    lowest = min(body["position"][2] for body in bodies.values())
    for body in bodies.values():
        body["position"][2] += 0.06 - lowest
    apart = {f"{a}-{b}": {"between": [a, b], "enabled": False} for a in bodies for b in bodies if a < b}
    return make_scene(bodies, contacts=apart, physics={"dt": dt}, **({"ground": {}} if ground else {}))


def _in_mujoco(scene: Scene, control: np.ndarray, seconds: float) -> np.ndarray:
    """The (T + 1, bodies, 13) states under one control, by Runge-Kutta at 0.1 ms."""
    model = build_model(scene, 1e-4)
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
    data, bodies = mujoco.MjData(model), body_ids(model, scene)
    write_state(model, data, scene.initial_state(), scene)
    data.ctrl, states = control, [read_state(model, data, bodies)]
    for _ in range(round(seconds / scene.dt)):
        mujoco.mj_step(model, data, round(scene.dt / 1e-4))
        states.append(read_state(model, data, bodies))
    return np.array(states)


def distance_from_mujoco(scene: Scene, seconds: float) -> float:
    """The farthest that any body ever is from its place in MuJoCo, with every motor at half its limit."""
    controls = np.tile(scene.control_limits / 2, (1, round(seconds / scene.dt), 1))
    ours = Simulator(scene).rollout(scene.initial_state(), controls).numpy()[0]
    return float(np.linalg.norm((ours - _in_mujoco(scene, controls[0, 0], seconds))[..., :3], axis=-1).max())


def opening(scene: Scene, states: np.ndarray) -> float:
    """The farthest that any body is from where its joint allows."""
    return float(np.abs(assembled(scene.bodies, states) - states)[..., :3].max())
