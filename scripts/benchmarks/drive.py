"""Runs `svdro drive` on a simulated arm, seed after seed, and adds a row to a table.

    python scripts/benchmarks/drive.py arm_pusht --arm ur5         a rehearsal
    python scripts/benchmarks/drive.py serve --over ros            against scripts/examples/ros_arm.py
    python scripts/benchmarks/drive.py serve --over franka --corners --runs 12

A run succeeds if both the command and the simulator's true states say so. Other arguments are passed on.
Times are on the robot's clock. ROS runs in a network namespace of its own.
"""

import argparse
import io
import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
from pages import Table, add_write_option, publish

from svdro_warp.cli import main as svdro
from svdro_warp.experiment.results.storage import save_summary, save_trajectory
from svdro_warp.scene import load_scene

ARMS = {"ur5": "package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf"}
ROS_ARM = Path(__file__).parents[1] / "examples" / "ros_arm.py"
ISOLATED = "SVDRO_ROS_ISOLATED"
WAYS = {"rehearsal": "rehearsal", "franka": "Franka protocol", "ros": "ROS 2"}
HEAD = ["Scene", "Way", "Seeds", "Successes", "Median s", "Tracking, mm", "Late plans"]
NOTE = "A success is by the simulator's true states. Tracking is the largest error of any run."


def one_run(scene: str, seed: int, out: Path, over: str, speed: float, keys: dict, others: list[str]) -> dict:
    if over == "ros":
        loaded = load_scene(scene)
        keys = keys | {
            "ros.poses": {body.name: f"/{body.name}/pose" for body in loaded.bodies if body.free},
            "ros.set_points": {loaded.driven[0].name: "/target_pose"},
            "ros.sim_time": speed < 1,
        }
    shared = [scene, f"--seed={seed}", *(f"--set={key}={json.dumps(value)}" for key, value in keys.items())]
    if over == "ros":
        command = [sys.executable, ROS_ARM, *shared, f"--speed={speed}"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as arm:
            run = driven(out, *shared, "--ros", *others)
            run["truth"] = json.loads(arm.communicate()[0].splitlines()[-1])
    else:
        driver = ["--driver=franka"] if over == "franka" else []
        run = driven(out, *shared, "--simulate", f"--speed={speed}", *driver, *others)
    truth = run["truth"] or {"outcome": "lost"}
    # A task that repeats has no outcome until something fails.
    agrees = truth["outcome"] == "reached" or (run["outcome"] == "time_limit" and not truth["outcome"])
    return run | {"success": run["success"] and agrees}


def save_numbers(record, directory: Path, *_, **__) -> None:
    """The replay and the report take as long as a run."""
    save_summary(record.summary, directory / "summary.json")
    save_trajectory(record, directory / "trajectory.npz")


def driven(out: Path, *arguments: str) -> dict:
    try:
        with redirect_stdout(io.StringIO()), mock.patch("svdro_warp.cli.drive.save_run", save_numbers):
            svdro(["drive", *arguments, "--yes", "--out", str(out)])
    except SystemExit as ended:
        if ended.code not in (0, 1):
            raise
    summary, details = (json.loads((out / x).read_text("utf-8")) for x in ("summary.json", "drive.json"))
    return summary | details


def corner(scene: str, seed: int) -> dict:
    """Each parameter with a uniform prior at one end of it, as the seed has it."""
    rng, priors = np.random.default_rng(seed), load_scene(scene).uncertain
    return {
        f"truth.parameters.{k}": prior.uniform[rng.integers(2)]
        for k, prior in priors.items()
        if prior.uniform
    }


def isolate() -> None:
    """Starts again where there is no network but 127.0.0.1, so that no real robot can hear a set point."""
    if ISOLATED not in os.environ:
        os.environ.update({ISOLATED: "1", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"})
        shell = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        os.execvp("unshare", ["unshare", "-rn", *shell, sys.executable, *sys.argv])


def figures(runs: list[dict]) -> list[str]:
    times = [run["time_to_goal"] for run in runs if run["success"]]
    timings = [run["timing"] for run in runs if run["timing"]]
    late, motions = (sum(timing[key] for timing in timings) for key in ("late_motions", "motions"))
    error = max((timing["tracking_error_mm"]["max"] for timing in timings), default=np.nan)
    median = f"{np.median(times):.1f}" if times else ""
    return [f"{len(times)}/{len(runs)}", median, f"{error:.1f}", f"{late / max(motions, 1):.0%}"]


def rows_in(pages: Path | None) -> list[list[str]]:
    """Those of other runs of this script, which `--write` keeps."""
    page = pages / "hardware.md" if pages and pages.is_dir() else pages
    text = page.read_text("utf-8") if page and page.exists() else ""
    table = "".join(re.findall("<!-- drive -->(.*)<!-- /drive -->", text, re.DOTALL))
    return [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| `")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scene", nargs="?", default="arm_tray")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=3400)
    parser.add_argument("--over", choices=WAYS, default="rehearsal")
    parser.add_argument("--arm", choices=ARMS, help="in place of the scene's")
    parser.add_argument("--corners", action="store_true", help="draw the truth from the prior's corners")
    parser.add_argument("--true-camera", action="store_true", help="the scene's own, and not a rough one")
    parser.add_argument("--speed", type=float, default=1.0, help="of the simulator's clock")
    parser.add_argument("--out", type=Path, help="keep the runs in this folder")
    add_write_option(parser)
    arguments, others = parser.parse_known_args()
    if arguments.over == "ros":
        isolate()
    runs, seeds = [], range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with tempfile.TemporaryDirectory() as temporary:
        for seed in seeds:
            keys = {"arms.arm.model": ARMS[arguments.arm]} if arguments.arm else {}
            keys |= corner(arguments.scene, seed) if arguments.corners else {}
            keys |= {"truth.camera": []} if arguments.true_camera else {}
            out = Path(arguments.out or temporary) / f"seed{seed}"
            run = one_run(arguments.scene, seed, out, arguments.over, arguments.speed, keys, others)
            truth = (run["truth"] or {}).get("outcome") or "not reached"
            ending = run["stop"] or run["outcome"]
            print(f"seed {seed}: {ending} after {run['duration']:.2f} s; in truth, {truth}", flush=True)
            runs.append(run)
    scene = f"`{Path(arguments.scene).stem}`" + ", corners" * arguments.corners
    scene += ", true camera" * arguments.true_camera
    arm, slowed = (arguments.arm or "").upper(), f"at {arguments.speed:g}x" * (arguments.speed != 1)
    way = " ".join(filter(None, [arm, WAYS[arguments.over], slowed]))
    rows = [row for row in rows_in(arguments.write) if row[:2] != [scene, way]]
    rows.append([scene, way, f"{seeds[0]}-{seeds[-1]}", *figures(runs)])
    publish(Table("drive", HEAD, sorted(rows), NOTE), arguments.write)


if __name__ == "__main__":
    main()
