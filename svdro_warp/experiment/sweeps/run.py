"""Many trials of one scene: every method on every seed."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

from svdro_warp.experiment.methods import with_method
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.store import Sweep
from svdro_warp.experiment.sweeps.workers import run_locally, run_on_cluster
from svdro_warp.scene import Scene


def run_sweep(
    scene: Scene,
    methods: Iterable[str],
    seeds: Iterable[int],
    *,
    directory: str | Path | None = None,
    plant: str = "warp",
    device: str = "cpu",
    workers: int | None = None,
    scheduler: str | None = None,
    on_trial: Callable[[Summary], None] | None = None,
) -> list[Summary]:
    """The summaries, by method and then seed. Each trial runs on one thread of a worker process.

    directory: saves each trial as it ends; those already there are not run again.
    workers: local processes; by default one for each core, or one on a GPU.
    scheduler: the address of a Dask scheduler, whose workers are used instead.
    on_trial: called once for each trial, including those that were already saved.
    """
    sweep = Sweep(scene, list(methods), list(seeds), directory, plant, device)
    report = on_trial or (lambda summary: None)
    return run_sweeps([sweep], lambda _, summary: report(summary), workers=workers, scheduler=scheduler)[0]


def run_sweeps(
    sweeps: Sequence[Sweep],
    on_trial: Callable[[int, Summary], None],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[list[Summary]]:
    """`run_sweep` for each, on workers that start once. `on_trial` is also given the sweep's index."""
    results: list[dict[tuple[str, int], Any]] = []
    for sweep in sweeps:
        for method in sweep.methods:
            with_method(sweep.scene, method)  # a misspelt name is refused before anything runs
        saved = {(each.method, each.seed): each for each in sweep.saved()}
        results.append({key: saved.get(key) for key in product(sweep.methods, map(int, sweep.seeds))})
    missing = []
    for index, found in enumerate(results):
        for (method, seed), summary in found.items():
            if summary is None:
                missing.append((index, method, seed))
            else:
                on_trial(index, summary)
    # Seed by seed, so that a sweep that is cut short still compares the methods on the same truths.
    missing.sort(key=lambda each: each[2])
    jobs = [(sweeps[index], method, seed) for index, method, seed in missing]
    ends = run_on_cluster(jobs, scheduler) if scheduler and jobs else run_locally(jobs, workers)
    with closing(ends):
        for number, summary in ends:
            index, method, seed = missing[number]
            sweeps[index].save(summary)
            results[index][method, seed] = summary
            on_trial(index, summary)
    return [list(found.values()) for found in results]
