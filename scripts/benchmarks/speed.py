"""Measure the figures of docs/performance.md, and print them as Markdown tables.

It needs the `mujoco` extra. A peer that is not installed is skipped. Both sides of a comparison use
SVDRO_THREADS threads, by default all cores.
"""

import argparse
import importlib
import re
import sys
import time
from pathlib import Path

from speed_parts.measure import QUICK, Effort, Table

from svdro_warp.experiment.files import write_text
from svdro_warp.experiment.startup import start_warp_quietly

SECTIONS = (
    "hardware",
    "rollouts",
    "cycle",
    "warp_peer",
    "gradients",
    "mjx_peer",
    "shipped",
    "vectorisation",
    "scaling",
    "footprint",
    "profile",
)


def section_names(text: str) -> list[str]:
    names = text.split(",")
    for name in names:
        if name not in SECTIONS:
            raise argparse.ArgumentTypeError(
                f"'{name}' is not a section. Choose from: {', '.join(SECTIONS)}."
            )
    return names


def write_table(table: Table, path: Path) -> None:
    """Replaces what stands between the table's markers, or appends it if there are none."""
    opening, closing = f"<!-- {table.name} -->", f"<!-- /{table.name} -->"
    block = f"{opening}\n{table.markdown()}\n{closing}"
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    text, found = re.subn(f"{opening}.*?{closing}", lambda _: block, text, flags=re.DOTALL)
    write_text(path, text if found else f"{text}\n{block}\n")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", type=section_names, default=SECTIONS, help=f"some of {','.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help="a tiny run, whose timings mean little")
    parser.add_argument("--write", type=Path, metavar="FILE", help="also replace the tables in this document")
    options = parser.parse_args(arguments)
    start_warp_quietly()
    for section in options.only:
        started = time.perf_counter()
        for table in importlib.import_module(f"speed_parts.{section}").tables(
            QUICK if options.quick else Effort()
        ):
            print(f"### {table.name}\n\n{table.markdown()}\n", flush=True)
            if options.write:
                write_table(table, options.write)
        print(f"({section} took {time.perf_counter() - started:.0f} s)\n", file=sys.stderr)


if __name__ == "__main__":
    main()
