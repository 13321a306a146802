"""Keeps the import paths of earlier releases working. Nothing inside the package uses them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

MOVED = {
    "belief.identify": "identification.posterior",
    "belief.likelihood": "belief.cloud",
    "belief.log": "identification.log",
    "belief.observers": "estimation.likelihood",
    "belief.renewal": "belief.resampling",
    "control.drives": "control.actuation",
    "control.kernels.residuals": "physics.kernels.residuals",
    "control.kernels.terms": "physics.kernels.terms",
    "control.state_filter": "estimation",
    "control.state_filter.filter": "estimation.filter",
    "experiment.environments": "gym.environments",
    "experiment.files": "experiment.results.files",
    "experiment.mujoco_model": "experiment.plants.mujoco_model",
    "experiment.mujoco_plant": "experiment.plants.mujoco",
    "experiment.plant": "experiment.plants.protocol",
    "experiment.record": "experiment.results.record",
    "experiment.startup": "physics.startup",
    "experiment.storage": "experiment.results.storage",
    "experiment.sweep": "experiment.sweeps.run",
    "experiment.sweep_store": "experiment.sweeps.store",
    "experiment.tables": "experiment.sweeps.tables",
    "experiment.warp_plant": "experiment.plants.warp",
    "experiment.workers": "experiment.sweeps.workers",
    "scene.controller_settings": "scene.format.controller",
    "scene.layers": "scene.readers.layers",
    "scene.rotations": "scene.geometry.rotations",
    "scene.schema": "scene.format.schema",
    "scene.sections": "scene.format.sections",
}
# For a module of today: the names that it once had, and where each is now.
RENAMED: dict[str, dict[str, str]] = {
    "control.actuation": {"Drives": "control.actuation.Actuation"},
    "estimation.likelihood": {"Observers": "estimation.likelihood.FilterBank"},
}
_PREFIX = "svdro_warp."


class _Moved:
    """Loads an old path as the very module that now holds its names."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)])


class _WithOldNames(SourceFileLoader):
    """Loads a module as usual, and lets it answer to the names that it has lost."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        homes = RENAMED[self.name.removeprefix(_PREFIX)]

        def old_name(name: str) -> Any:
            if name not in homes:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            home, _, new_name = homes[name].rpartition(".")
            return getattr(import_module(_PREFIX + home), new_name)

        vars(module)["__getattr__"] = old_name


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        inside = name.removeprefix(_PREFIX) if name.startswith(_PREFIX) else None
        if inside in MOVED:
            return ModuleSpec(name, _Moved())  # type: ignore[arg-type]
        if inside in RENAMED and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
            return spec
        return None


# First, or a file of a package that has moved would be found under its old path, and run a second time.
sys.meta_path.insert(0, _Finder())
