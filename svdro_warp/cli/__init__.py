"""The `svdro` command. Each subcommand imports what it needs when it runs, so that start-up is quick."""

from collections.abc import Sequence

from svdro_warp.cli.interrupts import ending_on_ctrl_c
from svdro_warp.cli.loading import collector_paused

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs a command line, by default this process's, and exits with its status."""
    with ending_on_ctrl_c():
        with collector_paused():
            from svdro_warp.cli.app import dispatch

        dispatch(arguments)
