"""Scenes of the controller's tests, which tuning the shipped ones does not touch, and a plain closed loop."""

from pathlib import Path

import numpy as np

import svdro_warp as sv


def load(name, overrides=None):
    return sv.load_scene(Path(__file__).with_name(f"{name}.yaml"), overrides)


def closed_loop(controller, windows, *, state=None, truth=None, sense=np.copy, delay=0):
    """The states (windows + 1, bodies, 13) and the plans. Each plan starts `delay` steps late."""
    scene = controller.scene
    world, window = sv.Simulator(scene), scene.controller.window
    states, plans = [scene.initial_state() if state is None else state], []
    for k in range(windows):
        plans.append(controller.plan(sense(states[-1])))
        schedule = np.concatenate([np.zeros((delay, len(scene.control_names))), *plans])
        controls = schedule[None, k * window : (k + 1) * window]
        states.append(world.rollout(states[-1], controls, truth).numpy()[0, -1].astype(float))
    return np.array(states), np.array(plans)


def distance(state, position):
    """Of the first body from a point in the plane."""
    return np.linalg.norm(state[..., 0, :2] - position, axis=-1)
