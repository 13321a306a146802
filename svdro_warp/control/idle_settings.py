"""Finds the controller's settings that would do nothing, so that none is silently ignored."""

from dataclasses import replace
from operator import attrgetter

from svdro_warp.control.methods import METHODS, is_built_in
from svdro_warp.scene import Scene
from svdro_warp.scene.format.controller import ControllerSettings

_STEIN = ("task_aware", "dual", "measured")
# The built-in parts that read each setting.
_READERS = {
    "gamma": ("risk", ("gap",)),
    "epsilon": ("risk", ("kl_dual",)),
    "beta": ("risk", ("mean_variance",)),
    "alpha": ("risk", ("cvar",)),
    "temperature": ("optimizer", ("mppi", "stein")),
    **{f"stein.{key}": ("belief", _STEIN) for key in ("kernel", "bandwidth", "step")},
    "stein.gap_weight": ("belief", ("task_aware", "dual")),
    "stein.likelihood": ("belief", ("dual",)),
    "stein.probe": ("belief", ("dual", "measured", "reweighted")),
}
_DEFAULTS = ControllerSettings()


def _changed(settings: ControllerSettings, key: str) -> bool:
    return attrgetter(key)(settings) != attrgetter(key)(_DEFAULTS)


def _of_other_parts(settings: ControllerSettings, method: str) -> dict[str, str]:
    found = {}
    for key, (part, readers) in _READERS.items():
        name = getattr(settings, part) or getattr(METHODS[method], part)
        if _changed(settings, key) and is_built_in(part, name) and name not in readers:
            found[key] = (
                f"the {part} is '{name}'. Remove it, or set controller.{part} to {' or '.join(readers)}."
            )
    return found


def refuse_idle_settings(scene: Scene) -> None:
    """A file's settings for its own parts are spared when an override tries other parts in their place."""
    assert scene.task is not None
    settings, places = scene.controller, scene.sources.places
    parts = (f"controller.{part}" for part in ("method", "belief", "risk", "optimizer"))
    overridden = any(places.get(key) == (None, None) for key in parts)
    idle = {
        key: why
        for key, why in _of_other_parts(settings, settings.method).items()
        if not (overridden and scene.sources.place(f"controller.{key}")[0])
    }
    for key in ("accepted_risk", "hypotheses") if settings.hypotheses else ():
        if _changed(settings, key) and not scene.task.failures:
            idle[key] = "nothing can fail. Remove it, or add to task.failures."
    if _changed(settings, "accepted_risk") and not settings.hypotheses:
        idle["accepted_risk"] = "controller.hypotheses is 0, so no plan is checked. Remove one of the two."
    if settings.servo and scene.driven:
        idle["servo"] = "a driven body already follows set points. Remove it."
    for key, why in idle.items():
        raise scene.error(f"controller.{key}", f"would do nothing, as {why}")


def without_settings_of_other_parts(scene: Scene, method: str) -> Scene:
    """For comparing methods on one scene, which may hold settings for each."""
    kept = scene.controller.model_dump(exclude_unset=True)
    for key in _of_other_parts(scene.controller, method):
        del (kept["stein"] if "." in key else kept)[key.removeprefix("stein.")]
    return replace(scene, controller=ControllerSettings.model_validate(kept))
