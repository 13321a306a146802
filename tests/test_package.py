"""What the package imports, and what its wheel holds."""

import ast
import graphlib
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import svdro_warp
from svdro_warp.scene import shipped_scenes

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "svdro_warp"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
LAYERS = [
    *("scene", "physics", "estimation", "belief", "control", "identification", "robot"),
    *("experiment", "export", "viewer", "torch", "gym", "cli"),
]
EXTRAS = {"torch", "mujoco", "dask", "distributed", "gymnasium", "coacd", "mink", "viser", "franky"}


def output_of(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def modules_after(code):
    return set(output_of(f"{code}\nimport sys; print(*sys.modules)").split())


def imports_of(path, *, for_types=True):
    """Every module that a file imports, inside functions too."""
    tree = ast.parse(path.read_text("utf-8"))
    if not for_types:
        tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0 or PACKAGE not in path.parents, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_reading_a_scene_imports_neither_warp_nor_an_extra():
    modules = modules_after("import svdro_warp; svdro_warp.load_scene('pusht')")
    assert "svdro_warp.scene" in modules and not modules & {"warp", *EXTRAS}


def test_the_public_names_and_the_command_line_import_no_extra():
    modules = modules_after("from svdro_warp import *; import svdro_warp.cli.app")
    assert "warp" in modules and not modules & EXTRAS


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_between_folders_run_one_way(layer):
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    allowed = ["_version", *LAYERS[: LAYERS.index(layer) + 1]]
    against = [
        (path.name, name)
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imports_of(path)
        if name == "svdro_warp" or (name.startswith("svdro_warp.") and name.split(".")[1] not in allowed)
    ]
    assert against == []


def test_no_modules_import_each_other():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    imported = {
        module: {
            name if name in files else name.rpartition(".")[0] for name in imports_of(path, for_types=False)
        }
        for module, path in files.items()
    }
    graphlib.TopologicalSorter(imported).prepare()  # raises CycleError, with the cycle


def test_the_version_is_the_same_everywhere():
    assert svdro_warp.__version__ == PROJECT["version"]
    assert f"version: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_no_install_command_asks_pypi_for_this_package():
    files = [
        *ROOT.glob("*.md"),
        *ROOT.glob("docs/*.md"),
        *PACKAGE.rglob("*.py"),
        *ROOT.glob("scripts/**/*.py"),
    ]
    by_name = re.compile(r"pip install\W+(-\w+\W+)*svdro[_-]warp")
    assert [path.name for path in files if by_name.search(path.read_text("utf-8"))] == []


def test_text_is_never_read_or_written_in_the_systems_own_encoding():
    """That is cp1252 on most Windows machines."""

    def relies_on_it(call):
        name = getattr(call.func, "attr", getattr(call.func, "id", None))
        if any(keyword.arg == "encoding" for keyword in call.keywords):
            return False
        if name == "open" and ast.unparse(call.func).split(".")[0] not in ("os", "Image", "webbrowser"):
            return not any(re.fullmatch(r"'[rwax+]*b\+?'", ast.unparse(value)) for value in call.args)
        return len(call.args) == {"read_text": 0, "write_text": 1}.get(name)

    files = [path for folder in ("svdro_warp", "scripts") for path in (ROOT / folder).rglob("*.py")]
    calls = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in [*files, ROOT / "tests" / "test_reproduce.py"]
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and relies_on_it(node)
    ]
    assert calls == []


def test_each_extra_that_an_error_can_name_exists():
    source = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    named = set(re.findall(r'", extra="(\w+)"', source))
    assert "torch" in named and named <= set(PROJECT["optional-dependencies"]) - {"test", "lint", "peers"}


def test_the_wheel_loads_every_shipped_scene_away_from_the_checkout(tmp_path):
    builder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder(str(ROOT))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    installed = tmp_path / "site" / "svdro_warp"
    for folder, copy in [
        (PACKAGE, installed),
        *((ROOT / x, installed / "data" / x) for x in ("scenes", "assets")),
    ]:
        files = [path for path in folder.rglob("*.*") if "__pycache__" not in path.parts]
        assert files and all((copy / path.relative_to(folder)).exists() for path in files)

    code = "from svdro_warp.scene import *\nfor name in shipped_scenes(): print(load_scene(name).path)"
    paths = output_of(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(installed.parent)}).splitlines()
    assert len(paths) == len(shipped_scenes())
    assert all(Path(path).is_relative_to(installed.resolve()) for path in paths)
