"""Ctrl-C as one line and exit status 130, at any moment. This loads before any library does."""

import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

CTRL_C = 130
_IMPORT_POLL_SECONDS = 0.02


@contextmanager
def ending_on_ctrl_c() -> Iterator[None]:
    """Inside, `KeyboardInterrupt` is raised as usual, but never in the middle of an import.

    There, a library may swallow it, or turn it into an `ImportError` that blames the installation.
    """
    outer_imports = _imports_under(sys._getframe())
    retry: threading.Timer | None = None

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal retry
        if _imports_under(frame) <= outer_imports:
            raise KeyboardInterrupt
        if retry is not None:
            retry.cancel()
        retry = threading.Timer(_IMPORT_POLL_SECONDS, _press_again)
        retry.start()

    on_main_thread = threading.current_thread() is threading.main_thread()
    ours = on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as ending:
        # Typer turns Ctrl-C into an exit without a word. A command that dealt with it has said its own.
        through_typer = isinstance(getattr(ending.__context__, "__cause__", None), KeyboardInterrupt)
        if isinstance(ending, SystemExit) and not through_typer:
            raise
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(CTRL_C) from None
    finally:
        if retry is not None:
            retry.cancel()
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _press_again() -> None:
    if hasattr(signal, "pthread_kill"):  # this also wakes a main thread that is waiting
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        interrupt_main()


def _imports_under(frame: FrameType | None) -> int:
    count = 0
    while frame is not None:
        count += frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        frame = frame.f_back
    return count
