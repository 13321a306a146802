"""The report's view from above: paths, and outlines at the start, the end and the goal."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, PathPatch
from matplotlib.path import Path

from svdro_warp.experiment.results.record import Record
from svdro_warp.export import style
from svdro_warp.export.poses import body_poses, from_world, goal_poses_in, to_world
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.model import Body

_NAMED_BODIES = 6
_OTHER_COLORS = (style.ORANGE, style.PURPLE, *style.SERIES[5:8])

_START: dict = {"fill": False, "linestyle": (0, (1, 2)), "linewidth": 1.1}
_GOAL: dict = {"facecolor": to_rgba(style.GREEN, 0.12), "edgecolor": style.GREEN, "linestyle": (0, (4, 2))}


def draw_top_view(axes: Axes, record: Record, goals: tuple[Goal, ...]) -> None:
    """Draw every body in the frame of the first goal."""
    scene, states, frame = record.scene, record.trajectory.states, goals[0].relative_to
    frames = body_poses(scene, states, frame)
    points = {goal.body: goal.point for goal in goals}
    named: list = []
    for body in sorted(record.scene.bodies, key=lambda body: body.name not in points):
        if body.is_endless:
            continue
        poses = body_poses(scene, states, body.name)
        if body.name == frame or not body.free:
            _outline(axes, body, poses[-1], frames[-1], zorder=1, **_end(style.MUTED))
            continue
        color = _OTHER_COLORS[(len(named) - 1) % len(_OTHER_COLORS)] if named else style.BLUE
        _outline(axes, body, poses[0], frames[0], edgecolor=color, **_START)
        _outline(axes, body, poses[-1], frames[-1], **_end(color))
        path = from_world(frames, to_world(poses, np.array([points.get(body.name, (0, 0, 0))])))[:, 0]
        path = _broken_at_jumps(record, body.name, path)
        look: dict = {"linewidth": 1.8, "zorder": 4} if body.name in points else {"linewidth": 0.9}
        axes.plot(path[:, 0], path[:, 1], color=color, marker="o", markevery=[-1], markersize=3.5, **look)
        named.append(Line2D([], [], color=color, label=style.shortened(body.name)))

    for goal in goals:
        body = record.scene.bodies[record.scene.body_names.index(goal.body)]
        pose = goal_poses_in(scene, states, goal)[-1:]
        _outline(axes, body, pose[0], frames[-1], zorder=3, **_GOAL)
        x, y, _ = from_world(frames[-1:], to_world(pose, np.array([goal.point])))[0, 0]
        axes.add_patch(Circle((x, y), goal.tolerance.position, color=style.GREEN, alpha=0.5, linewidth=0))

    key = [
        Patch(label="start", edgecolor=style.MUTED, **_START),
        Patch(label="end", **_end(style.MUTED)),
        Patch(label="goal", **_GOAL),
    ]
    handles = named[:_NAMED_BODIES] + key
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(0, -0.085), ncols=6, columnspacing=1.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title("From above" + (f", in the frame of {style.shortened(frame)}" if frame else ""), y=1)


def _end(color: str) -> dict:
    return {"facecolor": to_rgba(color, 0.16), "edgecolor": color, "linewidth": 1.1}


def _broken_at_jumps(record: Record, name: str, path: np.ndarray) -> np.ndarray:
    """The path with a gap wherever an event moved the body."""
    trajectory = record.trajectory
    moved = [name in record.scene.events[index].displace for index in trajectory.event_index]
    jumps = np.searchsorted(trajectory.times, trajectory.event_times[moved], side="right")
    return np.insert(path, jumps[jumps < len(path)], np.nan, axis=0)


def _outline(axes: Axes, body: Body, pose: np.ndarray, frame: np.ndarray, **look: object) -> None:
    parts = (from_world(frame[None], to_world(pose[None], tessellate(shape)[0])) for shape in body.shapes)
    patch = PathPatch(silhouette([part[0, :, :2] for part in parts]), **look)
    # Not add_patch, which looks for the extremes of a curve in each of the path's segments.
    axes.add_artist(patch)
    axes.update_datalim(patch.get_path().vertices)


def silhouette(pieces: list[np.ndarray]) -> Path:
    """The boundary of the union of convex pieces, each given by its (N, 2) points."""
    # Pieces that were cut from one mesh only nearly meet.
    slack = 1e-3 * np.ptp(np.concatenate(pieces), axis=0).max()
    hulls = shapely.buffer([shapely.MultiPoint(x).convex_hull for x in pieces], slack, join_style="mitre")
    rings = shapely.get_rings(shapely.get_parts(shapely.union_all(hulls)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
