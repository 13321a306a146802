"""Draws a run's report in another process, which loads matplotlib on a spare core while the trial starts."""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from svdro_warp.experiment.results.record import Record

Writer = Callable[[Record, Path], None]


def write_report_here(record: Record, path: Path) -> None:
    from svdro_warp.export.report import write_report

    write_report(record, path)


@contextmanager
def report_process() -> Iterator[Writer]:
    """Yields a `write_report` for one call. If the process fails, this one draws, and raises what it must."""
    try:
        # Not `multiprocessing`, which would run the user's main script again.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError:
        yield write_report_here
        return

    def write(record: Record, path: Path) -> None:
        assert process.stdin is not None
        with suppress(OSError), process.stdin as pipe:
            pickle.dump((record, path.absolute()), pipe, pickle.HIGHEST_PROTOCOL)
        if process.wait() != 0:
            write_report_here(record, path)

    with process:
        try:
            yield write
        finally:
            process.kill()


def _serve() -> None:
    gc.disable()
    from svdro_warp.export.report import write_report
    from svdro_warp.export.style import NoFont

    warnings.simplefilter("error", NoFont)  # so that the run's own process draws, and is heard
    write_report(*pickle.load(sys.stdin.buffer))
    os._exit(0)  # the file is closed, and unloading matplotlib would keep the run waiting


if __name__ == "__main__":
    _serve()
