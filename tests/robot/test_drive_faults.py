"""`svdro drive` on a stand-in robot: each fault that stops it."""

import os
import signal
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from robot.stand_ins import Buggy, Collected, Swaying, once_moving, tool_path

from svdro_warp.cli.run import RUN_FILES
from svdro_warp.robot.drivers.protocol import ConnectionLost, RobotError
from svdro_warp.robot.planner_process import PlannerProcess, Request


def assert_stopped(fr3, rig, result, outcome, words, gently=True):
    assert result.summary.outcome == outcome and not result.summary.success
    assert result.status == (130 if outcome == "interrupted" else 1)
    assert f"Stopped: {words}" in result.text and "The arm is at rest" in result.text
    assert all((result.out / name).exists() for name in RUN_FILES)
    assert result.summary.duration > 0.5 and np.ptp(result.trajectory.joint_positions, axis=0).max() > 0.05
    times, path = tool_path(fr3, rig.arm)
    assert rig.arm.holding and np.ptp(path[-15:], axis=0).max() < 1e-4
    if gently:  # the planner's own 2 m/s^2, with no jump on the way to rest
        assert np.linalg.norm(np.diff(path[times > 102], 2, axis=0), axis=1).max() / 0.005**2 < 2.3


class WatchedPlanner(PlannerProcess):
    """A real process, which the stand-in's clock waits for until it is `frozen`."""

    frozen = False

    def poll(self):
        while (answer := super().poll()) is None and not self.frozen:
            time.sleep(0.001)
        return answer


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("fault", ["stalled", "crashed"])
def test_a_planner_that_stalls_or_crashes_stops_the_arm(fr3, rig, fault):
    rig.planner = planner = WatchedPlanner(partial(Swaying, fr3.scene))

    def hurt():
        planner.frozen = fault == "stalled"
        os.kill(planner.pid, signal.SIGSTOP if planner.frozen else signal.SIGKILL)

    once_moving(rig.arm, hurt)
    result = rig.drive("--yes")
    assert_stopped(fr3, rig, result, f"planner_{fault}", f"the planner {fault}")
    assert result.details["timing"]["period_ms"]["max"] == pytest.approx(5)
    with pytest.raises(ProcessLookupError):
        os.kill(planner.pid, 0)


def test_an_error_in_the_planner_stops_the_arm_and_is_quoted(fr3, rig):
    rig.planner = WatchedPlanner(partial(Buggy, fr3.scene))
    assert_stopped(fr3, rig, rig.drive("--yes"), "planner_crashed", "the planner crashed (ValueError: a bug)")


def test_the_planners_garbage_collector_spares_what_was_loaded(fr3):
    with closing(WatchedPlanner(partial(Collected, fr3.scene))) as planner:
        planner.ready()
        planner.ask(Request(0.0, [], []))
        objects = planner.poll().steps_by_use
    assert objects["searched"] < 0.01 * objects["spared"]


def test_a_quiet_camera_stops_the_arm(fr3, rig):
    once_moving(rig.arm, lambda: setattr(rig.arm, "cup", None))
    assert_stopped(
        fr3, rig, rig.drive("--yes"), "camera_quiet", "the camera is quiet: the newest pose of cup"
    )


def test_a_failure_condition_stops_the_arm(fr3, rig):
    once_moving(rig.arm, lambda: setattr(rig.arm, "cup", [0.6, 0, 0.38, np.sin(0.3), 0, 0, np.cos(0.3)]))
    assert_stopped(fr3, rig, rig.drive("--yes"), "tipped", "the failure condition 'tipped'")


def test_too_much_force_brakes_a_loaded_tool_gently(fr3, rig):
    rig.arm.force = np.array([0, 0, -25.0])  # a load from the start does not count
    once_moving(rig.arm, lambda: setattr(rig.arm, "force", np.array([31.0, 0, -25.0])))
    assert_stopped(fr3, rig, rig.drive("--yes"), "too_much_force", "too much force: 31.0 N")


@pytest.mark.parametrize(("force", "cup"), [(61.0, [0.6, 0, 0.385]), (31.0, [2, 0, 0.385])])
def test_too_much_force_stops_at_once_if_it_is_twice_the_limit_or_nothing_is_carried(fr3, rig, force, cup):
    when = once_moving(rig.arm, lambda: setattr(rig.arm, "force", np.array([force, 0, 0])))
    result = rig.drive("--yes", "--set", f"bodies.cup.position={cup}")
    assert_stopped(fr3, rig, result, "too_much_force", f"too much force: {force} N", gently=False)
    assert not any(velocities.any() for t, _, velocities, _ in rig.arm.commands if t >= when[0])


def test_a_blocked_arm_stops_pressing(fr3, rig):
    once_moving(rig.arm, lambda: setattr(rig.arm, "blocked", True))
    result = rig.drive("--yes", "--max-error", 0.01)
    assert_stopped(fr3, rig, result, "tracking_error", "a large tracking error: 10.", gently=False)
    assert (rig.arm.commands[-1][1] == rig.arm.joints).all()


@pytest.mark.parametrize(("number", "words"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_ctrl_c_stops_the_arm(fr3, rig, number, words):
    once_moving(rig.arm, partial(signal.raise_signal, number))
    assert_stopped(fr3, rig, rig.drive("--yes"), "interrupted", words)


def test_a_second_ctrl_c_does_not_wait_for_the_motion(fr3, rig):
    when = once_moving(rig.arm, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    assert_stopped(fr3, rig, rig.drive("--yes"), "interrupted", "Ctrl-C", gently=False)
    assert not any(velocities.any() for t, _, velocities, _ in rig.arm.commands if t > when[0] + 0.001)


@pytest.mark.parametrize(
    ("error", "outcome"), [(ConnectionLost, "connection_lost"), (RobotError, "robot_error")]
)
def test_a_robot_that_fails_is_sent_no_more_set_points(rig, error, outcome):
    def fail():
        raise error("cable out")

    when = once_moving(rig.arm, fail)
    result = rig.drive("--yes")
    assert (result.status, result.summary.outcome) == (1, outcome) and "cable out" in result.text
    assert rig.arm.holding and rig.arm.commands[-1][0] < when[0] and result.summary.duration > 0.5


def test_a_bug_in_a_driver_is_raised_after_the_arm_is_told_to_stop(rig):
    rig.arm.on_read = lambda: 1 / (rig.arm.time < 102.7)
    with pytest.raises(ZeroDivisionError):
        rig.drive("--yes")
    assert rig.arm.holding and rig.arm.commands[-1][0] > 102.6
