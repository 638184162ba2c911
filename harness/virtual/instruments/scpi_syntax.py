"""The syntax of SCPI and IEEE 488.2, as an instrument reads it: messages, headers and arguments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

#: An argument as it was sent: text, with its quotes if it had any, or the bytes of a block.
Argument = str | bytes

_ERRORS = {
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -141: "Invalid character data",
    -151: "Invalid string data",
    -200: "Execution error",
    -203: "Command protected; option missing",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -240: "Hardware error",
    -241: "Hardware missing",
    -256: "File name not found",
    -350: "Queue overflow",
}
_TOKEN = re.compile(rb"#[1-9]|'[^'\n]*'|\"[^\"\n]*\"|[^#'\",;\n]+|.", re.DOTALL)


class ScpiError(Exception):
    """Raised by a handler to refuse its command. It goes into the error queue."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(text or _ERRORS[code])
        self.code = code


@dataclass(frozen=True)
class Unit:
    """One command of a message."""

    header: str
    arguments: tuple[Argument, ...]

    def __str__(self) -> str:
        shown = ",".join(each if isinstance(each, str) else "<block>" for each in self.arguments)
        return f"{self.header} {shown}".strip()


def take_message(buffer: bytearray) -> list[Unit] | None:
    """Remove the first message from `buffer`. None if it is not whole yet."""
    units: list[Unit] = []
    parts: list[Argument] = []
    text, block, position = "", None, 0
    while found := _TOKEN.match(buffer, position):
        token, position = bytes(found[0]), found.end()
        if re.fullmatch(rb"#[1-9]", token) and (size := buffer[position:][: int(token[1:])]).isdigit():
            start = position + int(token[1:])
            position = start + int(size)
            block = bytes(buffer[start:position])
        elif token not in (b",", b";", b"\n"):
            text += token.decode("latin-1")
        else:
            if not parts:
                header, text = [*text.split(None, 1), "", ""][:2]
                parts.append(header)
            if block is not None or text.strip() or token == b"," or len(parts) > 1:
                parts.append(text.strip() if block is None else block)
            text, block = "", None
            if token != b",":
                if parts != [""]:
                    units.append(Unit(str(parts[0]), tuple(parts[1:])))
                parts = []
            if token == b"\n":
                del buffer[:position]
                return units
    return None


def with_paths(units: list[Unit]) -> Iterator[Unit]:
    """Completes each header that has no leading colon from the branch of the one before (SCPI 6.2.4)."""
    branch = ""
    for unit in units:
        if unit.header.startswith("*"):
            yield unit
            continue
        header = unit.header[1:] if unit.header.startswith(":") else branch + unit.header
        branch = header[: header.rfind(":") + 1]
        yield Unit(header, unit.arguments)


def short_form(word: str) -> str:
    return re.sub("[a-z]", "", word)


@cache
def header_regex(pattern: str) -> str:
    """Turns a manual's `[SOURce<hw>]:BB:STATe?` into a pattern for a header with a colon put in front."""

    def translate(found: re.Match[str]) -> str:
        token = found[0]
        if token[0] == "<":
            return r"(\d*)"
        if token[0].isalnum():
            return f"(?:{token}|{short_form(token)})"
        return {"[": "(?:", "]": ")?"}.get(token) or re.escape(token)

    rooted = re.sub(r"^(\[?):?", r"\1:", pattern)
    return "(?i)" + re.sub(r"<\w+>|\w+|.", translate, rooted)


class Kind(Protocol):
    """A type of argument."""

    def parse(self, argument: Argument) -> Any: ...

    def show(self, value: Any) -> str: ...


def _plain(argument: Argument) -> str:
    if isinstance(argument, bytes) or argument.startswith(("'", '"')):
        raise ScpiError(-104)
    return argument


@dataclass(frozen=True)
class Number:
    low: float = -9.9e37
    high: float = 9.9e37

    def parse(self, argument: Argument) -> float:
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", _plain(argument)):
            raise ScpiError(-104)
        if not self.low <= (value := float(argument)) <= self.high:
            raise ScpiError(-222)
        return value

    def show(self, value: float) -> str:
        return f"{value:.15g}"


class Integer(Number):
    def parse(self, argument: Argument) -> int:
        return round(super().parse(argument))


class OneOf:
    """Character data, given as in the manual. The value is the short form."""

    def __init__(self, *words: str) -> None:
        self._forms = {form: short_form(word) for word in words for form in (word.upper(), short_form(word))}

    def parse(self, argument: Argument) -> str:
        if (value := self._forms.get(_plain(argument).upper())) is None:
            raise ScpiError(-141)
        return value

    def show(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class Boolean:
    #: How this instrument answers for off and for on.
    replies: tuple[str, str] = ("0", "1")

    def parse(self, argument: Argument) -> bool:
        return OneOf("ON", "OFF", "1", "0").parse(argument) in ("ON", "1")

    def show(self, value: bool) -> str:
        return self.replies[value]


@dataclass(frozen=True)
class Text:
    """A quoted string."""

    pattern: str = ".*"

    def parse(self, argument: Argument) -> str:
        if isinstance(argument, bytes) or not argument.startswith(("'", '"')):
            raise ScpiError(-104)
        mark = argument[0]
        if not re.fullmatch(f"({mark}[^{mark}]*{mark})+", argument):
            raise ScpiError(-103 if argument.count(mark) > 1 else -151)
        if not re.fullmatch(self.pattern, value := argument[1:-1].replace(mark * 2, mark)):
            raise ScpiError(-224)
        return value

    def show(self, value: str) -> str:
        return '"' + value.replace('"', '""') + '"'


class Word:
    """Unquoted text, as it was sent."""

    def parse(self, argument: Argument) -> str:
        return _plain(argument)

    def show(self, value: str) -> str:
        return value


class Block:
    def parse(self, argument: Argument) -> bytes:
        if not isinstance(argument, bytes):
            raise ScpiError(-104)
        return argument

    def show(self, value: bytes) -> str:
        return f"#{len(str(len(value)))}{len(value)}{value.decode('latin-1')}"
