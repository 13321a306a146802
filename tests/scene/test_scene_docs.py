"""The reference pages and the published schema describe the reader as it is."""

import json
import re
import runpy
from pathlib import Path

from svdro_warp.scene import load_scene
from svdro_warp.scene.format.schema import SceneFile
from svdro_warp.scene.readers.yaml import parse_yaml

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_published_schema_is_current():
    published = json.loads((DOCS / "scene.schema.json").read_text(encoding="utf-8"))
    script = runpy.run_path(str(DOCS.parent / "scripts" / "write_schema.py"))
    assert published == script["json_schema"](), "Run: python scripts/write_schema.py"


def test_the_scene_examples_load(write):
    scenes = [load_scene(write(text)) for text in blocks("scene-file.md", "yaml")]
    assert [scene.body_names[0] for scene in scenes] == ["crate", "cart", "block"]
    (code,), names = blocks("scene-file.md", "python"), {}
    exec(code, names)
    assert names["scene"].task.goals[0].position == (0.3, 0.1)


def test_the_usd_example_loads(monkeypatch):
    monkeypatch.chdir(DOCS.parent)
    assert load_scene(parse_yaml(*blocks("usd.md", "yaml"))[0]).bodies[0].visuals


def keys_below(schema, definitions):
    for key, value in schema.get("properties", {}).items():
        yield key
        for name in re.findall(r'#/\$defs/(\w+)"', json.dumps(value)) if key != "controller" else ():
            yield from keys_below(definitions[name], definitions)


def test_every_key_is_documented():
    text = "".join(
        (DOCS / page).read_text(encoding="utf-8")
        for page in ("scene-file.md", "objects.md", "usd.md", "arms.md")
    )
    quoted = re.findall(r"`([^`]+)`", re.sub(r"```.*?```", "", text, flags=re.DOTALL))
    schema = SceneFile.model_json_schema()
    assert set(keys_below(schema, schema["$defs"])) <= set(re.findall(r"\w+", " ".join(quoted)))
