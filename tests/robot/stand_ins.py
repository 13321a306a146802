"""A robot, a camera and a planner on a clock that waits for nobody, so that tests do not depend on load."""

import gc
import os
import time
from pathlib import Path

import numpy as np

from svdro_warp.control.motion import Motion
from svdro_warp.robot.drivers.protocol import Reading
from svdro_warp.robot.planner_process import answer
from svdro_warp.robot.pose_socket import send_poses

SCENE = Path(__file__).with_name("tray_on_fr3.yaml")
SERVE = SCENE.with_name("serve_on_ur5.yaml")
ON_ROS = "SVDRO_ROS_ISOLATED" in os.environ  # within the network namespace that test_ros.py makes
DT = 0.005
# Of `serve`'s prior. On MuJoCo it bears 0.57 m/s^2 along -y.
WEAKEST_BOTTLE = {
    f"truth.parameters.bottle.{key}": value
    for key, value in {"mass": 1.0, "com_x": 0.015, "com_y": 0.015, "com_z": 0.06}.items()
}


class PerfectArm:
    """A driver whose joints are at each set point by the next reading, with a camera that sees a cup."""

    name = "perfect"

    def __init__(self, joints, port):
        self.time, self.joints, self.force, self.port = 100.0, np.array(joints), np.zeros(3), port
        self.cup, self.blocked, self.holding = np.array([0.6, 0, 0.385, 0, 0, 0, 1]), False, True
        self.commands = []  # (time, joints, velocities, accelerations)
        self.on_read = lambda: None
        self._frame = (0.0, time.time())

    def read(self, after):
        self.time = max(self.time, after)
        self.on_read()
        if self.cup is not None and self.time - self._frame[0] > 0.03:
            send_poses({"cup": self.cup}, self._frame[1], self.port)
            self._frame = (self.time, time.time())
        return Reading(self.time, self.joints, self.force)

    def follow(self, joints, velocities, accelerations):
        self.holding = False
        self.commands.append((self.time, joints, velocities, accelerations))
        if not self.blocked:
            self.joints = joints

    def stop(self):
        self.holding = True


class Swaying:
    """A controller that sways the tray along y. Its estimate is whatever it saw last."""

    failure_chance = impossible = None

    def __init__(self, scene, seed=0, device="cpu"):
        self.state, self._names = scene.initial_state(), scene.body_names
        self.particles = np.full((2, len(scene.uncertain)), 0.01)
        self.predicted_paths = np.tile(self.state[:, :3], (2, 3, 1, 1))
        self.motions, self.goals, self.rollout_steps_by_use = [], [], {}

    def observe(self, body, time, pose):
        self.state[self._names.index(body), :7] = pose

    def set_goal(self, goal):
        self.goals.append(goal)

    def plan_motion(self, start):
        first = self.motions[-1].at(start)["tray"] if self.motions else self.state[0]
        since = start - (self.motions[0].start if self.motions else start)
        speeds = [first[8]]
        for wanted in [*0.2 * np.cos(4 * (since + DT * np.arange(60))), *np.zeros(30)]:
            speeds.append(speeds[-1] + np.clip(wanted - speeds[-1], -2 * DT, 2 * DT))
        self.motions.append(motion_of(start, first[:3], np.outer(speeds, [0, 1, 0])))
        return self.motions[-1]

    def withdraw_motion(self):
        self.motions.pop()


class Buggy(Swaying):
    def plan_motion(self, start):
        if len(self.motions) == 17:
            raise ValueError("a bug")
        return super().plan_motion(start)


class Collected(Swaying):
    """Tells how many objects a full collection would have to search, as its count of steps."""

    def plan_motion(self, start):
        self.rollout_steps_by_use = {"searched": len(gc.get_objects()), "spared": gc.get_freeze_count()}
        return super().plan_motion(start)


def motion_of(start, position, velocities):
    steps = np.vstack([np.zeros(3), (velocities[1:] + velocities[:-1]) * DT / 2])
    states, free = np.zeros((1, len(steps), 13)), np.arange(6)[None] < 2
    states[0, :, :3], states[0, :, 6], states[0, :, 7:10] = position + steps.cumsum(axis=0), 1, velocities
    return Motion(start, DT, ("tray",), states, free)


class InlinePlanner:
    """In place of a `PlannerProcess`. Each answer takes `polls()` periods of the loop."""

    def __init__(self, controller, polls=lambda: 3):
        self.controller, self._polls = controller, polls
        self._first = answer(controller, None)

    def ready(self):
        return self._first

    def ask(self, request):
        self._answer, self._left = answer(self.controller, request), self._polls()

    def poll(self):
        self._left -= 1
        return self._answer if self._left <= 0 else None

    def close(self):
        pass


def once_moving(arm, fault):
    """Calls `fault` once, a second into the task, while the tray is at speed. Returns when, in a list."""
    when = []

    def on_read():
        if not when and arm.time > 102.8:
            assert np.abs(arm.commands[-1][2]).max() > 0.2
            when.append(arm.time)
            fault()

    arm.on_read = on_read
    return when


def tool_path(fr3, arm):
    times, joints, *_ = zip(*arm.commands, strict=True)
    return np.array(times), np.array([fr3.kinematics.tool_pose(q)[:3] for q in joints])
