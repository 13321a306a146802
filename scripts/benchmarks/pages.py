"""The tables that the benchmarks print, and how they get into the docs.

A page marks a table's place with the lines `<!-- name -->` and `<!-- /name -->`. A script's `--write`
replaces what stands between them, and nothing else.
"""

import argparse
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from svdro_warp.experiment.results.files import write_text


@dataclass
class Table:
    """`note` stands below it, and says what it was measured on. `figure` is a picture that goes with it."""

    name: str
    head: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)
    note: str = ""
    figure: Path | None = None

    @classmethod
    def of(
        cls, name: str, rows: Sequence[Mapping[str, str]], note: str = "", figure: Path | None = None
    ) -> Self:
        """From rows of {heading: cell}. With no rows, it is the note alone."""
        return cls(name, list(rows[0]) if rows else [], [list(row.values()) for row in rows], note, figure)

    def add(self, *cells: str) -> None:
        self.rows.append([*cells, *[""] * (len(self.head) - len(cells))])

    def markdown(self) -> str:
        grid = (self.head, ["---"] * len(self.head), *self.rows) if self.head else ()
        return "\n\n".join(filter(None, ["\n".join(f"| {' | '.join(row)} |" for row in grid), self.note]))


def add_write_option(parser: argparse.ArgumentParser) -> None:
    def place(text: str) -> Path:
        if not Path(text).is_dir() and not (Path(text).suffix == ".md" and Path(text).parent.is_dir()):
            raise argparse.ArgumentTypeError(f"'{text}' is neither a folder nor a .md file in one. Try docs.")
        return Path(text)

    parser.add_argument(
        "--write", type=place, metavar="PATH", help="also replace the tables in this page, or folder of pages"
    )


def publish(table: Table, destination: Path | None) -> None:
    """Print the table, and write it where `--write` says."""
    print(f"### {table.name}\n\n{table.markdown()}\n", flush=True)
    if destination is not None:
        write_table(table, destination)


def write_table(table: Table, path: Path) -> None:
    """Into each page of a folder that has its markers, or into one page, at the end if that has none.

    The figure replaces `images/NAME.png` or `.gif`, with underscores for hyphens, if the page shows that.
    """
    opening, closing = f"<!-- {table.name} -->", f"<!-- /{table.name} -->"
    block = f"{opening}\n{table.markdown()}\n{closing}"
    marked = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}", re.DOTALL)
    pages = [p for p in sorted(path.glob("*.md")) if marked.search(_text(p))] if path.is_dir() else [path]
    if not pages:
        print(f"Not written: no page in {path} has the lines {opening} and {closing}.", file=sys.stderr)
    for page in pages:
        text, found = marked.subn(lambda _: block, _text(page))
        write_text(page, text if found else f"{text}\n{block}\n")
        if table.figure and (link := f"images/{table.name.replace('-', '_')}{table.figure.suffix}") in text:
            (page.parent / "images").mkdir(exist_ok=True)
            shutil.copyfile(table.figure, page.parent / link)


def seed_range(seeds: Sequence[int]) -> str:
    return f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"


def _text(page: Path) -> str:
    return page.read_text(encoding="utf-8") if page.exists() else ""
