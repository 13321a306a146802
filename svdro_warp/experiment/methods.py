"""What each method's controller is told: the nominal scene, or for `oracle` the true one."""

from dataclasses import replace

from svdro_warp.control import METHODS, Controller
from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.control.checks import check_controllable
from svdro_warp.control.idle_settings import without_settings_of_other_parts
from svdro_warp.experiment.steps import steps_in
from svdro_warp.scene import Scene, SceneError, suggest
from svdro_warp.scene.edit import changeable
from svdro_warp.scene.format.sections import Distribution, Truth

ORACLE = "oracle"


def with_method(scene: Scene, method: str | None) -> Scene:
    """The scene with this `controller.method`; None keeps its own."""
    method = scene.controller.method if method is None else method
    if method != ORACLE and method not in METHODS:
        raise SceneError(f"'{method}' is not a method. {suggest(method, [*METHODS, ORACLE])}")
    if method != scene.controller.method:
        scene = without_settings_of_other_parts(scene, "mpc" if method == ORACLE else method)
    return replace(scene, controller=scene.controller.model_copy(update={"method": method}))


def check_method(scene: Scene) -> None:
    """Raise the `SceneError` that a trial's controller would, without compiling anything."""
    scene = with_method(scene, "mpc") if scene.controller.method == ORACLE else scene
    check_controllable(with_automatic_settings(scene))


def make_controller(
    scene: Scene, *, seed: int, device: str = "cpu", true_scene: Scene | None = None
) -> Controller:
    """Only `oracle` is shown `true_scene`: it is `mpc` with the true parameters and nothing uncertain."""
    if scene.controller.method == ORACLE and true_scene is not None:
        settings = with_automatic_settings(scene).controller
        settings = settings.model_copy(update={"method": "mpc", "belief": None, "risk": None})
        # A prior with no width leaves room to tell it again after an event.
        known = {name: Distribution(uniform=(x, x)) for name, x in changeable(true_scene).items()}
        scene = replace(true_scene, uncertain=known if scene.driven else {}, controller=settings)
        scene = without_settings_of_other_parts(scene, "mpc")
    controller = Controller(replace(scene, truth=Truth(), events=()), seed=seed, device=device)
    # As on a robot, kernels are loaded before anything moves. Some are first used once a late frame is in.
    latency = max(scene.sensor.noise_of(name).latency for name in scene.body_names)
    for _ in range(2 + steps_in(latency, scene.dt * scene.controller.window)):
        controller.plan(scene.initial_state())
    controller.reset()
    return controller
