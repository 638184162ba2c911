"""Hides the passwords that a driver has typed."""

import json
from collections.abc import Mapping
from urllib.parse import quote, quote_plus

from drivers.mmi.text import readable

MASK = "***"


class Passwords:
    """Remembers the passwords that a driver has been given, also as a log would spell them."""

    def __init__(self) -> None:
        self.known: tuple[str, ...] = ()

    def learn(self, values: Mapping[str, str]) -> None:
        if password := values.get("password"):
            escaped = quote(password, safe=""), quote_plus(password), json.dumps(password)[1:-1]
            forms = {password, readable(password), *escaped, *self.known} - {""}
            self.known = tuple(sorted(forms, key=len, reverse=True))

    def hide(self, text: str) -> str:
        for password in self.known:
            text = text.replace(password, MASK)
        return text
