"""Scripted motions, and what a robot and its cameras report of them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import warp as wp
from scipy.signal import lfilter

from svdro_warp.estimation import Estimator
from svdro_warp.experiment.sensor import SimulatedSensor
from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene, load_scene
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.format.sections import Noise, Sensor

CAMERA = Noise(position=0.002, orientation=0.01, velocity=None, angular_velocity=None)
WINDOW, DT = 10, 0.005


@dataclass(frozen=True)
class Recording:
    scene: Scene
    commands: np.ndarray  # (T, controls)
    states: np.ndarray  # (T + 1, bodies, 13)

    def at(self, time):
        step, part = divmod(time / DT + 1e-9, 1)
        return (1 - part) * self.states[int(step)] + part * self.states[int(step) + 1]

    def frames(self, body, rate, latency, seed=0, phase=0.0):
        """(arrival, body, stamp, measurement) of each."""
        stamps = np.arange(phase, len(self.commands) * DT - DT, 1 / rate)
        sensor = SimulatedSensor(self.scene)
        rngs = [np.random.default_rng([seed, body])] * len(stamps)
        measured = sensor.measure(np.array([self.at(t) for t in stamps]), rngs)[:, body]
        return [(t + latency, body, t, m) for t, m in zip(stamps, measured, strict=True)]


def with_camera(scene, name, others):
    return replace(scene, sensor=Sensor(noise=others, bodies={name: CAMERA}))


@cache
def shaken_tray(lag=0.0, seconds=3.0, **truth):
    """Jerks that slide the cup, made by an arm that is `lag` seconds behind its commands."""
    scene = load_scene("arm_tray")
    scene = with_camera(scene, "cup", scene.sensor.noise_of("tray"))
    scene = with_parameters(scene, {"surface.friction": 0.2, **truth})
    ramp = np.concatenate([np.full(12, 4.5), np.full(108, -1.0), np.full(12, 4.5), np.zeros(18)])
    steps = np.arange(round(seconds / DT))
    turn = 2.4 * (steps // len(ramp))
    commands = np.cumsum(ramp[steps % len(ramp), None] * np.c_[np.cos(turn), np.sin(turn)], axis=0) * DT
    share = DT / (lag + DT)
    followed = lfilter([share], [1, share - 1], commands, axis=0)
    states = Simulator(scene).rollout(scene.initial_state(), followed[None]).numpy()[0].astype(float)
    return Recording(scene, commands, states)


@cache
def pushed_block():
    scene = load_scene("pusht")
    scene = with_parameters(with_camera(scene, "block", scene.sensor.noise), {"block.mass": 0.5})
    simulator, states, commands = Simulator(scene), [scene.initial_state()], []
    for window in range(60):
        toward = states[-1][0, :2] + [[0, -0.05], [0, 0.05]] - states[-1][1:, :2]
        force = [[4.0], [1.0]] if window % 24 < 12 else [[1.0], [4.0]]
        control = force * toward / np.linalg.norm(toward, axis=1, keepdims=True) - 6 * states[-1][1:, 7:9]
        commands += [control.ravel()] * WINDOW
        states += list(simulator.rollout(states[-1], np.array(commands[-WINDOW:])[None]).numpy()[0, 1:])
    return Recording(scene, np.array(commands), np.array(states, dtype=float))


def one_row(scene, values=None):
    parameters = with_parameters(scene, values or {}).parameters
    return wp.array([[parameters[name] for name in scene.uncertain]], dtype=float, device="cpu")


def filter_on(state_filter, measurement, controls, parameters):
    if controls is not None:
        state_filter.propagate(controls, parameters)
    state_filter.correct(measurement)


def follow(recording, frames, *, parameters=None, clock=0.0, rng=None, estimator=None):
    """Plan at 20 Hz for 50 ms ahead. Returns the predictions' errors, and the settled stretches."""
    estimator = estimator or Estimator(Simulator(recording.scene))
    parameters = one_row(recording.scene) if parameters is None else parameters
    errors, stretches = [], []
    estimator.command(clock, recording.commands[:WINDOW])
    for step in range(0, len(recording.commands) - 2 * WINDOW, WINDOW):
        now = step * DT
        arrived = [frame for frame in frames if now - WINDOW * DT + 1e-9 < frame[0] <= now + 1e-9]
        for index in rng.permutation(len(arrived)) if rng else range(len(arrived)):
            _, body, stamp, measurement = arrived[index]
            estimator.observe(body, clock + stamp, measurement)
        stretches += estimator.update(parameters)
        estimator.predict(clock + now + WINDOW * DT, parameters)
        errors.append(estimator.state.numpy()[0] - recording.states[step + WINDOW])
        estimator.command(clock + now + WINDOW * DT, recording.commands[step + WINDOW : step + 2 * WINDOW])
    return np.array(errors), stretches
