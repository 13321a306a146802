"""Whether `svdro view` keeps real time with a client connected, and whether its memory stays flat.

The client moves the goal every few seconds, so that the controller never rests, and resets a failed trial.
"""

import argparse
import os
import signal
import sys
import time
from contextlib import ExitStack, closing

import numpy as np
import psutil
from page_client import PageClient, chromium_page, svdro_view
from pages import Table, add_write_option, publish

from svdro_warp.experiment.plants.protocol import PLANTS
from svdro_warp.physics.threads import available_cores

GOAL_PERIOD = 4.0  # simulated seconds between two moves of the goal
GOAL_SHIFT = 0.06  # m
SETTLING = 1.0  # s after a change of speed, which are not measured


class Player:
    """Counts the simulated seconds that the page shows, and the seconds that they took."""

    def __init__(self, client: PageClient) -> None:
        self._client, self._moves = client, 0
        self.simulated, self.resets = 0.0, 0

    def play(self, speed: str, *, seconds: float = np.inf, simulated: float = np.inf) -> float:
        """Until either limit. Returns the simulated seconds for each second, leaving out any reset."""
        self._client.set("Speed", speed)
        time.sleep(SETTLING if np.isfinite(seconds) else 0.0)
        start, spent = self.simulated, 0.0
        shown, clock = self._next_time()
        while spent < seconds and self.simulated < simulated:
            before, began = shown, clock
            shown, clock = self._next_time()
            if shown > before:
                self.simulated, spent = self.simulated + shown - before, spent + clock - began
            if self.simulated > GOAL_PERIOD * (self._moves + 1):
                self._move_goal()
        return (self.simulated - start) / spent

    def _next_time(self) -> tuple[float, float]:
        client, shown = self._client, self._client.time
        client.wait_for(lambda: client.time != shown or "Failed" in client.text)
        if "Failed" in client.text:
            client.set("Run", "Reset")
            client.wait_for(lambda: "Failed" not in client.text)
            self.resets += 1
        return client.time, time.perf_counter()

    def _move_goal(self) -> None:
        x = float(self._client.find("Goal x (m)")["value"])
        self._client.set("Goal x (m)", f"{x - GOAL_SHIFT * (-1) ** self._moves:.4g}")
        self._moves += 1


def measure_speed(player: Player, client: PageClient, seconds: float) -> list[str]:
    began, received = time.perf_counter(), client.received_bytes
    paced = player.play("Real time", seconds=seconds)
    traffic = (client.received_bytes - received) / (time.perf_counter() - began) / 1e3
    fastest = player.play("Fastest", seconds=seconds / 2)
    return [f"{paced:.2f}", f"{fastest:.1f}", f"{traffic:.0f}"]


def measure_memory(player: Player, pid: int, minutes: int, speed: str) -> list[str]:
    """Of the loop's process and the page's together, after each simulated minute."""
    loop, sizes = psutil.Process(pid), []
    for minute in range(1, minutes + 1):
        player.play(speed, simulated=60.0 * minute)
        sizes.append(sum(process.memory_info().rss for process in (loop, *loop.children())) / 1e6)
        print(f"  minute {minute}: {sizes[-1]:.1f} MB", file=sys.stderr, flush=True)
    return [" ".join(f"{size:.0f}" for size in sizes), f"{sizes[-1] - sizes[0]:+.1f}"]


def main() -> None:
    # A background job ignores Ctrl-C, and so would the servers that it starts and ends with one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=["pusht", "arm_pusht", "wine_glass"])
    parser.add_argument("--plant", choices=PLANTS, default="warp")
    parser.add_argument("--seconds", type=float, default=12.0, help="how long real time is measured for")
    parser.add_argument("--memory", type=int, metavar="MINUTES", help="measure memory instead, for so long")
    parser.add_argument("--fastest", action="store_true", help="do not hold the memory run to real time")
    parser.add_argument("--chromium", action="store_true", help="also draw the page, on these same cores")
    add_write_option(parser)
    options = parser.parse_args()
    load = f", load {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    length = f"{options.memory} simulated minutes" if options.memory else f"{options.seconds:g} s"
    note = f"One run of {length} each, on the `{options.plant}` plant; {available_cores()} cores{load}."
    columns = ["Speed at real time", "Fastest", "Traffic (kB/s)"]
    columns = ["Memory after each minute (MB)", "Growth (MB)"] if options.memory else columns
    table = Table(
        "viewer-memory" if options.memory else "viewer-speed", ["Scene", *columns, "Resets"], note=note
    )
    for scene in options.scenes:
        with ExitStack() as stack:
            process, url = stack.enter_context(svdro_view(scene, "--plant", options.plant))
            if options.chromium:
                page = stack.enter_context(chromium_page(1000, 600))
                page.goto(url)
                page.get_by_text("Seed").wait_for()
            client = stack.enter_context(closing(PageClient(url)))
            player, speed = Player(client), "Fastest" if options.fastest else "Real time"
            if options.memory:
                figures = measure_memory(player, process.pid, options.memory, speed)
            else:
                figures = measure_speed(player, client, options.seconds)
        table.add(f"`{scene}`", *figures, str(player.resets))
    publish(table, options.write)


if __name__ == "__main__":
    main()
