"""How soon train_policy.py succeeds on MuJoCo, against PPO; particles against the prior;
and how well recover_parameters.py fits.

The clock is the process's CPU time on one thread, without compiling or judging. It needs the `peers` extra,
and about half an hour. Each run is kept in --out, and one that is there already is not run again.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pages import Table, add_write_option, publish, seed_range
from scipy import stats

import svdro_warp as sv
from svdro_warp.experiment.results.files import write_text
from svdro_warp.export import style
from svdro_warp.scene.edit import with_parameters

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from recover_parameters import GUESS, fit, record
from train_policy import ITERATIONS, judge, train, with_truth_from_the_prior

SCENES = ("pusht", "tray_cup", "cartpole")
CHECKPOINTS = (45, 60, 80, 100, 125, 160, ITERATIONS)  # iterations
TRIALS, FINAL_TRIALS, TAIL_TRIALS = 30, 100, 200
PPO_CHECKPOINTS = (1.0, 1.5, 2.0, 2.5, 4.0)  # multiples of the longest that ours took to reach 80%
TAIL_ITERATIONS, TAIL_SECONDS = 150, 4

Curve = list[tuple[float, float]]  # seconds, and the share of trials that succeed


def kept(folder: Path, name: str, run: Callable[[], Any]) -> Any:
    if not (file := folder / f"{name}.json").exists():
        write_text(file, json.dumps(run()))
        print(name, file.read_text("utf-8"), file=sys.stderr, flush=True)
    return json.loads(file.read_text("utf-8"))


def clocked(training: Iterator[Any]) -> Iterator[tuple[float, Any]]:
    """Only the time inside `training` counts."""
    seconds, started = 0.0, time.process_time()
    for item in training:
        seconds += time.process_time() - started
        yield seconds, item
        started = time.process_time()


def trials_of(seed: int, count: int) -> range:
    """Each training seed has its own."""
    first = seed + seed % 100 * TAIL_TRIALS
    return range(first, first + count)


def our_curve(scene: sv.Scene, seed: int) -> Curve:
    next(train(scene, seed))  # compiles
    curve = []
    for iteration, (seconds, (policy, _)) in enumerate(clocked(train(scene, seed)), 1):
        if iteration in CHECKPOINTS:
            trials = trials_of(seed, FINAL_TRIALS if iteration == ITERATIONS else TRIALS)
            curve.append((seconds, judge(scene, policy, trials)[:, 0].mean()))
    return curve


def ppo_curve(scene: sv.Scene, seed: int, ours: float) -> Curve:
    from learning_ppo import train_ppo

    next(train_ppo(scene, seed))
    curve: Curve = []
    for seconds, policy in clocked(train_ppo(scene, seed)):
        if seconds >= ours * PPO_CHECKPOINTS[len(curve)]:
            curve.append((seconds, judge(scene, policy, trials_of(seed, TRIALS))[:, 0].mean()))
            if curve[-1][1] >= 0.8 or len(curve) == len(PPO_CHECKPOINTS):
                break
    return curve


def time_to_80(curve: Curve) -> float:
    return next((seconds for seconds, share in curve if share >= 0.8), np.inf)


def times_of(curves: Sequence[Curve]) -> str:
    def one(curve: Curve) -> str:
        reached, (seconds, share) = time_to_80(curve), curve[-1]
        return f"{reached:.1f}" if reached < np.inf else f"over {seconds:.0f} ({share:.0%})"

    return ", ".join(map(one, curves))


def race(seeds: Sequence[int], out: Path) -> Table:
    head = ["Scene", f"Successes of {FINAL_TRIALS}", "Training, s", "To 80%, s", "PPO to 80%, s"]
    table = Table("learning", head, note=f"Training {seed_range(seeds)}.", figure=out / "learning.png")
    with style.figure(out / "learning.png", size=(9, 2.8)) as figure:
        for name, axes in zip(SCENES, figure.subplots(1, 3, sharey=True), strict=True):
            scene = sv.load_scene(name)
            ours = [kept(out, f"{name}-ours-{seed}", partial(our_curve, scene, seed)) for seed in seeds]
            slowest = max(min(time_to_80(curve), curve[-1][0]) for curve in ours)
            ppo = [
                kept(out, f"{name}-ppo-{seed}", partial(ppo_curve, scene, seed, slowest)) for seed in seeds
            ]
            seconds, shares = np.array(ours)[:, -1].T
            wins = ", ".join(f"{share * FINAL_TRIALS:.0f}" for share in shares)
            table.add(f"`{name}`", wins, f"{seconds.max():.0f}", times_of(ours), times_of(ppo))
            for label, color, curves in (("train_policy.py", style.BLUE, ours), ("PPO", style.ORANGE, ppo)):
                for index, curve in enumerate(curves):
                    x, y = np.array(curve).T
                    axes.plot(x, 100 * y, ".-", color=color, linewidth=1.1, label=None if index else label)
            axes.axhline(80, color=style.MUTED, linestyle="--", linewidth=0.8)
            axes.set(title=name, xlabel="CPU seconds of training", xlim=(0, None), ylim=(-4, 104))
        figure.axes[0].set_ylabel("success on MuJoCo, %")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return table


def tail_of(parameters: str, seed: int) -> list[float]:
    """On fresh draws of the prior: % placed, and the distance in mm of all and of the worst tenth."""
    *_, (policy, _) = train(sv.load_scene("pusht"), seed, parameters, TAIL_ITERATIONS)
    scene = with_truth_from_the_prior(sv.load_scene("pusht", {"task.time_limit": TAIL_SECONDS}))
    wins, distances = judge(scene, policy, trials_of(seed, TAIL_TRIALS)).T
    return [100 * wins.mean(), 1e3 * distances.mean(), 1e3 * np.sort(distances)[-TAIL_TRIALS // 10 :].mean()]


def tail(seeds: Sequence[int], out: Path) -> Table:
    head = ["Trained with", f"Placed in {TAIL_SECONDS} s, %", "Distance, mm", "Worst tenth, mm", "Its median"]
    note = f"Means over training {seed_range(seeds)}, with 95% intervals."
    prior, particles = (
        np.array([kept(out, f"tail-{kind}-{seed}", partial(tail_of, kind, seed)) for seed in seeds])
        for kind in ("prior", "particles")
    )
    table = Table("learning-tail", head, note=note)
    for label, runs in (
        ("The prior", prior),
        ("Particles", particles),
        ("Paired difference", particles - prior),
    ):
        margins = stats.sem(runs) * stats.t.ppf(0.975, len(seeds) - 1)
        means = [f"{x:.0f} ± {margin:.0f}" for x, margin in zip(runs.mean(0), margins, strict=True)]
        table.add(label, *means, f"{np.median(runs[:, -1]):.0f}")
    return table


def fit_errors(seed: int) -> list[float]:
    """In %, for a block whose sides are stretched by 0.8 to 1.25, with the scene's mass and friction."""
    scene, rng = sv.load_scene("pusht"), np.random.default_rng(seed)
    truth = rng.uniform([0.8, 0.8, 0.2, 0.2], [1.25, 1.25, 1.2, 0.6])
    log = record(with_parameters(scene, dict(zip(GUESS, truth, strict=True))), seed)
    return (100 * np.abs(fit(scene, *log)[-1] / truth - 1)).tolist()


def fits(seeds: Sequence[int], out: Path) -> Table:
    errors = np.array([kept(out, f"fit-{seed}", partial(fit_errors, seed)) for seed in seeds])
    table = Table("learning-fit", [f"Error, {seed_range(seeds)}", "Width", "Length", "Mass", "Friction"])
    for label, row in (("Median", np.median(errors, axis=0)), ("Worst", errors.max(axis=0))):
        table.add(label, *(f"{error:.1f}%" for error in row))
    return table


def main() -> None:
    parts = {"race": (race, 3), "tail": (tail, 10), "fit": (fits, 16)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--first-seed", type=int, default=3400)
    parser.add_argument("--out", type=Path, default=Path("runs/learning"))
    add_write_option(parser)
    options = parser.parse_args()
    torch.set_num_threads(1)
    sv.set_threads(1)
    for name, (part, count) in parts.items():
        if options.only in (None, name):
            publish(part(range(options.first_seed, options.first_seed + count), options.out), options.write)


if __name__ == "__main__":
    main()
