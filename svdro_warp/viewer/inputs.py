"""Inputs that send requests to the loop, and that show its values unless the user is holding them."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from svdro_warp.viewer.messages import Request

_HOLD = 0.7  # s after the user's last touch, by when the loop has answered
_TYPING = 0.6  # s after the last key, when what was typed counts


class Inputs:
    """Callbacks are coroutines, which viser runs in order on one thread."""

    def __init__(self, send: Callable[[Request], None]) -> None:
        self._send, self._sending = send, threading.Lock()
        self._touched: dict[int, float] = {}
        self._waiting: dict[Callable[[], None], asyncio.TimerHandle] = {}

    def ask(self, action: str, *arguments: Any) -> None:
        with self._sending:
            self._send(Request(action, arguments))

    def on_change(self, handle: Any, act: Callable[[Any], None]) -> Any:
        """`act` is given the value whenever the user changes it."""

        async def changed(event: Any) -> None:
            if event.client is not None:
                self.touch(handle)
                act(handle.value)

        handle.on_update(changed)
        return handle

    def on_click(self, button: Any, act: Callable[[], None]) -> Any:
        async def clicked(_: Any) -> None:
            for typed in list(self._waiting):
                self._finish(typed)
            act()

        button.on_click(clicked)
        return button

    def after_typing(self, handle: Any, act: Callable[[], None]) -> None:
        """Acts once the keys have stopped, or before a button does."""
        self.touch(handle, _TYPING + _HOLD)
        if act in self._waiting:
            self._waiting[act].cancel()
        self._waiting[act] = asyncio.get_running_loop().call_later(_TYPING, self._finish, act)

    def _finish(self, act: Callable[[], None]) -> None:
        self._waiting.pop(act).cancel()
        act()

    def touch(self, handle: Any, seconds: float = _HOLD) -> None:
        self._touched[id(handle)] = time.monotonic() + seconds

    def is_held(self, handle: Any) -> bool:
        return time.monotonic() < self._touched.get(id(handle), -math.inf)

    def show(self, handle: Any, value: str) -> None:
        if value != handle.value and not self.is_held(handle):
            handle.value = value
