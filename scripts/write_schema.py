"""Writes docs/scene.schema.json, with which editors complete and check scene files."""

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from svdro_warp.scene.format.schema import SceneFile


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """The schema of one file. In a file with `extends`, any key may be left out or null."""
    whole = SceneFile.model_json_schema(schema_generator=_ForEditors)
    definitions = whole.pop("$defs")
    partial = {f"{name}Change": _partial(section) for name, section in definitions.items()}
    return {
        "$schema": _ForEditors.schema_dialect,
        "title": "svdro_warp scene",
        "if": {"required": ["extends"]},
        "then": _partial(whole),
        "else": whole,
        "$defs": definitions | partial,
    }


def _partial(schema: Any) -> Any:
    """The schema with no key required and every value nullable."""
    if isinstance(schema, list):
        return [_partial(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    result = {
        key: _partial(value) for key, value in schema.items() if key not in ("required", "minProperties")
    }
    if "$ref" in result:
        result["$ref"] += "Change"
    if "properties" in result:
        result["properties"] = {key: _or_null(value) for key, value in result["properties"].items()}
    if isinstance(result.get("additionalProperties"), dict):
        result["additionalProperties"] = _or_null(result["additionalProperties"])
    return result


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    null = {"type": "null"}
    return schema if null in schema.get("anyOf", ()) else {"anyOf": [schema, null]}


if __name__ == "__main__":
    path = Path(__file__).resolve().parents[1] / "docs" / "scene.schema.json"
    path.write_text(json.dumps(json_schema(), indent=1) + "\n", "utf-8")
