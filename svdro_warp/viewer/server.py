"""A viser server that stays on its address, and that no other web site can steer."""

import errno
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from unittest.mock import patch

import viser
import websockets.asyncio.server

from svdro_warp.viewer.address import Address

_BRAND_COLOR = (42, 111, 187)
# A browser lets any site open a socket to 127.0.0.1, but says which site it was. A program says nothing.
_LOCAL_ORIGINS = [None, re.compile(r"https?://(localhost|127(\.\d+){3}|\[::1\])(:\d+)?")]


class Server(viser.ViserServer):
    @property
    def is_watched(self) -> bool:
        """`get_clients` leaves out a browser until it has drawn its first frame."""
        return bool(self._websock_server._live_connections)

    def request_share_url(self, verbose: bool = True) -> None:
        """viser would publish the page through a tunnel, for any client that asked."""


@contextmanager
def serving(address: Address) -> Iterator[tuple[Server, Address]]:
    """The server, and its address with the port filled in."""
    address.check()
    # viser has no option for the origins, nor for leaving out its banner.
    serve = partial(websockets.asyncio.server.serve, origins=_LOCAL_ORIGINS if address.is_private else None)
    with patch.object(websockets.asyncio.server, "serve", serve), redirect_stdout(io.StringIO()):
        server = Server(address.host, address.port, verbose=False)
    try:
        if address.port not in (0, server.get_port()):
            raise address.refusal(errno.EADDRINUSE)
        server.gui.configure_theme(show_share_button=False, show_logo=False, brand_color=_BRAND_COLOR)
        server.gui.main_panel.dock_right()
        server.gui.main_panel.set_width(330)
        yield server, Address(address.host, server.get_port())
    finally:
        with redirect_stdout(io.StringIO()):
            server.stop()
