"""All that `svdro drive` meets, simulated in a process of its own: the robot, the objects and the camera."""

import time
from collections import deque
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from svdro_warp.experiment.drive_franka_sim import FLANGE, STEP, FrankaSim
from svdro_warp.experiment.plants.mujoco_model import body_ids, build_model, read_state, write_state
from svdro_warp.experiment.referee import RUNNING, Referee
from svdro_warp.experiment.sensor import FrameSchedule, SimulatedSensor
from svdro_warp.experiment.steps import substeps_of
from svdro_warp.experiment.truth import World, after_event, draw_truth, random_stream
from svdro_warp.robot.child_process import ChildProcess, Ended
from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mjcf import mujoco
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.robot.pose_socket import HOST, send_poses
from svdro_warp.robot.reach import start_posture
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import has_failed

PLACE, REPORT = "place", "report"
PARKED_ABOVE = 0.05  # m, from the tool's start
OUT_OF_THE_WAY = 50.0  # m
SET_DOWN_STEPS = 150
JUDGED_TOGETHER = 20  # steps of the scene


class Rehearsal:
    """A Franka on 127.0.0.1, among the truth that `seed` draws. Its clock runs at up to `speed`.

    The arm waits above its start, or at it if it is not `parked`.
    """

    def __init__(
        self, scene: Scene, seed: int, pose_port: int, speed: float = 1.0, parked: bool = True
    ) -> None:
        self._process = ChildProcess(_serve, scene, seed, pose_port, speed, parked)
        self._arrivals = 0

    def ready(self) -> str:
        """Waits for the robot, and returns its address."""
        self._process.receive(wait=True)
        return HOST

    def place_objects(self) -> None:
        """As a person would, once the arm is at the start. The camera sees them from then on."""
        self._ask(PLACE)

    def tell(self, arrivals: int) -> None:
        """Events at a goal wait until the run, and not only the truth, has reached so many."""
        if arrivals != self._arrivals:
            self._arrivals = arrivals
            self._process.send(arrivals)

    def truth(self) -> dict[str, Any] | None:
        """The verdict on the true states, and how things stand now. None if the simulator has gone."""
        return self._ask(REPORT)

    def close(self) -> None:
        self._process.close()

    def _ask(self, what: str) -> Any:
        self._process.send(what)
        try:
            return self._process.receive(wait=True)
        except Ended:
            return None


