"""A process that serves this one over a pipe, and that can never make it wait."""

import multiprocessing
import queue
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from svdro_warp.robot.safety import ENDING_SIGNALS


class Ended(Exception):
    """The process has gone without a word."""


class ChildProcess:
    """Runs `serve(pipe, *arguments)`. It outlives Ctrl-C, and ends with `close` or with this process."""

    def __init__(self, serve: Callable[..., None], *arguments: Any) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_run, args=(serve, far_end, *arguments))
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # A terminal signals the whole group. The child inherits this, so it is deaf from its first import on.
        numbers = ENDING_SIGNALS if threading.current_thread() is threading.main_thread() else []
        before = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
        try:
            self._process.start()
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        far_end.close()
        self.pid = self._process.pid
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def send(self, message: Any) -> None:
        with suppress(OSError):  # `receive` tells of its end
            self._pipe.send(message)

    def receive(self, wait: bool) -> Any:
        """The next message, or None if there is none yet. Raises what the process raised, or `Ended`."""
        try:
            message = self._inbox.get(wait)
        except queue.Empty:
            return None
        if isinstance(message, Exception):
            self._inbox.put(message)
            raise message
        return message

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._listener.join(timeout=1.0)
        self._pipe.close()

    def _listen(self) -> None:
        try:
            while True:
                self._inbox.put(self._pipe.recv())
        except (EOFError, OSError):
            self._inbox.put(Ended("its process has ended"))
        except Exception as error:
            self._inbox.put(error)


def _run(serve: Callable[..., None], pipe: Connection, *arguments: Any) -> None:
    try:
        serve(pipe, *arguments)
    except (EOFError, BrokenPipeError, ConnectionResetError):
        pass  # the parent has gone
    except Exception as error:
        pipe.send(error)
