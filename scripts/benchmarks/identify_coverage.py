"""How often the 90% intervals of `svdro identify` hold the truth, over logs of closed-loop trials."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from pages import Table, add_write_option, publish, seed_range

from svdro_warp.cli.init import init
from svdro_warp.experiment.plants.protocol import PLANTS
from svdro_warp.experiment.trial import run_trial
from svdro_warp.identification.log import read_log, write_log
from svdro_warp.identification.posterior import Posterior, identify
from svdro_warp.scene import Scene, load_scene

LOG_SECONDS, PUSH_SECONDS = 2.5, 6.0
CAMERAS = (None, ["place", "tilt", "clock"], ["noise", "repeats"], "rough")


def scene_for(source: str, seed: int, folder: Path) -> Scene:
    """A scene, or for a folder of meshes what `svdro init` writes of one, with one of the cameras."""
    if not Path(source).is_dir():
        return load_scene(source, overrides={"task.time_limit": LOG_SECONDS, "events": []})
    meshes = sorted(Path(source).glob("*.obj"))
    init(meshes[seed % len(meshes)], out=folder / "scene.yaml", size=0.12, overwrite=True)
    camera = CAMERAS[seed % len(CAMERAS)]
    return load_scene(folder / "scene.yaml", {"task.time_limit": PUSH_SECONDS, "truth.camera": camera})


def identify_trial(source: str, seed: int, plant: str) -> tuple[Posterior, np.ndarray, float]:
    """The posterior from one trial's CSV log, the truth, and the CPU seconds that identifying took."""
    with tempfile.TemporaryDirectory() as folder:
        scene = scene_for(source, seed, Path(folder))
        run = run_trial(scene, method="svdro_dual", seed=seed, plant=plant).trajectory
        path = Path(folder, "log.csv")
        write_log(path, scene, *run.frames(), run.times[:-1], run.controls)
        log = read_log(path, scene)
    started = time.process_time()
    return identify(scene, log), run.true_parameters[0], time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", nargs="?", default="pusht", help="or a folder of OBJ meshes")
    parser.add_argument("--plant", choices=PLANTS, default="warp")
    parser.add_argument("--logs", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=3400)
    add_write_option(parser)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.logs)
    posteriors, truths, seconds = zip(
        *(identify_trial(options.scene, seed, options.plant) for seed in seeds), strict=True
    )

    head = ["Parameter", "90% interval holds the truth", "Determined", "And wrong", "Median width / prior's"]
    note = (
        f"`{Path(options.scene).stem}` on the `{options.plant}` plant: {len(seeds)} logs, "
        f"from {seed_range(seeds)}. A log takes a median of {np.median(seconds):.1f} CPU s."
    )
    table = Table(f"identify-{Path(options.scene).stem}-{options.plant}", head, note=note)
    for index, name in enumerate(estimate.name for estimate in posteriors[0].estimates):
        estimates = [posterior.estimates[index] for posterior in posteriors]
        low, high = np.transpose([estimate.interval for estimate in estimates])
        truth = np.array(truths)[:, index]
        held = (low <= truth) & (truth <= high)
        determined = np.array([estimate.determined for estimate in estimates])
        counts = (f"{x.sum()}/{len(seeds)}" for x in (held, determined, determined & ~held))
        width = np.median([estimate.relative_width for estimate in estimates])
        table.add(f"`{name}`", *counts, f"{width:.2g}")
    publish(table, options.write)


if __name__ == "__main__":
    main()
