"""What a controller asks of a scene, beyond what the scene file's schema can know."""

from svdro_warp.control.costs import checked_costs
from svdro_warp.control.methods import parts_of
from svdro_warp.scene import Scene, suggest


def horizon_steps(scene: Scene) -> int:
    """The steps in the horizon, at the longer of the physics' and the planner's step."""
    return round(scene.controller.horizon / max(scene.controller.dt or 0.0, scene.dt))


def check_actuated(scene: Scene) -> None:
    if not scene.control_names:
        raise scene.error("bodies", "nothing is actuated. Give a body a force_limit.")


def check_controllable(scene: Scene) -> None:
    """Raise the `SceneError` that a controller would, without compiling anything."""
    settings = scene.controller
    if scene.task is None:
        raise scene.error("task", "a controller needs a task. Add one, with goals and costs.")
    check_actuated(scene)
    if round(settings.horizon / scene.dt) < settings.window:
        window = settings.window * scene.dt
        raise scene.error(
            "controller.horizon", f"is shorter than the {window:g} s that a plan controls. Raise it."
        )
    if horizon_steps(scene) < 2:
        raise scene.error(
            "controller.horizon", "must span two steps or more. Raise it, or lower controller.dt."
        )
    for name in settings.servo.manoeuvres if settings.servo else ():
        if name not in scene.body_names:
            raise scene.error(
                "controller.servo.manoeuvres", f"'{name}' is not a body. {suggest(name, scene.body_names)}"
            )
    parts_of(scene)
    checked_costs(scene)
