"""The OpenAPI document, and a page made from it that needs no script from elsewhere."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from markupsafe import Markup, escape

from burstwatch.server.web.render import page

router = APIRouter(include_in_schema=False)

_Schema = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """A parameter or a field. `shape` names the schema that its type refers to, if any."""

    name: str
    type: str
    shape: str | None
    about: Markup


@dataclass(frozen=True)
class Operation:
    """One method of one path."""

    method: str
    path: str
    about: Markup
    parameters: list[Entry]
    body: Entry | None
    answer: Entry


@router.get("/openapi.json")
def document(request: Request) -> Response:
    """For programs."""
    return JSONResponse(request.app.openapi())


@router.get("/api/docs")
def reference(request: Request) -> Response:
    """For people."""
    spec = request.app.openapi()
    groups = defaultdict(list)
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            groups[operation["tags"][0]].append(_operation(method, path, operation))
    shapes = {
        name: (_prose(schema), [_entry(key, field) for key, field in schema["properties"].items()])
        for name, schema in spec["components"]["schemas"].items()
    }
    origin = f"{request.scope['scheme']}://{request.headers.get('host', 'localhost')}"
    return page(request, "reference.html", groups=groups, shapes=shapes, origin=origin)


def _operation(method: str, path: str, operation: _Schema) -> Operation:
    def content(holder: _Schema) -> Entry:
        media_type, found = next(iter(holder["content"].items()))
        return _entry(media_type, found["schema"])

    parameters = [_entry(item["name"], item["schema"]) for item in operation.get("parameters", ())]
    body = content(operation["requestBody"]) if "requestBody" in operation else None
    return Operation(method.upper(), path, _prose(operation), parameters, body, content(operation["responses"]["200"]))


def _entry(name: str, schema: _Schema) -> Entry:
    inner = schema.get("anyOf", [schema])[0]
    reference = inner.get("items", inner).get("$ref")
    return Entry(name, _type(schema), reference and reference.rpartition("/")[2], _prose(schema))


def _type(schema: _Schema) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return " | ".join(map(_type, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return " | ".join(map(json.dumps, schema.get("enum") or [schema["const"]]))
    return f"{_type(schema['items'])}[]" if "items" in schema else str(schema.get("format", schema["type"]))


def _prose(holder: _Schema) -> Markup:
    """A description, with what stands between backticks as code."""
    parts = " ".join(holder.get("description", "").split()).split("`")
    return Markup().join(
        Markup("<code>{}</code>").format(part) if at % 2 else escape(part) for at, part in enumerate(parts)
    )
