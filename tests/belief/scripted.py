"""Scripted pushes and tray strokes, on a plant whose truth is drawn from a seed."""

import numpy as np

from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.experiment.sensor import SimulatedSensor
from svdro_warp.experiment.truth import World, draw_truth


def push(state, window):
    """The left pusher leans on the block off its centre, at a speed that rises and falls."""
    block, pusher = state[0], state[1]
    aim = block[:2] + np.array([0, -0.05]) - pusher[:2]
    wanted = aim / np.linalg.norm(aim) * (0.35 + 0.35 * np.sin(0.5 * window))
    return np.array([*np.clip(18 * (wanted - pusher[7:9]), -10, 10), 0, 0])


def strokes(force):
    """The tray is shaken with this force along x, then along y."""

    def policy(state, window):
        shake = force * (1, -1, -1, 1)[window % 4] * np.eye(2)[window // 8 % 2]
        return np.clip(shake - 3 * state[0, :2], -5, 5)

    return policy


def rest(state, window):
    return np.zeros(2 * len(state) - 2)


def windows(scene, policy, count, *, seed=0, plant="warp", change=None):
    """Yields (controls before, measurement, truth). `change(world, window)` may return another world."""
    world = draw_truth(scene, seed)
    plant, sensor, rng = make_plant(plant), SimulatedSensor(scene), np.random.default_rng(seed)
    state, controls = plant.reset(world.scene, world.state), None
    for window in range(count):
        if change and (changed := change(World(world.scene, state), window)):
            world = changed
            state = plant.reset(world.scene, world.state)
        truth = world.scene.parameters
        yield controls, sensor.measure(state[None], [rng])[0], {name: truth[name] for name in scene.uncertain}
        controls = np.tile(policy(state, window), (10, 1))
        state = plant.advance(controls)[-1]
