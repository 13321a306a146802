"""Runs `svdro drive --simulate` on a scene, seed after seed, and prints its successes and the loop's timing.

    python scripts/benchmarks/drive.py arm_tray --runs 10 --first-seed 2000

A run succeeds if both the command and the simulator's true states say so. Other arguments, such as
`--speed 0.5`, are passed on. Times are on the robot's clock, except for those of plans.
"""

import argparse
import io
import json
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from pages import Table, add_write_option, publish, seed_range

from svdro_warp.cli import main as svdro


def one_run(scene: str, seed: int, out: Path, others: list[str]) -> dict:
    try:
        with redirect_stdout(io.StringIO()):
            svdro(["drive", scene, "--simulate", "--yes", "--seed", str(seed), "--out", str(out), *others])
    except SystemExit as ended:
        if ended.code not in (0, 1):
            raise
    summary, details = (
        json.loads((out / name).read_text("utf-8")) for name in ("summary.json", "drive.json")
    )
    truth = details["truth"] or {"outcome": "lost"}
    # A task that repeats has no outcome until something fails.
    agrees = truth["outcome"] == "reached" or (summary["outcome"] == "time_limit" and not truth["outcome"])
    return summary | details | {"success": summary["success"] and agrees}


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
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--out", type=Path, help="keep the runs in this folder")
    add_write_option(parser)
    arguments, others = parser.parse_known_args()
    runs, seeds = [], range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with tempfile.TemporaryDirectory() as temporary:
        for seed in seeds:
            run = one_run(arguments.scene, seed, Path(arguments.out or temporary) / f"seed{seed}", others)
            truth = (run["truth"] or {}).get("outcome") or "not reached"
            ending = run["stop"] or run["outcome"]
            print(f"seed {seed}: {ending} after {run['duration']:.2f} s; in truth, {truth}", flush=True)
            runs.append(run)
    head = [f"`{arguments.scene}`, {seed_range(seeds)}", " ".join(others) or "Measured"]
    publish(Table(f"drive-{Path(arguments.scene).stem}", head, report(runs)), arguments.write)


if __name__ == "__main__":
    main()
