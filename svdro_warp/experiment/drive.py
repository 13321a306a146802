"""One trial on a robot: the loop, judged and recorded on the controller's estimates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.estimation.screening import FLIP
from svdro_warp.estimation.symmetry import Symmetry
from svdro_warp.experiment.drive_setup import coordinates_of, tightened
from svdro_warp.experiment.episodes import Frame, Window, newest
from svdro_warp.experiment.referee import RUNNING, Referee
from svdro_warp.experiment.results.record import Record
from svdro_warp.experiment.results.recorder import Plan, Recorder
from svdro_warp.experiment.summarising import PlanLog, seconds_in, summarise
from svdro_warp.robot.approach import Approach
from svdro_warp.robot.coordinates import Joints
from svdro_warp.robot.drivers.protocol import Driver, Sighting, Tracker
from svdro_warp.robot.loop import RobotLoop
from svdro_warp.robot.planner_process import Answer, PlannerProcess, Request
from svdro_warp.robot.safety import Limits, Stop
from svdro_warp.robot.watched_arm import WatchedArm
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import median_pose, rotation_matrix, turned
from svdro_warp.scene.goals import goals_hold
from svdro_warp.scene.model import STATE_SIZE, Body

DRY_RUN = "dry_run"
DRY_RUN_TIME = 2.0  # s
LONGEST_DOUBT = 2.0  # s that are spent on the tightened goals, while those of the scene hold
SHORTEST_LOOK = 2.0  # s; a noisy camera needs twenty frames
LAST_TRY = 2.5  # s before the time limit, from which a goal that barely holds will do
MIRROR_LEAP, CAMERA_TILT = 0.15, 0.1  # rad


class RobotTrial:
    """Show `first_move`, `approach`, and then `run`. However either ends, the arm is left at rest.

    Attributes:
        stop: what cut the trial short, if anything did.
        answer: the planner's newest.
    """

    def __init__(
        self,
        scene: Scene,
        driver: Driver,
        planner: PlannerProcess,
        poses: Tracker,
        *,
        limits: Limits,
        seed: int = 0,
        dry_run: bool = False,
    ) -> None:
        self.scene, self._seed = with_automatic_settings(scene), seed
        self.arm = WatchedArm(driver, coordinates_of(scene, driver), limits, dry_run)
        self.referee, self.has_joints = Referee(scene, 1), isinstance(self.arm.coordinates, Joints)
        self.loop = RobotLoop(self.scene, self.arm, planner, poses)
        self.first_move = Approach(self.arm, scene.has_ground)
        self.stop: Stop | None = None
        self.answer = replace(planner.ready(), state=scene.initial_state())
        self._request: Request | None = None
        self._recorder: Recorder | None = None
        self._began = 0.0  # the first motion's start, which is time zero of the record
        self._plans, self._doubted, self._looked_until = PlanLog(), 0.0, -np.inf
        self._symmetries = {index: Symmetry(body) for index, body in enumerate(scene.bodies) if body.free}
        self._sightings: list[Sighting] = []

    def approach(self) -> None:
        if self.arm.dry_run:
            self.arm.follow(*np.outer([1, 0, 0], self.arm.coordinates.start))
        else:
            self.stop = self.first_move.run()

    def run(self, on_answer: Callable[["RobotTrial"], None] | None = None) -> None:
        """`on_answer` is called within the robot's loop, after each plan. It must not wait."""

        def goes_on(request: Request, answer: Answer) -> bool:
            self._judge(request, answer)
            if on_answer is not None:
                on_answer(self)
            if self.referee.succeeded[0]:
                self._confirm_success()
            return self.referee.outcome[0] == RUNNING

        self.stop = self.loop.run(goes_on)

    @property
    def time(self) -> float:
        """Seconds from the first motion's start to the newest estimate."""
        return seconds_in(self.referee.step[0], self.scene)

    def record(self) -> Record:
        """Call it once, at the end. A trial that never got going is one window of standing still."""
        if self._recorder is None or not len(self._recorder):
            self._add_window(self.answer.state, self.answer.state)
        assert self._recorder is not None
        trajectory, log = self._recorder.trajectory(), self.arm.log()
        self._recorder.close()
        joints = np.tile(self.arm.joints, (len(trajectory.times), 1))
        if self._request is not None:
            joints = np.transpose(
                [np.interp(self._began + trajectory.times, log["time"], x) for x in log["joints"].T]
            )
        summary = summarise(
            self.scene,
            self.referee,
            self._plans,
            plant=self.arm.driver.name,
            seed=self._seed,
            stopped_by=self.stop.cause if self.stop else None,
        )
        if self.has_joints:
            trajectory = replace(trajectory, joint_positions=joints)
        return Record(self.scene, summary, trajectory)

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Trajectory.frames`, which has only the newest of each window, but with every pose."""
        return self._as_frames(self._sightings)

    def timing(self) -> dict[str, Any]:
        """How well the loop kept time and the arm followed it. Times are on the robot's clock."""
        log, late = self.arm.log(), np.array(self.loop.lateness)
        if len(log["time"]) < 2:
            return {}
        seconds = log["time"][-1] - log["time"][0]
        return {
            "ticks": len(log["time"]),
            "period_ms": _spread(1e3 * np.diff(log["time"])),
            "real_time_factor": round(seconds / (log["wall"][-1] - log["wall"][0]), 3),
            "motions": len(late),
            "late_motions": int((late > 1e-6).sum()),
            "latest_motion_ms": round(1e3 * late.max(initial=0.0), 3),
            "tracking_error_mm": _spread(1e3 * log["error"]),
            "force_n": _spread(log["force"]) if self.arm.feels_force else None,
            "frame_age_ms": {
                body: _spread(1e3 * np.array(x)) for body, x in self.loop.frame_ages.items() if x
            },
        }

    def _judge(self, request: Request, answer: Answer) -> None:
        """Each answer ends the windows since the one before, whose states lie between their estimates."""
        referee, scene = self.referee, self.scene
        self._plans.add(answer.seconds, answer.failure_chance, answer.steps_by_use)
        if self._request is None:
            self._began = request.start
        else:
            windows = round((request.start - self._request.start) / (scene.dt * scene.controller.window))
            edges = _between(self.answer.state, answer.state, np.linspace(0, 1, windows + 1))
            for window in range(windows):
                if referee.outcome[0] == RUNNING:
                    self._add_window(edges[window], edges[window + 1])
        self._request, self.answer = request, answer
        self._sightings += request.sightings
        if self.arm.dry_run:  # nothing answers its motions, so there is nothing to judge
            referee.outcome[0] = DRY_RUN if request.start - self._began >= DRY_RUN_TIME else RUNNING
        else:
            referee.give_up(answer.impossible)

    def _confirm_success(self) -> None:
        """Estimates run ahead of the camera, and the arm has yet to brake. Only a look at rest can tell.

        If that does not show the goal, the trial goes on.
        """
        state = self.answer.state.copy()
        for body, poses in self.loop.look_at_rest(max(self.referee.task.hold, SHORTEST_LOOK)).items():
            index = self.scene.body_names.index(body)
            state[index, :7] = _pose_at_rest(
                self.scene.bodies[index], self._symmetries[index], poses, state[index, 3:7]
            )
        self.referee.review(state[None], self._doubts(state, LONGEST_DOUBT / 2))
        self._looked_until = self.arm.time

    def _add_window(self, first: np.ndarray, last: np.ndarray) -> None:
        scene, referee, motion = self.scene, self.referee, self.answer.motion
        steps, now = scene.controller.window, self._began + scene.dt * referee.step[0]
        if self._recorder is None:
            self._recorder = Recorder(scene, first, referee)
        states = _between(first, last, np.arange(1, steps + 1) / steps)[None]
        if now < self._looked_until or self._doubts(last, steps * scene.dt):
            referee.hold_anew()
        verdict = referee.judge(states)
        controls = motion.controls(now, steps) if motion else np.zeros((steps, len(scene.control_names)))
        self._recorder.add(self._plan(now), Window(controls[None], states, verdict, []))
        if verdict.arrived[0] and referee.outcome[0] == RUNNING:
            self.loop.goals += self._aims()
            self._doubted = 0.0

    def _doubts(self, state: np.ndarray, seconds: float) -> bool:
        """Whether the goals hold by less than a camera may be off, and there is time to do better."""
        if self._doubted >= LONGEST_DOUBT or self.time + seconds + LAST_TRY > self.referee.task.time_limit:
            return False
        plain, aimed = (goals_hold(x, self.scene, state) for x in (self.referee.goals(), self._aims()))
        self._doubted += seconds * (plain and not aimed)
        return plain and not aimed

    def _aims(self) -> list[Goal]:
        return [tightened(goal, self.scene) for goal in self.referee.goals()]

    def _plan(self, now: float) -> Plan:
        """What the newest answer was planned from. Only the first of its windows has the measurements."""
        scene, request, answer = self.scene, self._request, self.answer
        fresh = request.sightings if request and abs(request.start - now) < scene.dt / 2 else []
        seen, times = newest(scene, list(map(Frame, *self._as_frames(fresh))))
        truth, chance = np.full(len(scene.uncertain), np.nan), np.array(answer.failure_chance, dtype=float)
        return Plan(seen, answer.particles, truth, answer.predicted_paths, times, chance)

    def _as_frames(self, sightings: Sequence[Sighting]) -> tuple[np.ndarray, np.ndarray]:
        times, rows = np.unique(np.round([each.time for each in sightings], 6), return_inverse=True)
        measurements = np.full((len(times), len(self.scene.bodies), STATE_SIZE), np.nan)
        for row, (body, _, pose) in zip(rows, sightings, strict=True):
            measurements[row, self.scene.body_names.index(body), :7] = pose
        return times - self._began, measurements


def _pose_at_rest(body: Body, symmetry: Symmetry, poses: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The median of (frames, 7) poses, less their flips and mirrors about the `expected` orientation."""
    # Mirror poses may be most of so few frames. A body that has fallen is fallen in all.
    tilts = np.arccos(np.abs(rotation_matrix(poses[:, 3:])[:, 2] @ rotation_matrix(expected)[2]).clip(max=1))
    poses = poses[tilts < np.quantile(tilts, 0.25) + MIRROR_LEAP]
    alike = np.abs(poses[:, 3:] @ poses[:, 3:].T) > np.cos(FLIP / 2)
    pose = median_pose(poses[alike[alike.sum(axis=1).argmax()]])
    equal = symmetry.equal_pose(pose, expected) if abs(pose[3:] @ expected) < np.cos(FLIP / 2) else None
    pose = pose if equal is None else equal
    # So small a tilt is the camera's own. It is calibrated at the support, so the body is righted there.
    lean = np.cross(rotation_matrix(pose[3:]) @ rotation_matrix(expected)[2], [0, 0, 1])
    lean *= np.linalg.norm(lean) < CAMERA_TILT
    rise = [0, 0, -bounds(body.shapes, expected)[0, 2]]
    return np.append(pose[:3] + np.cross(lean, rise), turned(pose[3:], lean))


def _between(first: np.ndarray, last: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(shares, bodies, 13) states on the way from one (bodies, 13) to another."""
    last = last.copy()
    last[(first[:, 3:7] * last[:, 3:7]).sum(axis=1) < 0, 3:7] *= -1
    states = first + shares[:, None, None] * (last - first)
    states[..., 3:7] /= np.linalg.norm(states[..., 3:7], axis=-1, keepdims=True)
    return states


def _spread(values: np.ndarray) -> dict[str, float]:
    return dict(
        zip(("median", "p99", "max"), np.percentile(values, [50, 99, 100]).round(3).tolist(), strict=True)
    )
