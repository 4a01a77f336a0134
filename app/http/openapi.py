"""Describes bodies that the routes read for themselves, and finishes the OpenAPI document."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from app.http.problems import MEDIA_TYPE, Problem

_REFERENCE = "#/components/schemas/{model}"

Document = dict[str, Any]


def json_body(kind: Any, examples: Mapping[str, object]) -> Document:
    """The `openapi_extra` of a route that takes JSON of this type."""
    content = {"schema": TypeAdapter(kind).json_schema(ref_template=_REFERENCE), "examples": named(examples)}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def named(examples: Mapping[str, object]) -> Document:
    return {name: {"summary": name, "value": value} for name, value in examples.items()}


def header_parameter(name: str, description: str) -> Document:
    return {"name": name, "in": "header", "description": description, "schema": {"type": "string"}}


def finish_document(document: Document) -> Document:
    """Move each body's definitions among the components, and make every error a problem."""
    components = document.setdefault("components", {}).setdefault("schemas", {})
    components["Problem"] = Problem.model_json_schema()
    refusal = {
        "description": "Refused.",
        "content": {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="Problem")}}},
    }
    for unused in ("HTTPValidationError", "ValidationError"):
        components.pop(unused, None)
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": refusal, "5XX": refusal}
            for content in operation.get("requestBody", {}).get("content", {}).values():
                components |= content.get("schema", {}).pop("$defs", {})
    return document
