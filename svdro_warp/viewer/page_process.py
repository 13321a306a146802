"""The page in a process of its own, where no browser can take the interpreter from the controller."""

import os
import threading
from collections import deque
from multiprocessing.connection import Connection

from svdro_warp.robot.child_process import ChildProcess, Ended
from svdro_warp.scene import Scene
from svdro_warp.scene.extras import require
from svdro_warp.viewer.address import Address
from svdro_warp.viewer.messages import Request, Snapshot

_BACKLOG = 64  # snapshots that may wait for the page, after which the oldest are dropped
_NICENESS = 5


class PageProcess:
    """Serves a scene's page until it is closed. Once it is made, no method waits for the page."""

    def __init__(self, scene: Scene, address: Address, *, watch_only: bool = False) -> None:
        require("viser", extra="view")
        address.check()
        self._process = ChildProcess(_serve, scene, address, watch_only)
        self.pid = self._process.pid
        try:
            self.address: Address = self._process.receive(wait=True)
        except BaseException:
            self._process.close()
            raise
        self._waiting: deque[Snapshot] = deque(maxlen=_BACKLOG)
        self._has_news, self._is_closed = threading.Event(), False
        threading.Thread(target=self._forward, daemon=True).start()

    @property
    def url(self) -> str:
        return self.address.url

    def show(self, snapshot: Snapshot) -> None:
        self._waiting.append(snapshot)
        self._has_news.set()

    def requests(self) -> list[Request]:
        """What the user has asked for since the last call. Raises if the page's process has gone."""
        requests: list[Request] = []
        try:
            while (request := self._process.receive(wait=False)) is not None:
                if requests and request.supersedes(requests[-1]):
                    requests.pop()
                requests.append(request)
        except Ended as error:
            raise ChildProcessError("The page's process has ended. Start `svdro view` again.") from error
        return requests

    def close(self) -> None:
        self._is_closed = True
        self._has_news.set()
        self._process.close()

    def _forward(self) -> None:
        while self._has_news.wait() and not self._is_closed:
            self._has_news.clear()
            while self._waiting:
                self._process.send(self._waiting.popleft())


def _serve(pipe: Connection, scene: Scene, address: Address, watch_only: bool) -> None:
    from svdro_warp.viewer.live_page import LivePage
    from svdro_warp.viewer.server import serving

    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with serving(address) as (server, address):
        page = LivePage(server, scene, None if watch_only else pipe.send)
        pipe.send(address)
        while True:
            if pipe.poll(page.seconds_to_next_frame()):
                page.take(pipe.recv())
            page.draw()
