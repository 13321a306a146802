"""Keeps Python's garbage collector out of start-up and exit, where it would find nothing to free."""

import atexit
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[Callable[[], None]]:
    """Yields a function that ends the pause early. What is loaded by then counts as old."""
    paused = gc.isenabled()

    def resume() -> None:
        nonlocal paused
        if paused:
            paused = False
            gc.freeze()
            gc.unfreeze()  # together, these move every object to the oldest generation, unsearched
            gc.enable()

    gc.disable()
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield resume
    finally:
        resume()
