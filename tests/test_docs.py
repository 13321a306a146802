"""The gallery and the reference pages are true to the code, and all links resolve."""

import re
import runpy
import sys
from pathlib import Path

import pytest
import typer
from matplotlib.image import imread

import svdro_warp as sv
from svdro_warp.cli.app import app
from svdro_warp.scene import shipped_scenes
from svdro_warp.scene.format.controller import ControllerSettings, Servo, Stein
from svdro_warp.scene.readers.yaml import parse_yaml

ROOT = Path(__file__).parents[1]
DOCS, EXAMPLES = ROOT / "docs", ROOT / "scripts" / "examples"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def prose(path):
    return re.sub(r"```.*?```", "", path.read_text("utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize("text", blocks("controller.md", "yaml") + blocks("extending.md", "yaml"))
def test_the_yaml_fragments_make_a_controller(text):
    runpy.run_path(str(EXAMPLES / "custom_cost.py"))
    scene = sv.load_scene("pusht", parse_yaml(text)[0])
    assert sv.Controller(scene).plan(scene.initial_state()).any()


def test_every_setting_of_the_controller_is_documented_with_its_default():
    text = prose(DOCS / "controller.md")
    for section in (ControllerSettings, Stein, Servo):
        for key, field in section.model_fields.items():
            assert f"`{key}`" in text
            if type(field.default) in (int, float):
                assert re.search(rf"`{key}` (\| |\(){field.default:g}[ )]", text), key


@pytest.mark.parametrize("part", ["method", "belief", "risk", "optimizer", "term"])
def test_every_built_in_name_is_documented(part):
    key = "task.costs.extra.term" if part == "term" else f"controller.{part}"
    with pytest.raises(sv.SceneError) as refusal:
        sv.Controller(sv.load_scene("pusht", {key: "unknown"}))
    names = re.search(r"Choose from: (.*?)\.", refusal.value.message)[1].split(", ")
    examples = "".join(path.read_text("utf-8") for path in EXAMPLES.glob("custom_*.py"))
    registered = re.findall(r'sv\.register_\w+\("(\w+)"', examples)  # by tests that ran before this one
    text = prose(DOCS / "controller.md") + "".join(f"`{name}`" for name in registered)
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_page_on_extending_quotes_the_example():
    quoted, _ = blocks("extending.md", "python")
    assert quoted in (EXAMPLES / "custom_cost.py").read_text("utf-8")


def test_the_launcher_brings_a_custom_part_to_the_command_line(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    Path("launcher.py").write_text(blocks("extending.md", "python")[-1])
    arguments = "run pusht --out run --set controller.risk=semideviation --set task.time_limit=0.1"
    monkeypatch.setattr(sys, "argv", ["launcher.py", *arguments.split()])
    with pytest.raises(SystemExit) as ended:
        runpy.run_path("launcher.py", run_name="__main__")
    assert ended.value.code == 1 and Path("run/summary.json").exists()


def test_the_code_of_the_api_page_runs():
    names = {}
    exec("\n".join(blocks("python-api.md", "python")), names)
    assert (names["slopes"] < 0).all()  # a heavier block is pushed less far
    assert names["controls"].shape == (names["scene"].controller.window, 4)
    assert names["record"].summary.duration == 0.5


def test_every_public_name_is_documented():
    text = prose(DOCS / "python-api.md")
    assert [name for name in sv.__all__ if f"`sv.{name}" not in text] == []
    assert [name for name in vars(sv.Controller) if name[0] != "_" and f"`.{name}" not in text] == []


def test_the_page_on_the_command_line_has_every_option_and_no_other():
    commands = typer.main.get_command(app).commands.values()
    options = {
        name for command in commands for entry in command.params for name in entry.opts if "--" in name
    }
    assert set(re.findall(r"--[a-z][\w-]*", prose(DOCS / "command-line.md"))) == options


def test_the_gallery_has_a_picture_of_every_shipped_scene():
    rows = re.findall(r"^\| !\[\]\(images/(\S+)\) \| `(\S+)` \|", prose(DOCS / "scenes.md"), re.MULTILINE)
    assert sorted(name for _, name in rows) == sorted(shipped_scenes())
    assert all(picture == f"scenes/{name.replace('/', '_')}.jpg" for picture, name in rows)


def test_a_picture_of_the_gallery_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["draw_pictures.py", "scenes/pusht.jpg", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "scripts" / "draw_pictures.py"), run_name="__main__")
    red, _, blue = imread(tmp_path / "scenes" / "pusht.jpg").astype(int).transpose(2, 0, 1)
    assert 0.05 < (blue > red + 80).mean() < 0.5  # the block


def anchors(path):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readmes_loop_moves_the_block_toward_its_goal():
    names = {}
    exec(blocks("../README.md", "python")[0], names)
    assert abs(names["state"][0, :2] - 0.2).max() < 0.1
