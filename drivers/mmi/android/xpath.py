"""Evaluates XPath over the UI tree. Each text is passed as a variable, so it never becomes syntax."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from lxml import etree

from drivers.mmi.text import fill, phrase, readable
from drivers.mmi.vocabulary import PLACEHOLDER

_TOKEN = re.compile(
    rf"""(?P<text>'[^']*'|"[^"]*"|{PLACEHOLDER.pattern})"""
    r"|(?P<widget>\b(?:[a-z]\w*\.)+[A-Z][\w$]*)"
    r"|(?P<function>\b(?:contains|starts-with)(?=\s*\())"
)


def _string(value: Any) -> str:
    if isinstance(value, list):
        value = value[0] if value else ""
    return value if isinstance(value, str) else ""


def evaluate(xpath: str, node: etree._Element, values: Mapping[str, str]) -> Any:
    variables: dict[str, Any] = {}
    templates: dict[str, str] = {}

    def translate(token: re.Match[str]) -> str:
        if token["widget"]:  # inspectors name an element by its class
            return f"node[@class='{token[0]}']"
        if token["function"]:
            return f"whole-{token[0]}"
        name, template = f"v{len(variables)}", token[0][1:-1] if token[0][0] in "'\"" else token[0]
        variables[name] = readable(fill(template, values))
        if PLACEHOLDER.search(template):
            templates[variables[name]] = template
        return f"${name}"

    def position(text: Any, part: Any) -> int:
        """Finds `part` in `text`. A placeholder's value counts only as a whole."""
        text, part = _string(text), _string(part)
        if part not in templates:
            return int(text.find(part))
        return found.start() if (found := phrase(templates[part], values).search(text)) else -1

    functions: Any = {
        (None, "whole-contains"): lambda _, text, part: position(text, part) >= 0,
        (None, "whole-starts-with"): lambda _, text, part: position(text, part) == 0,
    }
    try:
        return etree.XPath(_TOKEN.sub(translate, xpath), extensions=functions)(node, **variables)
    except (etree.XPathError, TypeError):
        raise ValueError("not valid XPath 1.0: check its brackets, quotes and function names") from None


def check_xpath(xpath: str) -> None:
    if not isinstance(evaluate(xpath, etree.Element("node"), defaultdict(str)), list):
        raise ValueError("the XPath must select elements")
