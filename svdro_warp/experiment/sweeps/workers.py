"""Runs trials in other processes, here or on a Dask cluster, and yields each one's index and summary."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection

from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.store import Sweep
from svdro_warp.experiment.trial import summarise_trial
from svdro_warp.physics import set_threads
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.threads import available_cores
from svdro_warp.scene.extras import require

FRUITLESS_RESTARTS = 3
CONNECT_SECONDS = 10
MOST_WORKERS_ON_WINDOWS = 61  # as many as a pool can wait for there
# Warp's tape is global, so the threads of one Dask worker take turns.
_ONE_TRIAL_AT_A_TIME = threading.Lock()

Job = tuple[Sweep, str, int]  # one trial: its method and its seed


class WorkerError(RuntimeError):
    """The processes that should run the trials cannot be reached, or keep dying."""


def run_locally(jobs: Sequence[Job], workers: int | None) -> Generator[tuple[int, Summary], None, None]:
    """If a process dies, the unfinished trials start again in new processes."""
    # Each process on a GPU reserves gigabytes of it, and they would only take turns.
    workers = workers or (1 if any("cuda" in sweep.device for sweep, _, _ in jobs) else available_cores())
    workers = min(workers, MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else workers
    spawn = multiprocessing.get_context("spawn")
    pending, restarts = dict(enumerate(jobs)), 0
    while pending:
        # Workers leave when this pipe closes, be it below or because this process was killed.
        lifeline, held_open = multiprocessing.Pipe(duplex=False)
        pool = ProcessPoolExecutor(min(workers, len(pending)), spawn, _serve_until_closed, (lifeline,))
        try:
            with _ctrl_c_held_back():
                futures = {pool.submit(_run_on_one_thread, *job): index for index, job in pending.items()}
            for future in as_completed(futures):
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield futures[future], future.result()
                    del pending[futures[future]]
                    restarts = 0
        except BrokenProcessPool:
            pass  # it broke while jobs were being handed over
        finally:
            held_open.close()
            pool.shutdown()
            lifeline.close()
        restarts += 1
        if pending and restarts > FRUITLESS_RESTARTS:
            raise WorkerError(
                "The worker processes keep dying. If memory is short, use fewer workers. "
                'A script must call run_sweep under `if __name__ == "__main__":`.'
            )


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Generator[tuple[int, Summary], None, None]:
    """The scheduler gives the trials of a worker that dies to the others, and waits if there are none."""
    distributed = require("distributed", extra="cluster")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from error
    with client:
        futures = {client.submit(_run_on_one_thread, *job, pure=False): i for i, job in enumerate(jobs)}
        try:
            for future in distributed.as_completed(list(futures), loop=client.loop):
                yield futures[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise WorkerError(f"The cluster at {scheduler} gave up a trial: {error}") from error


def _run_on_one_thread(sweep: Sweep, method: str, seed: int) -> Summary:
    with _ONE_TRIAL_AT_A_TIME:
        start_warp_quietly()
        set_threads(1)
        return summarise_trial(sweep.scene, method=method, seed=seed, plant=sweep.plant, device=sweep.device)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Processes that start meanwhile inherit this, so Ctrl-C cannot break into their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve_until_closed(lifeline: Connection) -> None:
    def leave_when_closed() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent deals with it
    threading.Thread(target=leave_when_closed, daemon=True).start()
