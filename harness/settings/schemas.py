"""JSON Schemas of the settings files, for an editor to complete and check them as they are typed."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from drivers.base import Options
from drivers.mmi.vocabulary import ACTIONS, INDICATIONS
from drivers.registry import driver_names, find_driver
from harness.settings.device import Device
from harness.settings.pixit import Pixit
from harness.settings.plan import Plan
from harness.settings.scenarios import Scenarios
from harness.settings.station import Station

Schema = dict[str, Any]

_MODELS: dict[str, type[BaseModel]] = {
    "plan": Plan,
    "station": Station,
    "device": Device,
    "pixit": Pixit,
    "scenarios": Scenarios,
}
_ROLES = {"station": ("cell", "gnss"), "device": ("modem", "mmi")}
_YES_OR_NO = "0|1|t|true|f|false|y|yes|n|no|on|off"
_NUMBER = r"^\s*([Bb](and)?\s*)?[^\w\s]?[0-9_.,]+([eE][+-]?[0-9]+|\s*[A-Za-z][\w/ ]*)?\s*$"


def _any_case(words: str) -> str:
    """Returns a pattern for these alternatives, since those of JSON Schema have no switch for case."""
    return "^({})$".format(re.sub("[A-Za-z]", lambda c: f"[{c[0].lower()}{c[0].upper()}]", words))


#: The loader reads each scalar as the text typed, while an editor gives it a type: `01` is a number, and
#: `"5060"` a string. A pattern binds strings only.
_AS_TYPED: dict[str, Schema] = {
    "string": {"type": ["string", "number", "boolean"]},
    "integer": {"type": ["integer", "string"], "pattern": _NUMBER},
    "number": {"type": ["number", "string"], "pattern": _NUMBER},
    "boolean": {"type": ["boolean", "integer", "string"], "pattern": _any_case(_YES_OR_NO)},
}


class _Generator(GenerateJsonSchema):
    def encode_default(self, dft: Any) -> Any:
        return dft.hex() if isinstance(dft, bytes) else super().encode_default(dft)


def schema(kind: str, cases: Collection[str]) -> Schema:
    """Builds the schema of a kind of file, with the options of every driver that is installed."""
    root = _MODELS[kind].model_json_schema(schema_generator=_Generator)
    definitions, properties = root.setdefault("$defs", {}), root["properties"]
    definitions.pop("DriverSection", None)
    root["required"] = [key for key in root.get("required", []) if key != "name"]  # the file's own will do
    for key in properties.keys() & {"cases", "not_applicable"}:
        properties[key]["items"]["examples"] = list(cases)
    for role in _ROLES.get(kind, ()):
        properties[role] = _driver_section(role, definitions)
    _loosen(root)
    return {"$schema": "http://json-schema.org/draft-07/schema#", **root}


def _driver_section(role: str, definitions: Schema) -> Schema:
    models: dict[str, type[Options]] = {} if role == "mmi" else {"none": Options}
    for name in driver_names(role):
        with suppress(ImportError):  # the loader names the cause, if a file chooses that driver
            if driver := find_driver(role, name):
                models[name] = driver.options_model
    choices = []
    for name, model in models.items():
        prefix = f"{role}.{name}."
        options = model.model_json_schema(
            ref_template=f"#/$defs/{prefix}{{model}}", schema_generator=_Generator
        )
        definitions |= {prefix + key: value for key, value in options.pop("$defs", {}).items()}
        properties = options["properties"]
        for key, vocabulary in (("actions", ACTIONS), ("indications", INDICATIONS)):
            if role == "mmi" and isinstance(
                entry := properties.get(key, {}).get("additionalProperties"), dict
            ):
                named = {word: {"allOf": [entry], "description": text} for word, text in vocabulary.items()}
                properties[key] |= {"properties": named, "additionalProperties": False}
        properties["driver"] = {}
        chosen = {
            "type": "object",
            "properties": {"driver": {"pattern": _any_case(name)}},
            "required": ["driver"],
        }
        choices.append({"if": chosen, "then": options})
    return {
        "type": "object",
        "properties": {"driver": {"enum": list(models)}},
        "required": ["driver"],
        "allOf": choices,
    }


def _loosen(node: Schema) -> None:
    """Makes a model's schema take what the loader takes."""
    if node.pop("prefixItems", None):  # a point, which may be written in several ways
        del node["type"]
    if node.get("type") == "array" and "$ref" not in node["items"]:
        node["type"] = ["array", "string", "number"]
    if words := [word for word in node.get("enum", ()) if isinstance(word, str)]:
        node.pop("type", None)  # The list stays, for the editor to offer.
        node["anyOf"] = [
            {"enum": node.pop("enum")},
            {"type": ["string"], "pattern": _any_case("|".join(words))},
        ]
        return
    for key in ("$defs", "properties", "items", "anyOf", "allOf", "then", "additionalProperties"):
        inner = node.get(key)
        parts = inner.values() if inner is not None and key in ("$defs", "properties") else inner
        if not isinstance(parts, bool | None):
            for part in [parts] if isinstance(parts, dict) else parts:
                _loosen(part)
    if isinstance(kind := node.get("type"), str) and kind in _AS_TYPED:
        node.pop("format", None)
        node |= _AS_TYPED[kind]
    for key, value in node.get("properties", {}).items():
        if value and key not in node.get("required", ()):  # a key without a value takes its default
            notes = {note: value.pop(note) for note in ("title", "description", "default") if note in value}
            node["properties"][key] = notes | {"anyOf": [value, {"type": "null"}]}
