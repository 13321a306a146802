"""Success on MuJoCo before a good camera, under each error of a rough one, and under all at once."""

import argparse
import warnings
from typing import get_args

import numpy as np
from pages import Table, add_write_option, publish, seed_range

from svdro_warp import load_scene, set_threads
from svdro_warp.experiment.trial import summarise_trial
from svdro_warp.scene.format.sections import CameraError

ERRORS = {"none": None, "all": "rough"} | {error: [error] for error in get_args(CameraError)}
# The outer 40% of the prior of the centre of mass: top-heavy, and off balance along the trip.
AWKWARD = {"bottle.com_y": (0.009, 0.015), "bottle.com_z": (0.036, 0.06)}


def cell(name: str, errors: str, seeds: range, awkward: bool) -> str:
    summaries = []
    for seed in seeds:
        truth = {"camera": ERRORS[errors]}
        if awkward:
            signs = {"bottle.com_y": (-1) ** seed, "bottle.com_z": 1}
            truth["parameters"] = {
                k: {"uniform": sorted(signs[k] * x for x in v)} for k, v in AWKWARD.items()
            }
        scene = load_scene(name, {f"truth.{key}": value for key, value in truth.items()})
        summaries.append(summarise_trial(scene, seed=seed, plant="mujoco"))
    times = [summary.time_to_goal for summary in summaries if summary.success]
    failures = [f"{summary.outcome} ({summary.seed})" for summary in summaries if not summary.success]
    print(name, errors, len(times), f"{np.median(times):.2f} s", *failures, flush=True)
    return f"{len(times)}/{len(seeds)}, {np.median(times):.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=["serve", "arm_tray", "arm_pusht"])
    parser.add_argument("--errors", nargs="+", choices=ERRORS, default=["none", "all"])
    parser.add_argument("--awkward", action="store_true", help="for `serve`: top-heavy bottles, off balance")
    parser.add_argument("--trials", type=int, default=64)
    parser.add_argument("--first-seed", type=int, default=3000)
    add_write_option(parser)
    options = parser.parse_args()
    set_threads(1)
    warnings.simplefilter("ignore")
    seeds = range(options.first_seed, options.first_seed + options.trials)
    note = f"Successes and their median time, on {seed_range(seeds)}."
    table = Table("camera-awkward" if options.awkward else "camera", ["Errors", *options.errors], note=note)
    for name in options.scenes:
        table.add(f"`{name}`", *(cell(name, errors, seeds, options.awkward) for errors in options.errors))
    publish(table, options.write)


if __name__ == "__main__":
    main()
