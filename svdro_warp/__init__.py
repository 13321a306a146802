"""Differentiable rigid bodies and Stein variational distributionally robust control, on NVIDIA Warp."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from svdro_warp._version import __version__  # noqa: F401

if TYPE_CHECKING:
    from svdro_warp.control import (
        Controller,
        register_belief,
        register_cost_term,
        register_optimizer,
        register_proposer,
        register_risk,
    )
    from svdro_warp.experiment.plants.protocol import Plant
    from svdro_warp.experiment.trial import run_trial
    from svdro_warp.physics import Simulator, set_threads
    from svdro_warp.scene import Scene, SceneError, load_scene
    from svdro_warp.scene.format.sections import Goal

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
    "register_proposer",
    "register_risk",
    "run_trial",
    "set_threads",
]

_HOMES = {
    "Scene": "scene",
    "SceneError": "scene",
    "load_scene": "scene",
    "Goal": "scene.format.sections",
    "Simulator": "physics",
    "set_threads": "physics",
    "Plant": "experiment.plants.protocol",
    "run_trial": "experiment.trial",
}


def __getattr__(name: str) -> Any:
    """Names are imported on first use: reading a scene needs no Warp, and the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'control')}"), name)


def __dir__() -> list[str]:
    return __all__
