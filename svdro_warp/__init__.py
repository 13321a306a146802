"""Differentiable rigid bodies and Stein variational distributionally robust control, on NVIDIA Warp."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from svdro_warp.scene import Scene, SceneError, load_scene
from svdro_warp.scene.sections import Goal

if TYPE_CHECKING:
    from svdro_warp.control import (
        Controller,
        register_belief,
        register_cost_term,
        register_optimizer,
        register_risk,
    )
    from svdro_warp.experiment.plant import Plant
    from svdro_warp.experiment.trial import run_trial
    from svdro_warp.physics import Simulator, set_threads

__all__ = [
    "Controller",
    "Goal",
    "Plant",
    "Scene",
    "SceneError",
    "Simulator",
    "load_scene",
    "register_belief",
    "register_cost_term",
    "register_optimizer",
    "register_risk",
    "run_trial",
    "set_threads",
]

_HOMES = {
    "Simulator": "physics",
    "set_threads": "physics",
    "Plant": "experiment.plant",
    "run_trial": "experiment.trial",
}


def __getattr__(name: str) -> Any:
    """What needs Warp is imported on first use, so that reading a scene does not."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'control')}"), name)


def __dir__() -> list[str]:
    return __all__
