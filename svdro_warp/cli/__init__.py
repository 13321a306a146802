"""The `svdro` command. Each subcommand imports what it needs when it runs, so that start-up is quick."""

from svdro_warp.cli.app import main

__all__ = ["main"]
