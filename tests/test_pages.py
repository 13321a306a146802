"""How the benchmarks' tables get into the docs."""

import argparse
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pages = argparse.Namespace(**runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "pages.py")))


def test_a_table_replaces_its_own_place_in_a_folder_and_brings_its_figure(tmp_path):
    (tmp_path / "drawn.png").write_bytes(b"new")
    other = "<!-- a-b-c -->\nkept\n<!-- /a-b-c -->\n"
    (tmp_path / "one.md").write_text(f"<!-- a-b -->\nold\n<!-- /a-b -->\n![](images/a_b.png)\n{other}")
    (tmp_path / "two.md").write_text(other)
    table = pages.Table.of("a-b", [{"x": r"\1", "y": "2"}], "Seed 3.", tmp_path / "drawn.png")
    pages.write_table(table, tmp_path)
    assert (tmp_path / "one.md").read_text() == (
        f"<!-- a-b -->\n| x | y |\n| --- | --- |\n| \\1 | 2 |\n\nSeed 3.\n<!-- /a-b -->\n"
        f"![](images/a_b.png)\n{other}"
    )
    assert (tmp_path / "two.md").read_text() == other
    assert (tmp_path / "images" / "a_b.png").read_bytes() == b"new"


def test_a_table_that_no_page_of_the_folder_marks_is_reported(tmp_path, capsys):
    pages.write_table(pages.Table("lost", ["x"]), tmp_path)
    assert "<!-- lost -->" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_misspelt_destination_is_refused_before_anything_runs(capsys):
    parser = argparse.ArgumentParser()
    pages.add_write_option(parser)
    with pytest.raises(SystemExit):
        parser.parse_args(["--write", "dcos"])
    assert "Try docs" in capsys.readouterr().err


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.name)
def test_each_marker_is_closed_before_the_next(page):
    markers = re.findall(r"^<!-- (/?[\w-]+) -->$", page.read_text("utf-8"), re.MULTILINE)
    assert markers[1::2] == [f"/{name}" for name in markers[::2]]
