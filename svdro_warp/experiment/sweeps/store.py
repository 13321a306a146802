"""A sweep, and its folder: one file for each finished trial, so that nothing is lost or counted twice."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

from svdro_warp._version import __version__
from svdro_warp.experiment.methods import ORACLE, with_method
from svdro_warp.experiment.results.files import ResultsError, read_json, write_json
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.results.storage import load_summary, summary_from
from svdro_warp.scene import Scene, fingerprint

TRIALS = "trials"


@dataclass(frozen=True)
class Sweep:
    """Every method on every seed. A trial's file in `directory` carries the other settings."""

    scene: Scene
    methods: Sequence[str]
    seeds: Sequence[int]
    directory: str | Path | None = None
    plant: str = "warp"
    device: str = "cpu"

    @cached_property
    def _settings(self) -> dict[str, str]:
        scene = fingerprint(with_method(self.scene, ORACLE))  # any fixed method: each trial replaces it
        return {"scene": scene, "plant": self.plant, "device": self.device, "version": __version__}

    def saved(self) -> list[Summary]:
        """All the trials in its folder. Raises `ResultsError` if any ran with other settings."""
        summaries = []
        for path in _trial_files(self.directory) if self.directory else ():
            values = read_json(path)
            stored = values.get("settings", {})
            if stored.get("version", __version__) != __version__:
                raise ResultsError(
                    f"{self.directory}: holds trials from a different version, {stored['version']}. "
                    f"This is svdro_warp {__version__}, and the results of two engines are never mixed. "
                    "Choose another folder. This one stays as it is, and `load_sweep` reads it."
                )
            if changed := [key for key, value in self._settings.items() if stored.get(key) != value]:
                raise ResultsError(
                    f"{self.directory}: holds trials that ran with a different {' and '.join(changed)}, and "
                    "results are never mixed. Choose another folder, or restore the settings."
                )
            summaries.append(summary_from(values, path))
        return summaries

    def save(self, summary: Summary) -> None:
        if self.directory:
            path = Path(self.directory, TRIALS, f"{quote(summary.method, safe='')}-{summary.seed}.json")
            write_json(path, {**asdict(summary), "settings": self._settings})


def load_sweep(directory: str | Path) -> list[Summary]:
    """Every finished trial in a sweep's folder, by method and seed."""
    return sorted(map(load_summary, _trial_files(directory)), key=lambda each: (each.method, each.seed))


def _trial_files(directory: str | Path) -> list[Path]:
    """A write that was cut short starts with a dot. A crash or a copy to a full disk can leave one blank."""
    files = sorted(Path(directory, TRIALS).glob("[!.]*.json"))
    return [path for path in files if path.read_bytes().strip(b"\0 \r\n")]
