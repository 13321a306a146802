"""A goal's ghost, and the handle and the numbers that move it."""

import math
from functools import partial

import numpy as np
import viser

from svdro_warp.export.meshes import box_corners, ghost_of
from svdro_warp.export.poses import body_poses, from_world, goal_poses_in, to_world
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import product, rotation_matrix, turned, yaw_of
from svdro_warp.scene.geometry.vectors import frozen
from svdro_warp.scene.supports import can_be_turned_over
from svdro_warp.viewer.drawing import add_group, place
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.number import Number
from svdro_warp.viewer.scene_view import SceneView
from svdro_warp.viewer.text import add_caption

_WORLD = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])


def kind_of(goal: Goal) -> tuple:
    """Goals of one kind differ only in where they are, so one `GoalView` serves them all."""
    turns_freely = goal.yaw is None and not goal.orientation
    return goal.body, goal.relative_to, goal.point, len(goal.position), turns_freely


class GoalView:
    """Its nodes are in the goal's own frame, so they ride on the body that it is relative to."""

    def __init__(self, api: viser.SceneApi, view: SceneView, scene: Scene, goal: Goal, number: int) -> None:
        self._api, self._goal = api, goal
        self._name = f"{view.nodes[goal.relative_to].name if goal.relative_to else ''}/goal_{number}"
        self._ghost, _ = add_group(api, self._name, ghost_of(view.meshes[goal.body]), shadows=False)
        self._size = float(np.ptp(box_corners(view.meshes[goal.body]), axis=0).max())
        self._scene = scene
        self._inputs: Inputs | None = None
        self._tumbles = not kind_of(goal)[-1] and can_be_turned_over(scene, goal)
        self._orientation = _WORLD[3:]  # the ghost's

    def add_controls(self, gui: viser.GuiApi, inputs: Inputs) -> None:
        goal, count = self._goal, len(self._goal.position)
        self._inputs = inputs
        self._handle = self._api.add_transform_controls(
            f"{self._name}_handle",
            scale=(1.3 if self._tumbles else 0.55) * self._size,  # a body on its goal would hide the rings
            line_width=3.0,
            active_axes=(True, True, count == 3 or self._tumbles),
            disable_rotations=goal.yaw is None and not self._tumbles,
            depth_test=False,
        )
        self._handle.on_update(self._dragged)
        frame = f", on {goal.relative_to}" if goal.relative_to else ""
        self._folder = gui.add_folder(f"Goal of {goal.body}{frame}")
        with self._folder:
            add_caption(gui, "Drag the handle on the green ghost, or type.")
            self._position = [
                Number(gui, inputs, f"Goal {name} (m)", value, partial(self._moved, axis))
                for axis, (name, value) in enumerate(zip("xyz", goal.position, strict=False))
            ]
            if goal.yaw is not None or self._tumbles:
                self._yaw = Number(gui, inputs, "Goal yaw (°)", math.degrees(_heading(goal)), self._turned)

    def show(self, goal: Goal | None) -> None:
        """None hides it."""
        self._ghost.visible = goal is not None
        if self._inputs is not None:
            self._handle.visible = self._folder.visible = goal is not None
        if goal is None:
            return
        self._goal = goal
        start = self._scene.initial_state()[None]
        pose = goal_poses_in(self._scene, start, goal)
        frame = body_poses(self._scene, start, goal.relative_to)
        target = from_world(frame, to_world(pose, np.array([goal.point])))[0, 0]
        self._orientation = orientation = product(frame[0, 3:] * [-1, -1, -1, 1], pose[0, 3:])
        place(self._ghost, np.append(target - rotation_matrix(orientation) @ goal.point, orientation))
        if self._inputs is not None:
            for number, value in zip(self._position, goal.position, strict=True):
                number.show(value)
            if goal.yaw is not None or self._tumbles:
                self._yaw.show(round(math.degrees(_heading(goal)), 6) + 0.0)
            if not self._inputs.is_held(self._handle):
                heading = turned(_WORLD[3:], np.array([0.0, 0.0, goal.yaw or 0.0]))
                place(self._handle, np.append(target, orientation if self._tumbles else heading))

    def _moved(self, axis: int, value: float) -> None:
        self._ask(tuple(value if index == axis else None for index in range(3)), None)

    def _turned(self, degrees: float) -> None:
        turn = np.array([0.0, 0.0, math.radians(degrees) - _heading(self._goal)])
        wanted = frozen(turned(self._orientation, turn)) if self._goal.orientation else math.radians(degrees)
        self._ask((None,) * 3, wanted)

    def _ask(self, position: tuple[float | None, ...], turn: float | tuple | None) -> None:
        assert self._inputs is not None
        self._inputs.ask("set_goal", self._goal.body, (position, turn))

    async def _dragged(self, event: viser.TransformControlsEvent) -> None:
        assert self._inputs is not None
        self._inputs.touch(self._handle)
        if event.phase == "update":
            orientation, (x, y, z) = self._handle.wxyz[[1, 2, 3, 0]], self._handle.position.round(4).tolist()
            if self._tumbles:  # its height follows from its side
                self._ask((x, y), frozen(orientation))
            else:
                self._ask((x, y, z), round(float(yaw_of(rotation_matrix(orientation))), 4))


def _heading(goal: Goal) -> float:
    """Of the body's x axis, or of its y axis where x is upright."""
    if goal.orientation is None:
        return goal.yaw or 0.0
    rotation = rotation_matrix(goal.orientation)
    return float(yaw_of(rotation if abs(rotation[2, 0]) < 0.9 else rotation[:, 1:]))
