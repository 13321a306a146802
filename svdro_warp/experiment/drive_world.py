"""All that a rehearsal meets but the robot's controller: its arm, the objects, a camera and a referee."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.experiment.plants.mujoco_model import body_ids, build_model, read_state, write_state
from svdro_warp.experiment.referee import RUNNING, Referee
from svdro_warp.experiment.sensor import FrameSchedule, SimulatedSensor
from svdro_warp.experiment.steps import substeps_of
from svdro_warp.experiment.truth import World, after_event, draw_truth, random_stream
from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mjcf import mujoco
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.robot.reach import start_posture
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import has_failed
from svdro_warp.scene.joints import assembled

STEP = 0.001  # s
PARKED_ABOVE = 0.05  # m, from the tool's start
OUT_OF_THE_WAY = 50.0  # m
JUDGED_TOGETHER = 20  # steps of the scene
FORCE_FILTER = 0.02  # s


class SimulatedWorld:
    """Among the truth that `seed` draws. `put_in` a robot, which steps MuJoCo and then calls `after_step`.

    The arm waits above its start, or at it if it is not `parked`. `on_frame` is given the poses that the
    camera delivers, and when they were taken: by `clock`, or else in simulated time.

    Attributes:
        force: on the arm from outside, filtered as a robot's own estimate is.
    """

    def __init__(
        self,
        scene: Scene,
        seed: int,
        parked: bool,
        on_frame: Callable[[dict[str, np.ndarray], float], None],
        clock: Callable[[], float] | None = None,
    ) -> None:
        self._scene, self._truth, self._on_frame, self._clock = (
            scene,
            draw_truth(scene, seed),
            on_frame,
            clock,
        )
        (self._arm,) = mounted_arms(scene)
        self.model = build_model(self._truth.scene, STEP, [self._arm])
        self.data, self.force = mujoco.MjData(self.model), np.zeros(3)
        self._bodies = body_ids(self.model, scene)
        self._parts = self.model.body_rootid == self.model.body(self._arm.tool_name).rootid
        self.kinematics = Kinematics(scene, self._arm)
        start = start_posture(scene, self.kinematics)
        above = self.kinematics.tool_pose(start) + np.array([0, 0, PARKED_ABOVE * parked, 0, 0, 0, 0])
        self.first_joints = start if (lifted := self.kinematics.solve(above, start)) is None else lifted
        for name, angle in zip(self._arm.joint_names, self.first_joints, strict=True):
            self.data.joint(name).qpos = angle
        self._sensor, self._schedule = SimulatedSensor(scene), FrameSchedule(scene)
        self._rng, self._referee = random_stream(seed, "sensor"), Referee(_with_more_time(scene), 1)
        self._history: deque[tuple[float, np.ndarray]] = deque(
            maxlen=max(self._schedule.longest_latency + 1, JUDGED_TOGETHER)
        )
        self._ticks, self._substeps = 0, substeps_of(scene)
        self._steps: int | None = None  # of the scene, since the objects were placed
        self._event_rng, self._fired_for, self._run_arrivals = random_stream(seed, "events"), 0, 0
        self._timed = [event for event in scene.events if event.at_time is not None]
        self._keep_objects_away()

    @property
    def time(self) -> float:
        return self._ticks * STEP

    def put_in(self, robot: Any) -> None:
        """It is attached again whenever an event makes a new model."""
        self._robot = robot
        robot.attach(self.model, self.data)

    def place_objects(self) -> None:
        """As a person would, once the arm is at the start. The camera sees them from then on."""
        write_state(self.model, self.data, self._truth.state, self._scene)
        self._steps = 0

    def tell(self, arrivals: int) -> None:
        """Events at a goal wait until the run, and not only the truth, has reached so many."""
        self._run_arrivals = arrivals

    def after_step(self) -> None:
        self._ticks += 1
        if self._ticks % self._substeps:
            return
        mujoco.mj_rnePostConstraint(self.model, self.data)
        share = min(self._scene.dt / FORCE_FILTER, 0.5)
        self.force += share * (self.data.cfrc_ext[self._parts, 3:].sum(axis=0) - self.force)
        if self._steps is None:
            self._keep_objects_away()
            return
        self._history.append((self._clock() if self._clock else self.time, self.state()))
        for step, bodies in self._schedule.arrivals(self._steps - 1, self._steps).items():
            taken, state = self._history[step - self._steps - 1]
            tracked = [b for b in bodies if self._scene.bodies[b].free and not self._scene.bodies[b].drive]
            if tracked:
                seen = self._sensor.measure(state[None], [self._rng])[0, :, :7]
                names = self._scene.body_names
                self._on_frame({names[b]: seen[b] for b in tracked if np.isfinite(seen[b]).all()}, taken)
        self._steps += 1
        if self._steps % JUDGED_TOGETHER == 0 and self._referee.outcome[0] == RUNNING:
            self._referee.judge(np.array([[state for _, state in self._history][-JUDGED_TOGETHER:]]))
            self._fire_events(self._steps * self._scene.dt)

    def _keep_objects_away(self) -> None:
        away = self._truth.state.copy()
        away[:, :3] += OUT_OF_THE_WAY
        write_state(
            self.model, self.data, assembled(self._scene.bodies, self._truth.state, roots=away), self._scene
        )

    def _fire_events(self, now: float) -> None:
        due = [event for event in self._timed if (event.at_time or 0.0) <= now]
        self._timed = [event for event in self._timed if event not in due]
        if min(self._run_arrivals, self._referee.arrivals[0]) > self._fired_for:
            self._fired_for += 1
            due += [event for event in self._scene.events if event.at_goal in ("each", self._fired_for)]
        for event in due:
            before, data = self._truth.scene, self.data
            self._truth = after_event(World(before, self.state()), event, self._event_rng)
            if self._truth.scene is not before:
                self.model = build_model(self._truth.scene, STEP, [self._arm])
                self.data = mujoco.MjData(self.model)
                self.data.qpos, self.data.qvel = data.qpos, data.qvel
                self.put_in(self._robot)
            write_state(self.model, self.data, self._truth.state, self._scene)

    def state(self) -> np.ndarray:
        return read_state(self.model, self.data, self._bodies)

    def report(self) -> dict[str, Any]:
        """The verdict on the true states, and how things stand now."""
        state, referee = self.state(), self._referee
        rotations, failures = rotation_matrix(state[:, 3:7]), referee.task.failures
        failed = [k for k, x in failures.items() if has_failed(x, self._scene.body_names, state, rotations)]
        placed = self._steps is not None
        return {
            "outcome": (failed[0] if failed and placed else referee.outcome[0]) or None,
            "position_error": float(referee.errors(state[None, None])[0][0, 0]) if placed else None,
            "goals_reached": int(referee.reached[0]),
            "joint_speed": float(np.abs(self._robot.velocities).max()),
        }


class Pacer:
    """Keeps calls of `wait` so many seconds apart on the wall clock."""

    def __init__(self, period: float) -> None:
        self._period, self._due = period, 0.0

    def wait(self) -> None:
        # Time that was lost is not made up, beyond the lateness of one sleep.
        now = time.perf_counter()
        self._due = max(self._due + self._period, now - STEP)
        if self._due > now:
            time.sleep(self._due - now)


def _with_more_time(scene: Scene) -> Scene:
    """The truth's clock starts when the objects are placed, however long before the run's that is."""
    assert scene.task is not None
    return replace(scene, task=scene.task.model_copy(update={"time_limit": 1e9}))
