"""Where the page listens."""

import errno
import ipaddress
import socket
from typing import NamedTuple

LOOPBACK = "127.0.0.1"


class AddressError(OSError):
    """The page cannot listen where it was asked to. The message has the cure."""


class Address(NamedTuple):
    """Port 0 stands for any that is free."""

    host: str = LOOPBACK
    port: int = 0

    @property
    def is_private(self) -> bool:
        """Whether only this machine can reach it."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def url(self) -> str:
        host = LOOPBACK if self.host == "0.0.0.0" else self.host
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"

    def check(self) -> None:
        """viser would quietly take another port, and wait for ever on a host that is not this machine."""
        try:
            family, _, _, _, place = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)[0]
            socket.create_server(place, family=family).close()
        except (OSError, UnicodeError) as error:
            raise self.refusal(getattr(error, "errno", None)) from error

    def refusal(self, code: int | None) -> AddressError:
        cure = "Choose another, or --port 0 for any that is free."
        if code == errno.EADDRINUSE:
            return AddressError(f"--port {self.port}: this port is in use on {self.host}. {cure}")
        if code == errno.EACCES:
            return AddressError(f"--port {self.port}: you may not listen on this port. {cure}")
        return AddressError(
            f"--host '{self.host}': this is not an address of this machine. Leave it out for {LOOPBACK}."
        )
