"""A goal's ghost, and the handle and the numbers that move it."""

import math
from dataclasses import replace

import numpy as np
import viser

from svdro_warp.export.meshes import box_corners
from svdro_warp.export.poses import from_world, to_world
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import quaternion_of, rotation_matrix, turned, yaw_of
from svdro_warp.viewer.drawing import add_mesh, place
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.messages import FARTHEST
from svdro_warp.viewer.scene_view import SceneView
from svdro_warp.viewer.text import add_caption

_COLOR, _OPACITY = (0.03, 0.55, 0.22), 0.3
_SCALE = 1.015  # so that a body on its goal shares no surface with the ghost
_GLASS_SCALE = (0.88, 0.88, 1.015)  # so that it sinks into a liquid, and does not discolour it
_WORLD = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])


def kind_of(goal: Goal) -> tuple:
    """Goals of one kind differ only in where they are, so one `GoalView` serves them all."""
    return goal.body, goal.relative_to, goal.point, len(goal.position), goal.yaw is None


class GoalView:
    """Its nodes are in the goal's own frame, so they ride on the body that it is relative to."""

    def __init__(self, api: viser.SceneApi, view: SceneView, scene: Scene, goal: Goal, number: int) -> None:
        self._api, self._goal = api, goal
        self._name = f"{view.nodes[goal.relative_to].name if goal.relative_to else ''}/goal_{number}"
        self._ghost = api.add_frame(self._name, show_axes=False)
        corners = box_corners(view.meshes[goal.body])
        centre, self._size = corners.mean(axis=0), float(np.ptp(corners, axis=0).max())
        for index, mesh in enumerate(view.meshes[goal.body]):
            vertices = centre + (mesh.vertices - centre) * (_SCALE if mesh.opacity == 1 else _GLASS_SCALE)
            ghost = replace(mesh, vertices=vertices, color=_COLOR, opacity=_OPACITY)
            add_mesh(api, f"{self._name}/{index}", ghost, shadows=False)

        # What the goal leaves open is as the body has it at the start.
        poses = dict(zip(scene.body_names, scene.initial_state()[:, :7], strict=True))
        pose, frame = poses[goal.body], poses[goal.relative_to] if goal.relative_to else _WORLD
        self._height = from_world(frame[None], to_world(pose[None], np.array([goal.point])))[0, 0, 2]
        self._rotation = rotation_matrix(frame[3:]).T @ rotation_matrix(pose[3:])
        self._inputs: Inputs | None = None

    def add_controls(self, gui: viser.GuiApi, inputs: Inputs) -> None:
        goal, count = self._goal, len(self._goal.position)
        self._inputs = inputs
        self._handle = self._api.add_transform_controls(
            f"{self._name}_handle",
            scale=0.55 * self._size,
            line_width=3.0,
            active_axes=(True, True, count == 3),
            disable_rotations=goal.yaw is None,
            depth_test=False,
        )
        self._handle.on_update(self._dragged)
        frame = f", on {goal.relative_to}" if goal.relative_to else ""
        self._folder = gui.add_folder(f"Goal of {goal.body}{frame}")
        with self._folder:
            add_caption(gui, "Drag the handle on the green ghost, or type.")
            add_vector = gui.add_vector2 if count == 2 else gui.add_vector3
            limits = {"min": (-FARTHEST,) * count, "max": (FARTHEST,) * count, "step": 0.001}
            self._position = add_vector("Goal (m)", goal.position, **limits)  # type: ignore[arg-type]
            self._yaw = gui.add_slider("Goal yaw (°)", -180.0, 180.0, 1.0, 0.0, visible=goal.yaw is not None)
        for field in (self._position, self._yaw):
            inputs.on_change(field, self._typed)

    def show(self, goal: Goal | None) -> None:
        """None hides it."""
        self._ghost.visible = goal is not None
        if self._inputs is not None:
            self._handle.visible = self._folder.visible = goal is not None
        if goal is None:
            return
        self._goal = goal
        target = np.array([*goal.position, self._height][:3])
        turn = 0.0 if goal.yaw is None else goal.yaw - yaw_of(self._rotation)
        orientation = turned(quaternion_of(self._rotation), np.array([0.0, 0.0, turn]))
        place(self._ghost, np.append(target - rotation_matrix(orientation) @ goal.point, orientation))
        if self._inputs is not None:
            yaw = math.remainder(goal.yaw or 0.0, math.tau)
            self._inputs.show(self._position, tuple(map(float, goal.position)))
            self._inputs.show(self._yaw, float(round(math.degrees(yaw))))
            if not self._inputs.is_held(self._handle):
                place(self._handle, np.append(target, turned(_WORLD[3:], np.array([0.0, 0.0, yaw]))))

    def _typed(self, _: object) -> None:
        assert self._inputs is not None
        was_turned = self._inputs.is_held(self._yaw)
        yaw = math.radians(self._yaw.value) if was_turned else None
        self._inputs.ask("set_goal", self._goal.body, (tuple(self._position.value), yaw))

    async def _dragged(self, event: viser.TransformControlsEvent) -> None:
        assert self._inputs is not None
        self._inputs.touch(self._handle)
        if event.phase == "update":
            yaw = float(yaw_of(rotation_matrix(self._handle.wxyz[[1, 2, 3, 0]])))
            self._inputs.ask("set_goal", self._goal.body, (tuple(self._handle.position.tolist()), yaw))