class _World:
    def __init__(self, scene: Scene, seed: int, pose_port: int, parked: bool) -> None:
        self._scene, self._port, self._truth = scene, pose_port, draw_truth(scene, seed)
        (self._arm,) = mounted_arms(scene)
        self._model = build_model(self._truth.scene, STEP, [self._arm])
        self._data = mujoco.MjData(self._model)
        self._bodies = body_ids(self._model, scene)
        self.franka = self._franka(parked)
        self._sensor, self._schedule = SimulatedSensor(scene), FrameSchedule(scene)
        self._rng, self._referee = random_stream(seed, "sensor"), Referee(_with_more_time(scene), 1)
        self._history: deque[tuple[float, np.ndarray]] = deque(
            maxlen=max(self._schedule.longest_latency + 1, JUDGED_TOGETHER)
        )
        self._steps: int | None = None  # since the objects were placed
        self._event_rng, self._fired_for, self.run_arrivals = random_stream(seed, "events"), 0, 0
        self._timed = [event for event in scene.events if event.at_time is not None]

    def place_objects(self) -> None:
        write_state(self._model, self._data, self._truth.state, self._bodies)
        self._steps = 0

    def step(self) -> None:
        """Call it after each step of the scene."""
        self.franka.robot.feel(min(self._scene.dt, 0.01))
        if self._steps is None:
            away = self._truth.state.copy()
            away[:, :3] += OUT_OF_THE_WAY
            write_state(self._model, self._data, away, self._bodies)
            return
        self._history.append((time.time(), self._state()))
        for step, bodies in self._schedule.arrivals(self._steps - 1, self._steps).items():
            taken, state = self._history[step - self._steps - 1]
            seen = self._sensor.measure(state[None], [self._rng])[0, :, :7]
            tracked = [b for b in bodies if self._scene.bodies[b].free and not self._scene.bodies[b].drive]
            poses = {self._scene.body_names[b]: seen[b] for b in tracked if np.isfinite(seen[b]).all()}
            if poses:
                send_poses(poses, taken, self._port)
        self._steps += 1
        if self._steps % JUDGED_TOGETHER == 0 and self._referee.outcome[0] == RUNNING:
            self._referee.judge(np.array([[state for _, state in self._history][-JUDGED_TOGETHER:]]))
            self._fire_events(self._steps * self._scene.dt)

    def _fire_events(self, now: float) -> None:
        due = [event for event in self._timed if (event.at_time or 0.0) <= now]
        self._timed = [event for event in self._timed if event not in due]
        if min(self.run_arrivals, self._referee.arrivals[0]) > self._fired_for:
            self._fired_for += 1
            due += [event for event in self._scene.events if event.at_goal in ("each", self._fired_for)]
        for event in due:
            before, data = self._truth.scene, self._data
            self._truth = after_event(World(before, self._state()), event, self._event_rng)
            if self._truth.scene is not before:
                self._model = build_model(self._truth.scene, STEP, [self._arm])
                self._data = mujoco.MjData(self._model)
                self._data.qpos, self._data.qvel = data.qpos, data.qvel
                self.franka.robot.attach(self._model, self._data)
            write_state(self._model, self._data, self._truth.state, self._bodies)

    def _state(self) -> np.ndarray:
        return read_state(self._model, self._data, self._bodies)

    def report(self) -> dict[str, Any]:
        state, referee = self._state(), self._referee
        rotations, failures = rotation_matrix(state[:, 3:7]), referee.task.failures
        failed = [k for k, x in failures.items() if has_failed(x, self._scene.body_names, state, rotations)]
        placed = self._steps is not None
        return {
            "outcome": (failed[0] if failed and placed else referee.outcome[0]) or None,
            "position_error": float(referee.errors(state[None, None])[0][0, 0]) if placed else None,
            "goals_reached": int(referee.reached[0]),
            "joint_speed": float(np.abs(self.franka.robot.speeds).max()),
        }

    def _franka(self, parked: bool) -> FrankaSim:
        scene, arm = self._scene, self._arm
        kinematics, key = Kinematics(scene, arm), f"arms.{arm.name}.model"
        joints = start_posture(scene, kinematics)
        not_an_fr3 = scene.error(key, "the simulated robot is a Franka FR3. Name its model here.")
        if len(joints) != 7:
            raise not_an_fr3
        above = kinematics.tool_pose(joints) + np.array([0, 0, PARKED_ABOVE * parked, 0, 0, 0, 0])
        lifted = kinematics.solve(above, joints)
        for name, angle in zip(arm.joint_names, joints if lifted is None else lifted, strict=True):
            self._data.joint(name).qpos = angle
        try:
            franka = FrankaSim(self._model, self._data, arm)
        except OSError as error:
            raise OSError(f"{HOST} has a simulated Franka already. Wait for it to end.") from error
        base, link = (
            self._data.body(arm.link_names[0]),
            self._data.body(arm.link_names[arm.model.flange_link]),
        )
        flange = (link.xpos + link.xmat.reshape(3, 3) @ FLANGE - base.xpos) @ base.xmat.reshape(3, 3)
        if np.linalg.norm(franka.robot.kinematics(franka.robot.joints).translation - flange) > 1e-3:
            raise not_an_fr3
        return franka


def _with_more_time(scene: Scene) -> Scene:
    """The truth's clock starts when the objects are placed, however long before the run's that is."""
    assert scene.task is not None
    return replace(scene, task=scene.task.model_copy(update={"time_limit": 1e9}))


def _serve(pipe: Connection, scene: Scene, seed: int, pose_port: int, speed: float, parked: bool) -> None:
    world, substeps = _World(scene, seed, pose_port, parked), substeps_of(scene)
    world.step()
    world.franka.serve_step()
    pipe.send(True)
    due, steps, placed_at = time.perf_counter(), 0, None
    while True:
        world.franka.serve_step()
        steps += 1
        if steps % substeps == 0:
            world.step()
            if pipe.poll(0.0 if world.franka.server.tcp_connected else 0.02):
                if (message := pipe.recv()) == REPORT:
                    pipe.send(world.report())
                elif message == PLACE:
                    world.place_objects()
                    placed_at = steps
                else:
                    world.run_arrivals = message
        if placed_at is not None and steps == placed_at + SET_DOWN_STEPS:
            pipe.send(True)
        # Time that was lost is not made up, beyond the lateness of one sleep.
        now = time.perf_counter()
        due = max(due + STEP / speed, now - STEP)
        if due > now:
            time.sleep(due - now)
