"""XPath over the UI tree. A placeholder's value is passed as a variable, so it never becomes syntax."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from lxml import etree

from drivers.mmi.text import fill, find_whole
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

    def translate(token: re.Match[str]) -> str:
        if token["widget"]:  # inspectors name an element by its class
            return f"node[@class='{token[0]}']"
        if token["function"]:
            return f"whole-{token[0]}"
        if not PLACEHOLDER.search(token[0]):
            return token[0]
        name = f"v{len(variables)}"
        variables[name] = fill(token[0][1:-1] if token[0][0] in "'\"" else token[0], values)
        return f"${name}"

    def position(text: Any, part: Any) -> int:
        """A placeholder's value counts only as a whole."""
        if part not in variables.values():
            return _string(text).find(_string(part))
        return found.start() if (found := find_whole(part, _string(text))) else -1

    functions: Any = {
        (None, "whole-contains"): lambda _, text, part: position(text, part) >= 0,
        (None, "whole-starts-with"): lambda _, text, part: position(text, part) == 0,
    }
    try:
        return etree.XPath(_TOKEN.sub(translate, xpath), extensions=functions)(node, **variables)
    except (etree.XPathError, TypeError) as error:
        raise ValueError(f"not valid XPath: {error}") from None


def check_xpath(xpath: str) -> None:
    if not isinstance(evaluate(xpath, etree.Element("node"), defaultdict(str)), list):
        raise ValueError("the XPath must select elements")
