"""The 3D part of the live page: bodies, arms, workspaces, liquids and predicted paths."""

import itertools
from typing import Any

import numpy as np
import viser

from svdro_warp.export import style
from svdro_warp.export.liquid import LIQUID_COLOR, liquid_stages
from svdro_warp.export.meshes import Mesh, body_meshes, box_corners
from svdro_warp.export.poses import to_world
from svdro_warp.scene import Scene, SceneError
from svdro_warp.scene.extras import MissingExtra
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.model import Body
from svdro_warp.viewer.drawing import add_group, add_lines, add_mesh, place, segments, set_stage
from svdro_warp.viewer.messages import Snapshot

_PATH_COLOR, _TOOL_PATH_COLOR, _WORKSPACE_COLOR = (240, 40, 110), (235, 150, 70), (120, 140, 175)
_MOST_PATHS = 32
LEGEND = {
    "goal": f"solid {style.GREEN}",
    "predicted paths": f"solid rgb{_PATH_COLOR}",
    "the tool's plan": f"solid rgb{_TOOL_PATH_COLOR}",
}


class SceneView:
    """`nodes` and `meshes` are by body. `note` says what could not be drawn."""

    def __init__(self, server: viser.ViserServer, scene: Scene) -> None:
        assert scene.task is not None
        self._api, self._scene, self.note = server.scene, scene, ""
        self.meshes = {body.name: body_meshes(body) for body in scene.bodies}
        # Nodes are numbered, because a slash in a body's name would mean something to viser.
        self.nodes, self.parts = {}, {}
        for index, (name, meshes) in enumerate(self.meshes.items()):
            self.nodes[name], self.parts[name] = add_group(self._api, f"/bodies/{index}", meshes)
        self._liquids = {index: self._add_liquid(index) for index, e in enumerate(scene.events) if e.add_mass}
        action = [self._corners(body) for body in scene.bodies if not body.is_endless]
        action += [self._add_workspace(index, body) for index, body in enumerate(scene.driven)]
        action += [self._room_at(goal) for goal in scene.task.goals if goal.relative_to is None]
        self._arms: Any = None
        try:
            action += self._add_arms() if scene.arms else []
        except (MissingExtra, SceneError) as error:
            self.note = f"The arm is not drawn: {error}"
        points = np.concatenate(action)
        gap = 0.0 if self._arms else 0.08 * np.ptp(points, axis=0).max()
        set_stage(server, points, 0.0 if scene.has_ground else points[:, 2].min() - gap)
        placed = {goal.body for goal in scene.task.goals}
        self._paths = {
            index: self._add_paths(index, body, body.name in placed)
            for index, body in enumerate(scene.bodies)
            if body.controls or body.name in placed
        }
        self.legend = LEGEND | ({"its workspace": f"solid rgb{_WORKSPACE_COLOR}"} if scene.driven else {})
        self.show_state(scene.initial_state(), None)

    def show_state(self, state: np.ndarray, joints: np.ndarray | None) -> None:
        for node, row in zip(self.nodes.values(), state, strict=True):
            place(node, row)
        if self._arms is not None:
            for link, pose in zip(self._links, self._arms.poses(state, joints), strict=True):
                place(link, pose)

    def show_plan(self, snapshot: Snapshot) -> None:
        for index, liquid in self._liquids.items():
            liquid.visible = index in snapshot.fired_events
        for index, lines in self._paths.items():
            curves = snapshot.predicted_paths[:_MOST_PATHS, :, index]
            points = segments(curves[np.isfinite(curves).all(axis=(1, 2))])
            lines.visible = bool(points.size)
            if points.size:
                lines.points = points

    def _add_arms(self) -> list[np.ndarray]:
        """Returns the corners of each link's box, at the start."""
        from svdro_warp.export.arms import ArmFigures

        arms = ArmFigures(self._scene)
        links = list(zip(arms.meshes.values(), arms.poses(self._scene.initial_state()), strict=True))
        self._links = [add_group(self._api, f"/arms/{k}", meshes)[0] for k, (meshes, _) in enumerate(links)]
        self._arms = arms
        return [to_world(pose[None], box_corners(meshes))[0] for meshes, pose in links]

    def _corners(self, body: Body) -> np.ndarray:
        return to_world(np.array([body.position + body.orientation]), box_corners(self.meshes[body.name]))[0]

    def _room_at(self, goal: Goal) -> np.ndarray:
        """Points around a goal in the world's frame, which hold its body at any yaw."""
        body = self._scene.bodies[self._scene.body_names.index(goal.body)]
        radius = np.linalg.norm((self._corners(body) - body.position)[:, :2], axis=1).max()
        angles = np.linspace(0.0, 2 * np.pi, 12, endpoint=False)
        ring = radius * np.c_[np.cos(angles), np.sin(angles), np.zeros(12)]
        return ring + [*goal.position, body.position[2]][:3]

    def _add_liquid(self, index: int) -> viser.MeshHandle:
        added = self._scene.events[index].add_mass
        assert added is not None
        stages, triangles = liquid_stages(self.meshes[added.body], added)
        name = f"{self.nodes[added.body].name}/liquid_{index}"
        liquid = add_mesh(self._api, name, Mesh(stages[-1], triangles, LIQUID_COLOR))
        liquid.visible = False
        return liquid

    def _add_workspace(self, index: int, body: Body) -> np.ndarray:
        """The edges of the box that a tool's origin keeps to, flat along an axis that has no bounds."""
        assert body.drive is not None
        bounds = np.where(np.isfinite(body.drive.bounds()), body.drive.bounds(), body.position)
        corners = np.unique(list(itertools.product(*bounds.T)), axis=0)
        edges = [(a, b) for a, b in itertools.combinations(corners, 2) if (a != b).sum() == 1]
        if edges:
            lines = add_lines(self._api, f"/workspaces/{index}", _WORKSPACE_COLOR, 1.2, np.array(edges))
            if bounds[0, 2] == bounds[1, 2]:  # it would lie inside a flat tool
                lines.position = (0.0, 0.0, self.top(body))
        return corners

    def _add_paths(self, index: int, body: Body, has_goal: bool) -> viser.LineSegmentsHandle:
        color, pixels = (_PATH_COLOR, 2.5) if has_goal else (_TOOL_PATH_COLOR, 1.5)
        lines = add_lines(self._api, f"/paths/{index}", color, pixels)
        # A path follows the body's origin, which is usually inside it, so it is shown from the body's top.
        lines.position = (0.0, 0.0, self.top(body))
        return lines

    def top(self, body: Body) -> float:
        """The height above its origin at which a line clears the body."""
        corners = self._corners(body)
        return float(corners[:, 2].max() - body.position[2] + 0.005 * np.ptp(corners, axis=0).max())
