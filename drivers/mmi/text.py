"""Fills placeholders in, matches text without taking a part for the whole, and hides passwords."""

import re
from collections.abc import Mapping

from drivers.errors import ProfileError
from drivers.mmi.vocabulary import PLACEHOLDER

# What would make a word or an identity a longer one. A full stop that ends a sentence does not.
_STARTS = r"(?<![\w@%+~])(?<!\w[.-])"
_ENDS = r"(?![\w@%+~]|[.-]+\w|:\d+(?![\d:]))"
# A profile that spells out such a character beside a placeholder has said itself where the value ends.
_SEPARATOR = r"(?:[:_-]|\\\.)"
_MID_WORD = re.compile(r"(?:(?<=\w)|(?<=\w-))[^\W\d]")

MASK = "***"


class Values(dict[str, str]):
    """The placeholders' values for one action or look."""

    def __init__(self, device: str, *layers: Mapping[str, str]) -> None:
        super().__init__(item for layer in layers for item in layer.items())
        self._device = device

    def __missing__(self, name: str) -> str:
        raise ProfileError(
            self._device, f"has no value for {{{name}}} in this run", "Remove it from the profile"
        )


def fill(template: str, values: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: values[found[1]], template)


def whole(text: str, starts: bool = True, ends: bool = True) -> str:
    before = _STARTS if starts and re.match(r"\w", text) else ""
    after = _ENDS if ends and re.search(r"\w\Z", text) else ""
    return f"(?:{before}{re.escape(text)}{after})"


def find_whole(part: str, text: str) -> re.Match[str] | None:
    """`affiliated` is not in `notaffiliated`, nor `group-d` in `group-d2`."""
    return re.search(whole(part), text)


def pattern(template: str, values: Mapping[str, str]) -> re.Pattern[str]:
    """A profile's regular expression, in which each placeholder stands for its whole value."""

    def value(found: re.Match[str]) -> str:
        led = re.search(rf"{_SEPARATOR}\Z", template[: found.start()])
        followed = re.match(rf"{_SEPARATOR}(?![?*]|\{{\d)", template[found.end() :])
        return whole(values[found[1]], starts=not led, ends=not followed)

    return re.compile(PLACEHOLDER.sub(value, template), re.MULTILINE)


def search(expression: re.Pattern[str], text: str) -> re.Match[str] | None:
    """The first match that does not begin in mid-word: `JOINED` is not in `UNJOINED`."""
    found = expression.search(text)
    while found and _MID_WORD.match(text, found.start()):
        found = expression.search(text, found.start() + 1)
    return found


def shorten(text: str, limit: int = 400) -> str:
    return text if len(text) <= limit else f"{text[:limit]}..."


class Secrets:
    """The passwords that a driver has been given."""

    def __init__(self) -> None:
        self._known: tuple[str, ...] = ()

    def learn(self, values: Mapping[str, str]) -> None:
        if password := values.get("password"):
            self._known = tuple(sorted({*self._known, password}, key=len, reverse=True))

    def hide(self, text: str) -> str:
        for secret in self._known:
            text = text.replace(secret, MASK)
        return text
