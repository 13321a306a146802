"""Which tasks the push planner takes, and the settings that it needs for them."""

from typing import Any

from svdro_warp.control.pushing.tabletop import finger_of, is_loose, support_of
from svdro_warp.scene import Scene
from svdro_warp.scene.model import GROUND


def is_pushing_task(scene: Scene) -> bool:
    """Whether a driven body is to push objects that stand on something fixed. Written costs rule that out."""
    finger = finger_of(scene)
    if finger is None or scene.task is None or scene.task.costs:
        return False
    if any(body.force_limit for body in scene.bodies):
        return False
    goals = [goal for goal in scene.task.goals if goal.body != finger.name]
    bodies = [body for body in scene.bodies if body.name in {goal.body for goal in goals}]
    fixed = {GROUND, *(body.name for body in scene.bodies if not body.free)}
    return (
        bool(goals)
        and all(goal.relative_to != finger.name for goal in goals)
        and all(is_loose(body) and support_of(scene, body)[0] in fixed for body in bodies)
    )


def pushing_settings(scene: Scene) -> dict[str, Any]:
    """Values for the `controller` section. `samples` is how many first strokes the search looks beyond."""
    # At this step, fewer sweeps rock a body with a rounded or narrow base, and they save little.
    return {"samples": 32, "dt": 0.02, "iterations": 8}
