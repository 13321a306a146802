"""Everything on the far side of the controller, for a batch of worlds: truth, plant, referee, sensor.

A trial is a batch of one, and a vectorised Gymnasium environment a batch of many.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from svdro_warp.experiment.plants.faults import DIVERGED
from svdro_warp.experiment.plants.protocol import PlantBatch
from svdro_warp.experiment.referee import RUNNING, Referee, Verdict
from svdro_warp.experiment.rough_camera import RoughCamera
from svdro_warp.experiment.sensor import FrameSchedule, SimulatedSensor
from svdro_warp.experiment.steps import steps_in
from svdro_warp.experiment.truth import World, after_event, draw_truth, random_stream
from svdro_warp.scene import Scene
from svdro_warp.scene.model import STATE_SIZE


@dataclass(frozen=True)
class Window:
    """What happened during T control steps."""

    controls: np.ndarray  # (worlds, T, controls), as applied: clamped and delayed
    states: np.ndarray  # (worlds, T, bodies, 13)
    verdict: Verdict
    events: list[tuple[int, int]]  # (world, index into scene.events), which took effect at the window's end


class Frame(NamedTuple):
    """What was measured at one moment."""

    time: float
    measurement: np.ndarray  # (bodies, 13), NaN for the rest


class Episodes:
    """Call `start` for each world, then `measure` and `advance` in turn until the referee has an outcome."""

    def __init__(self, scene: Scene, plants: PlantBatch) -> None:
        count = len(plants)
        self.scene = scene
        self.referee = Referee(scene, count)
        self.true_scenes = [scene] * count
        self.true_parameters = np.zeros((count, len(scene.uncertain)))
        self.states = np.tile(scene.initial_state(), (count, 1, 1))
        self._plants = plants
        self._sensor = SimulatedSensor(scene)
        self.schedule = FrameSchedule(scene)
        self._history = self.states[:, None].copy()  # the last steps, as far back as a frame can be late
        self._measured_at = np.full(count, -1)
        self.frame_ages = np.zeros(self.states.shape[:2], dtype=int)  # in steps, of what `measure` last gave
        self._readings = self.states.copy()
        self._limits = scene.control_limits
        self._events = scene.events if plants.simulated else ()
        self._event_steps = np.array(
            [-1 if event.at_time is None else steps_in(event.at_time, scene.dt) for event in self._events]
        )
        delay = round(scene.sensor.delay / scene.dt) if plants.simulated else 0
        self.queued = np.zeros((count, delay, len(self._limits)))
        self._sensor_rngs = [random_stream(0, "sensor")] * count
        self._cameras: dict[int, RoughCamera] = {}
        self._event_rngs = [random_stream(0, "events")] * count

    def start(self, world: int, seed: int) -> list[int]:
        """Begins the trial with this seed in one world. Returns the events that are due at time zero."""
        self.referee.restart(world)
        self.queued[world], self._measured_at[world] = 0.0, -1
        self._sensor_rngs[world] = random_stream(seed, "sensor")
        self._event_rngs[world] = random_stream(seed, "events")
        nominal = World(self.scene, self.scene.initial_state())
        due = np.flatnonzero(self._event_steps == 0).tolist()
        self.alter(world, draw_truth(self.scene, seed) if self._plants.simulated else nominal, due)
        if self.scene.truth.camera:
            self._cameras[world] = RoughCamera(self.scene, self.states[world], seed)
        return due

    def measure(self, worlds: np.ndarray | None = None) -> np.ndarray:
        """(worlds, bodies, 13): the newest of what has arrived since the last call, and NaN for the rest.

        Given the indices of some `worlds`, it leaves the sensors of the others untouched.
        """
        worlds = np.arange(len(self.states)) if worlds is None else worlds
        if not self._plants.simulated or not len(worlds):
            return self._readings[worlds]
        if self.schedule.is_immediate:
            return self._sensor.measure(self.states[worlds], [self._sensor_rngs[world] for world in worlds])
        measurements, times = zip(*(newest(self.scene, self.frames(w)) for w in worlds.tolist()), strict=True)
        ages = self.referee.step[worlds, None] - np.array(times) / self.scene.dt
        self.frame_ages[worlds] = np.nan_to_num(ages).round()
        return np.array(measurements)

    def frames(self, world: int) -> list[Frame]:
        """In place of `measure`: every frame that has arrived in one world, oldest first."""
        now, dt = int(self.referee.step[world]), self.scene.dt
        if not self._plants.simulated:
            return [Frame(now * dt, self._readings[world].copy())]
        frames: list[Frame] = []
        for step, bodies in self.schedule.arrivals(self._measured_at[world], now).items():
            past = self._history[world, max(step - now - 1, -self._history.shape[1])]
            state = self.states[world] if step == now else past
            measurement = np.full_like(state, np.nan)
            measurement[bodies] = self._sensor.measure(state[None], [self._sensor_rngs[world]])[0, bodies]
            frame, camera = Frame(step * dt, measurement), self._cameras.get(world)
            frames += map(Frame._make, camera.spoil(*frame)) if camera else [frame]
        self._measured_at[world] = now
        return frames

    def advance(self, controls: np.ndarray) -> Window:
        """Runs (worlds, T, controls). With a sensor delay, earlier controls run first and the rest wait."""
        steps = controls.shape[1]
        queue = np.concatenate([self.queued, np.clip(controls, -self._limits, self._limits)], axis=1)
        applied, self.queued = queue[:, :steps], queue[:, steps:]
        readings = self._plants.advance(applied)
        expected = (len(self.states), steps, *self.states.shape[1:])
        if readings.shape != expected:
            raise ValueError(
                f"The plant's `advance` returned shape {readings.shape[1:]}; expected {expected[1:]}."
            )
        finite = np.isfinite(readings).all(axis=(1, 2, 3))
        states = readings if finite.all() else _gaps_filled(readings, self.states)
        verdict = self.referee.judge(states)
        if self._plants.simulated:
            self.referee.outcome[~finite] = DIVERGED
        for world, fault in enumerate(getattr(self._plants, "faults", ())):
            if fault:
                self.referee.outcome[world] = fault
        if not self.schedule.is_immediate:
            self._history[:, -1] = self.states
            self._history = np.hstack([self._history[:, -self.schedule.longest_latency - 1 :], states])
        self._readings[:] = readings[:, -1]
        self.states[:] = states[np.arange(len(states)), verdict.steps - 1]
        return Window(applied, states, verdict, self._fire_events(verdict))

    def _fire_events(self, verdict: Verdict) -> list[tuple[int, int]]:
        if not self._events:
            return []
        now = self.referee.step[:, None]
        timed = (now - verdict.steps[:, None] < self._event_steps) & (self._event_steps <= now)
        running = self.referee.outcome == RUNNING
        fired = []
        for world in np.flatnonzero(running & (verdict.arrived | timed.any(axis=1))).tolist():
            triggers = ("each", self.referee.arrivals[world]) if verdict.arrived[world] else ()
            due = [i for i, event in enumerate(self._events) if timed[world, i] or event.at_goal in triggers]
            if due:
                self.alter(world, World(self.true_scenes[world], self.states[world]), due)
            fired += [(world, index) for index in due]
        return fired

    def alter(self, index: int, world: World, events: Sequence[int] = ()) -> None:
        """Make one world another, with these of the scene's events fired. The controller is not told."""
        for event in events:
            world = after_event(world, self._events[event], self._event_rngs[index])
        self.true_scenes[index] = world.scene
        parameters = world.scene.parameters
        self.true_parameters[index] = [parameters[name] for name in self.scene.uncertain]
        reading = np.asarray(self._plants.reset(index, world.scene, world.state), dtype=float)
        if reading.shape != world.state.shape:
            raise ValueError(
                f"The plant's `reset` returned shape {reading.shape}; expected {world.state.shape}."
            )
        self._readings[index] = reading
        self.states[index] = np.where(np.isfinite(reading), reading, world.state)


def newest(scene: Scene, frames: Sequence[Frame]) -> tuple[np.ndarray, np.ndarray]:
    """Each body's last measurement among `frames`, (bodies, 13), and (bodies,) when it was taken."""
    measurement = np.full((len(scene.bodies), STATE_SIZE), np.nan)
    times = np.full(len(scene.bodies), frames[-1].time if frames else np.nan)
    for frame in frames:
        seen = np.isfinite(frame.measurement).any(axis=1)
        measurement[seen], times[seen] = frame.measurement[seen], frame.time
    return measurement, times


def _gaps_filled(readings: np.ndarray, before: np.ndarray) -> np.ndarray:
    """(worlds, T, bodies, 13) readings with each missing number replaced by the last that was known."""
    states = readings.copy()
    for step in range(states.shape[1]):
        before = states[:, step] = np.where(np.isfinite(states[:, step]), states[:, step], before)
    return states
