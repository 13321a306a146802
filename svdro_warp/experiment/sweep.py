"""Many trials of one scene: every method on every seed."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

from svdro_warp.experiment.methods import with_method
from svdro_warp.experiment.record import Summary
from svdro_warp.experiment.sweep_store import SweepStore
from svdro_warp.experiment.workers import Job, run_locally, run_on_cluster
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
    workers: local processes; by default one for each core.
    scheduler: the address of a Dask scheduler, whose workers are used instead.
    on_trial: called once for each trial, including those that were already saved.
    """
    methods, seeds = list(dict.fromkeys(methods)), list(dict.fromkeys(map(int, seeds)))
    for method in methods:
        with_method(scene, method)  # a misspelt name is refused before anything runs
    store = None if directory is None else SweepStore(Path(directory), scene, plant=plant, device=device)
    saved = store.load() if store else []
    done = {(s.method, s.seed): s for s in saved if s.method in methods and s.seed in seeds}
    report = on_trial or (lambda summary: None)
    for summary in done.values():
        report(summary)

    # Seed by seed, so that a sweep that is cut short still compares the methods on the same truths.
    jobs = [Job(scene, m, seed, plant, device) for seed in seeds for m in methods if (m, seed) not in done]
    with closing(
        run_on_cluster(jobs, scheduler) if scheduler and jobs else run_locally(jobs, workers)
    ) as ends:
        for summary in ends:
            if store:
                store.save(summary)
            done[summary.method, summary.seed] = summary
            report(summary)
    return [done[method, seed] for method in methods for seed in seeds]
