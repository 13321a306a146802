"""Many trials of one scene: every method on every seed."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from svdro_warp.experiment.methods import with_method
from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.store import SweepStore
from svdro_warp.experiment.sweeps.workers import Job, run_locally, run_on_cluster
from svdro_warp.scene import Scene


@dataclass(frozen=True)
class Sweep:
    """Trials to run. Those already saved in `directory` are not run again."""

    scene: Scene
    methods: Sequence[str]
    seeds: Sequence[int]
    directory: str | Path | None = None
    plant: str = "warp"
    device: str = "cpu"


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
    report = None if on_trial is None else lambda _, summary: on_trial(summary)
    return run_sweeps([sweep], workers=workers, scheduler=scheduler, on_trial=report)[0]


def run_sweeps(
    sweeps: Sequence[Sweep],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_trial: Callable[[int, Summary], None] | None = None,
) -> list[list[Summary]]:
    """`run_sweep` for each, seed by seed, on workers that start once. `on_trial` also gets its index."""
    ledgers = [_Ledger(sweep) for sweep in sweeps]
    report = on_trial or (lambda index, summary: None)
    for index, ledger in enumerate(ledgers):
        for summary in ledger.done.values():
            report(index, summary)

    owned = [(index, job) for index, ledger in enumerate(ledgers) for job in ledger.jobs()]
    owned.sort(key=lambda each: each[1].seed)
    jobs = [job for _, job in owned]
    with closing(
        run_on_cluster(jobs, scheduler) if scheduler and jobs else run_locally(jobs, workers)
    ) as ends:
        for number, summary in ends:
            index = owned[number][0]
            ledgers[index].add(summary)
            report(index, summary)
    return [ledger.summaries() for ledger in ledgers]


class _Ledger:
    """Which of a sweep's trials are done."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._methods = list(dict.fromkeys(sweep.methods))
        self._seeds = list(dict.fromkeys(map(int, sweep.seeds)))
        for method in self._methods:
            with_method(sweep.scene, method)  # a misspelt name is refused before anything runs
        self._store = None
        if sweep.directory is not None:
            self._store = SweepStore(
                Path(sweep.directory), sweep.scene, plant=sweep.plant, device=sweep.device
            )
        saved = self._store.load() if self._store else []
        self.done = {
            (s.method, s.seed): s for s in saved if s.method in self._methods and s.seed in self._seeds
        }

    def jobs(self) -> list[Job]:
        """Seed by seed, so that a sweep that is cut short still compares the methods on the same truths."""
        sweep = self._sweep
        return [
            Job(sweep.scene, method, seed, sweep.plant, sweep.device)
            for seed in self._seeds
            for method in self._methods
            if (method, seed) not in self.done
        ]

    def add(self, summary: Summary) -> None:
        if self._store:
            self._store.save(summary)
        self.done[summary.method, summary.seed] = summary

    def summaries(self) -> list[Summary]:
        return [self.done[method, seed] for method in self._methods for seed in self._seeds]
