"""A sweep's folder: one file for each finished trial, so that nothing is lost or counted twice."""

from dataclasses import asdict
from pathlib import Path
from urllib.parse import quote

from svdro_warp._version import __version__
from svdro_warp.experiment.methods import ORACLE, with_method
from svdro_warp.experiment.results.files import ResultsError, read_json, write_json
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.results.storage import summary_from
from svdro_warp.scene import Scene, fingerprint

TRIALS = "trials"


class SweepStore:
    """Each trial's file carries the settings that it ran with. Only methods and seeds may differ."""

    def __init__(self, directory: Path, scene: Scene, *, plant: str, device: str) -> None:
        self._directory = directory
        self._settings = {
            "scene": fingerprint(with_method(scene, ORACLE)),  # any fixed method: each trial replaces it
            "plant": plant,
            "device": device,
            "version": __version__,
        }

    def load(self) -> list[Summary]:
        """The finished trials. Raises `ResultsError` if any ran with other settings."""
        summaries = []
        for path in _trial_files(self._directory):
            values = read_json(path)
            stored = values.get("settings", {})
            if stored.get("version", __version__) != __version__:
                raise ResultsError(
                    f"{self._directory}: holds trials from a different version, {stored['version']}. "
                    f"This is svdro_warp {__version__}, and the results of two engines are never mixed. "
                    "Choose another folder. This one stays as it is, and `load_sweep` reads it."
                )
            if changed := [key for key, value in self._settings.items() if stored.get(key) != value]:
                raise ResultsError(
                    f"{self._directory}: holds trials that ran with a different {' and '.join(changed)}, and "
                    "results are never mixed. Choose another folder, or restore the settings."
                )
            summaries.append(summary_from(values, path))
        return summaries

    def save(self, summary: Summary) -> None:
        path = self._directory / TRIALS / f"{quote(summary.method, safe='')}-{summary.seed}.json"
        write_json(path, {**asdict(summary), "settings": self._settings})


def load_sweep(directory: str | Path) -> list[Summary]:
    """Every finished trial in a sweep's folder, by method and seed."""
    summaries = [summary_from(read_json(path), path) for path in _trial_files(Path(directory))]
    return sorted(summaries, key=lambda summary: (summary.method, summary.seed))


def _trial_files(directory: Path) -> list[Path]:
    """A write that was cut short starts with a dot. A crash or a copy to a full disk can leave one blank."""
    files = sorted((directory / TRIALS).glob("[!.]*.json"))
    return [path for path in files if path.read_bytes().strip(b"\0 \r\n")]
