"""What a robot needs of a scene, and how its controller differs from a simulation's."""

import os
from dataclasses import replace

import numpy as np

from svdro_warp.control import Controller
from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.experiment.methods import ORACLE, make_controller
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.threads import thread_count
from svdro_warp.robot.coordinates import Joints, ToolPose
from svdro_warp.robot.drivers.protocol import Driver
from svdro_warp.robot.watched_arm import order_of
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal

ROBOT_MARGIN = 0.3
CAMERA_ERRORS = {"position": 0.005, "yaw": 0.02, "orientation": 0.02}  # m and rad
WARM_UP_PLANS = 5  # the first ones load kernels and record launches, and would be late


def check_drivable(scene: Scene, needs_model: bool) -> None:
    """Raises `SceneError` unless one robot does all that the scene controls."""
    controlled = [body.name for body in scene.bodies if body.controls]
    if len(controlled) != 1 or not scene.driven:
        found = ", ".join(controlled) or "none"
        raise scene.error(
            "bodies", f"a robot moves exactly one body, which has a `drive`. Controlled here: {found}."
        )
    if needs_model and not scene.arms:
        raise scene.error(
            "arms", f"a robot needs to know its model and its mount. Add an arm for '{controlled[0]}'."
        )
    if scene.controller.method == ORACLE:
        raise scene.error(
            "controller.method", "the oracle needs the truth, and a robot has none. Choose another."
        )


def coordinates_of(scene: Scene, driver: Driver) -> Joints | ToolPose:
    if getattr(driver, "takes_poses", False):
        return ToolPose(scene.driven[0])
    from svdro_warp.robot.kinematics import Kinematics  # only these need MuJoCo
    from svdro_warp.robot.mounted_arm import mounted_arms
    from svdro_warp.robot.reach import nearest_start

    (arm,), reading = mounted_arms(scene), driver.read(0.0)
    present = np.asarray(reading.joints)[order_of([joint.name for joint in arm.model.joints], reading)]
    kinematics = Kinematics(scene, arm)
    return Joints(kinematics, nearest_start(scene, kinematics, present))


def with_robot_margin(scene: Scene) -> Scene:
    """A robot follows less exactly than a simulated tool does, so it carries more gently unless told how."""
    if "margin" in scene.controller.model_fields_set or not with_automatic_settings(scene).controller.margin:
        return scene
    return replace(scene, controller=scene.controller.model_copy(update={"margin": ROBOT_MARGIN}))


def tightened(goal: Goal, scene: Scene) -> Goal:
    """What is aimed at, so that the goal itself holds in spite of a camera's errors."""
    if goal.body not in scene.tracked:
        return goal
    stated = dict(goal.tolerance)
    closer = {key: max(stated[key] - error, stated[key] / 2) for key, error in CAMERA_ERRORS.items()}
    return goal.model_copy(update={"tolerance": goal.tolerance.model_copy(update=closer)})


def robot_controller(scene: Scene, seed: int, device: str, yields: bool = False) -> Controller:
    """For the planner's process. Unless told otherwise, it leaves two cores to the loop and the driver."""
    os.environ.setdefault("SVDRO_THREADS", str(max(thread_count() - 2, 1)))
    start_warp_quietly()
    # A simulated tool yields at its drive's force, and plans count on that. A stiff robot is stopped by it.
    bodies = (replace(b, drive=b.drive and b.drive.model_copy(update={"force": None})) for b in scene.bodies)
    controller = make_controller(
        scene if yields else replace(scene, bodies=tuple(bodies)), seed=seed, device=device
    )
    poses = scene.initial_state()
    poses[:, 7:] = np.nan
    for _ in range(WARM_UP_PLANS):
        controller.plan(poses)
    controller.reset()
    for goal in scene.task.stages[0] if scene.task else ():
        controller.set_goal(tightened(goal, scene))
    return controller
