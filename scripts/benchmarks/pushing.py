"""How often, and how quickly, one finger pushes objects to their goals, under the automatic settings.

pusht, wall:       the scenes arm_pusht and arm_wall, 64 seeds each
letters, scans:    each of the 26 letters, and each scan, from arm_pusht's start to its goal, 8 seeds each
two, three, four:  the first letters of arm_letters, 32 seeds each

Each trial is saved as it ends, so the same command resumes, and a larger --trials adds to what is there.
The table has every part that has been run, whichever --only chooses.
"""

import argparse
import string
import sys
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any

from letters import write_letter
from pages import Table
from study import (
    DUAL,
    PLANNING_NOTE,
    Cell,
    Study,
    at_least,
    planning,
    run_parts,
    study_parser,
    successes,
    times_to_goal,
)

from svdro_warp.experiment.plants.protocol import PLANTS
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.tables import failure_counts
from svdro_warp.scene import Scene, load_scene

TRIALS = {"pusht": 64, "wall": 64, "letters": 8, "scans": 8, "two": 32, "three": 32, "four": 32}
LABELS = {
    "pusht": "`arm_pusht`",
    "wall": "`arm_wall`",
    "letters": "Each of {} letters",
    "scans": "Each of {} scans",
    "two": "Two letters",
    "three": "Three letters",
    "four": "Four letters: `arm_letters`",
}
WORD, WORD_LENGTHS = "SVDR", {"two": 2, "three": 3, "four": 4}
MESH_SUFFIXES = (".obj", ".stl", ".ply", ".glb")


def object_scene(asset: Any, overrides: Mapping[str, Any]) -> Scene:
    """arm_pusht with another object, whose origin is on its underside, below its centroid."""
    block = {"shape": None, "asset": asset, "position": [0.5, -0.12, 0]}
    tolerance = {"position": 0.02, "yaw": 0.1}
    return load_scene("arm_pusht", {"bodies.block": block, "task.goals.0.tolerance": tolerance, **overrides})


def letter_scene(letter: str, folder: Path, overrides: Mapping[str, Any]) -> Scene:
    return object_scene(str(write_letter(letter, folder).resolve()), overrides)


def scan_scene(path: Path, overrides: Mapping[str, Any]) -> Scene:
    return object_scene({"path": str(path.resolve()), "frame": "resting"}, overrides)


def word_scene(length: int, overrides: Mapping[str, Any]) -> Scene:
    """The first letters of arm_letters, each in the next one's place, and the last in the first's."""
    whole = load_scene("arm_letters")
    assert whole.task is not None
    goals = [goal.model_dump(mode="json", exclude_unset=True) for goal in whole.task.goals[:length]]
    changes: dict[str, Any] = {"task.goals": goals}
    changes[f"bodies.{WORD[length - 1]}.position"] = [*goals[0]["position"], 0]
    for letter in WORD[length:]:
        keys = [f"bodies.{letter}", f"contacts.{letter}_floor", f"truth.start.{letter}"]
        keys += [f"uncertain.{name}" for name in whole.uncertain if name[0] == letter]
        keys += [f"truth.parameters.{name}" for name in whole.truth.parameters if name[0] == letter]
        changes |= dict.fromkeys(keys)
    return load_scene("arm_letters", {**changes, **overrides})


def scans_in(folder: Path) -> dict[str, Path]:
    """Each mesh file in the folder, and the largest one in each folder inside it."""
    found = {}
    for entry in sorted(folder.iterdir()):
        files = entry.iterdir() if entry.is_dir() else [entry]
        if meshes := [path for path in files if path.suffix.lower() in MESH_SUFFIXES]:
            found[entry.stem] = max(meshes, key=lambda path: path.stat().st_size)
    return found


def cells_of(part: str, study: Study) -> list[Cell]:
    options, overrides, scenes = study.options, study.overrides, {}
    if part == "letters":
        letters = options.letters[:1] if options.quick else options.letters
        scenes = {
            f"letters/{each}": letter_scene(each, study.directory / "meshes", overrides) for each in letters
        }
    elif part == "scans":
        scans = scans_in(options.scans) if options.scans else {}
        scenes = {f"scans/{name}": scan_scene(path, overrides) for name, path in scans.items()}
    elif part in WORD_LENGTHS:
        scenes = {f"words/{WORD[: WORD_LENGTHS[part]]}": word_scene(WORD_LENGTHS[part], overrides)}
    else:
        scenes = {f"arm_{part}": load_scene(f"arm_{part}", overrides)}
    for name, scene in scenes.items():
        study.add_scene(name, scene)
    return [Cell(name, options.method, options.plant, most=options.trials or TRIALS[part]) for name in scenes]


def row(label: str, part: str, results: Mapping[str, list[Summary]]) -> dict[str, str]:
    """`results` has the trials of each of the part's scenes."""
    trials = [trial for each in results.values() for trial in each]
    times = times_to_goal(trials)
    failed = {name: each for name, each in results.items() if not all(trial.success for trial in each)}
    failures = [f"{name.partition('/')[2]}: {failure_counts(each)}" for name, each in failed.items()]
    return {
        "Task": label.format(len(results)),
        "`--only`": f"`{part}`",
        "Successes": successes(trials),
        "Median time": f"{median(times):.1f} s" if times else "-",
        "Slowest": f"{max(times):.1f} s" if times else "-",
        "Plan p99": planning(trials),
        "Failures": "; ".join(failures) if failed and len(results) > 1 else failure_counts(trials),
    }


def report(study: Study) -> list[Table]:
    options, cells = study.options, {}
    for part in TRIALS:
        if part in options.only or part != "letters" or (study.directory / "meshes").exists():
            cells[part] = cells_of(part, study)
    if "scans" in options.only and not cells["scans"]:
        print("scans: not run. Give --scans a folder that holds meshes.", file=sys.stderr)
    study.run(cell for part in options.only for cell in cells[part])
    results = {
        part: {cell.scene: trials for cell in group if (trials := study.trials(cell))}
        for part, group in cells.items()
    }
    rows = [row(LABELS[part], part, each) for part, each in results.items() if each]
    samples = [trials for each in results.values() for trials in each.values()]
    note = f"A cell is one scene: `{options.method}` on the `{options.plant}` plant. {PLANNING_NOTE}"
    return [study.table("pushing", rows, samples, note)]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        parents=[study_parser(None, TRIALS)],
        conflict_handler="resolve",
    )
    add = parser.add_argument
    add("--trials", type=at_least(1), metavar="N", help="seeds for each scene (default: as above)")
    add("--plant", choices=PLANTS, default="mujoco", help="default: mujoco, which simulates the arm")
    add("--method", default=DUAL, help=f"default: {DUAL}")
    add("--letters", default=string.ascii_uppercase, help="those of the letters part (default: all 26)")
    add("--scans", type=Path, metavar="DIR", help="a folder of meshes in metres, or of a folder for each")
    options = parser.parse_args()
    if options.scans and not options.scans.is_dir():
        parser.error(f"--scans: {options.scans} is not a folder")
    if not options.letters or set(options.letters) - set(string.ascii_uppercase):
        parser.error("--letters: expected capitals from A to Z, such as SVDR")
    return run_parts(Study(options), {"pushing": report})


if __name__ == "__main__":
    sys.exit(main())
