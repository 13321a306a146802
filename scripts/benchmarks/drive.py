"""Runs `svdro drive` on a simulated arm, seed after seed, and prints its successes and the loop's timing.

    python scripts/benchmarks/drive.py arm_pusht --arm ur5         a rehearsal
    python scripts/benchmarks/drive.py serve --over ros            against scripts/examples/ros_arm.py
    python scripts/benchmarks/drive.py serve --over franka --corners --runs 12

A run succeeds if both the command and the simulator's true states say so. Other arguments are passed on.
Times are on the robot's clock, except for those of plans. ROS runs in a network namespace of its own.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from pages import Table, add_write_option, publish, seed_range

from svdro_warp.cli import main as svdro
from svdro_warp.scene import load_scene

ARMS = {"ur5": "package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf"}
ROS_ARM = Path(__file__).parents[1] / "examples" / "ros_arm.py"
ISOLATED = "SVDRO_ROS_ISOLATED"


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
            arm.stdout.readline()
            run = driven(out, *shared, "--ros", *others)
            run["truth"] = json.loads(arm.communicate()[0])
    else:
        driver = ["--driver=franka"] if over == "franka" else []
        run = driven(out, *shared, "--simulate", f"--speed={speed}", *driver, *others)
    truth = run["truth"] or {"outcome": "lost"}
    # A task that repeats has no outcome until something fails.
    agrees = truth["outcome"] == "reached" or (run["outcome"] == "time_limit" and not truth["outcome"])
    return run | {"success": run["success"] and agrees}


def driven(out: Path, *arguments: str) -> dict:
    try:
        with redirect_stdout(io.StringIO()):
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


def report(runs: list[dict]) -> list[Sequence[str]]:
    times = [run["time_to_goal"] for run in runs if run["success"]]
    median_time = f", in a median of {np.median(times):.2f} s" if times else ""
    rows: list[Sequence[str]] = [
        ("Successes, by the simulator's truth", f"{len(times)} of {len(runs)}{median_time}")
    ]
    if not (timings := [run["timing"] for run in runs if run["timing"]]):
        return rows
    for key, label, unit in (
        ("period_ms", "Set point period", "ms"),
        ("tracking_error_mm", "Tracking error", "mm"),
    ):
        medians, p99s, worst = np.transpose([list(timing[key].values()) for timing in timings])
        figures = f"{np.median(medians):.1f}, {p99s.max():.1f} and {worst.max():.1f} {unit}"
        rows.append((f"{label}: median; the worst run's 99th percentile; largest", figures))
    medians, p99s = np.transpose([(run["plan_ms_median"], run["plan_ms_p99"]) for run in runs])
    late, motions = (sum(timing[key] for timing in timings) for key in ("late_motions", "motions"))
    latest = max(timing["latest_motion_ms"] for timing in timings)
    factors = [timing["real_time_factor"] for timing in timings]
    return [
        *rows,
        (
            "A plan: median; the worst run's 99th percentile",
            f"{np.median(medians):.1f} and {p99s.max():.1f} ms",
        ),
        ("Late motions", f"{late} of {motions}, by up to {latest:.0f} ms"),
        (
            "The simulator's speed against real time: median; least",
            f"{np.median(factors):.2f} and {min(factors):.2f}",
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scene", nargs="?", default="arm_tray")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--over", choices=["rehearsal", "franka", "ros"], default="rehearsal")
    parser.add_argument("--arm", choices=ARMS, help="in place of the scene's")
    parser.add_argument("--corners", action="store_true", help="draw the truth from the prior's corners")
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
            out = Path(arguments.out or temporary) / f"seed{seed}"
            run = one_run(arguments.scene, seed, out, arguments.over, arguments.speed, keys, others)
            truth = (run["truth"] or {}).get("outcome") or "not reached"
            ending = run["stop"] or run["outcome"]
            print(f"seed {seed}: {ending} after {run['duration']:.2f} s; in truth, {truth}", flush=True)
            runs.append(run)
    kind = [Path(arguments.scene).stem, arguments.over, arguments.arm, "corners" * arguments.corners]
    head = [f"`{arguments.scene}`, {seed_range(seeds)}", " ".join(sys.argv[2:]) or "Measured"]
    publish(Table("-".join(["drive", *filter(None, kind)]), head, report(runs)), arguments.write)


if __name__ == "__main__":
    main()
