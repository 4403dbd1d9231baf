"""The JSON Schema of a job file, from which editors check and complete keys."""

from __future__ import annotations

import json
from typing import Any

from symfwi.jobs.keys import schema


def job_schema() -> dict[str, Any]:
    """The schema. Each table and each key has a `description`."""
    whole = _as_toml_has_it(schema.Job.model_json_schema())
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **whole}


def schema_text() -> str:
    """The schema as a file holds it."""
    return json.dumps(job_schema(), indent=1) + "\n"


def _as_toml_has_it(node: Any) -> Any:
    """A part of pydantic's schema without null, since TOML leaves a key out instead."""
    if isinstance(node, list):
        return [_as_toml_has_it(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    kept = {key: _as_toml_has_it(value) for key, value in node.items() if value is not None}
    if isinstance(kept.get("title"), str):
        del kept["title"]
    if len(kept.get("anyOf", ())) == 1:
        kept = kept.pop("anyOf")[0] | kept
    return kept
