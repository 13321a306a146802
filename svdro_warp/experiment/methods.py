"""What each method's controller is told: the nominal scene, or for `oracle` the true one."""

from dataclasses import replace

from svdro_warp.control import METHODS, Controller
from svdro_warp.control.checks import check_controllable
from svdro_warp.scene import Scene, SceneError, suggest
from svdro_warp.scene.sections import Truth

ORACLE = "oracle"


def with_method(scene: Scene, method: str | None) -> Scene:
    """The scene with this `controller.method`; None keeps its own."""
    method = scene.controller.method if method is None else method
    if method != ORACLE and method not in METHODS:
        raise SceneError(f"'{method}' is not a method. {suggest(method, [*METHODS, ORACLE])}")
    return replace(scene, controller=scene.controller.model_copy(update={"method": method}))


def check_method(scene: Scene) -> None:
    """Raise the `SceneError` that a trial's controller would, without compiling anything."""
    check_controllable(with_method(scene, "mpc") if scene.controller.method == ORACLE else scene)


def make_controller(
    scene: Scene, *, seed: int, device: str = "cpu", true_scene: Scene | None = None
) -> Controller:
    """Only `oracle` is shown `true_scene`: it is `mpc` with the true parameters and nothing uncertain."""
    if scene.controller.method == ORACLE and true_scene is not None:
        settings = scene.controller.model_copy(update={"method": "mpc", "belief": None, "risk": None})
        scene = replace(true_scene, uncertain={}, controller=settings)
    controller = Controller(replace(scene, truth=Truth(), events=()), seed=seed, device=device)
    # As on a robot, kernels are loaded before anything moves. Some are first used by the second plan.
    for _ in range(2):
        controller.plan(scene.initial_state())
    controller.reset()
    return controller
