"""Fills placeholders in, and matches text as a person reads it: whole words and identities, in any script."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache

from drivers.errors import ProfileError
from drivers.mmi.vocabulary import PLACEHOLDER

_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
#: Forms that differ only in how they are drawn. Raised and circled digits read differently, so they stay.
_SAME_LETTER = re.compile(r"<(wide|narrow|noBreak|compat|font|initial|medial|final|isolated|small)>")
_LOOK_ALIKES = {
    **dict.fromkeys("\u2010\u2011\u2212", "-"),
    **dict.fromkeys("\u2018\u2019\u201a\u02bc\xb4", "'"),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    **dict.fromkeys("\x85\u2028\u2029", "\n"),
    "\u1680": " ",
    # Variation selectors, the grapheme joiner, Arabic's stretching stroke and Korean's fillers.
    **dict.fromkeys(map(chr, [*range(0xFE00, 0xFE10), *range(0xE0100, 0xE01F0)]), ""),
    **dict.fromkeys("\u180b\u180c\u180d\u034f\u0640\u115f\u1160\u3164\uffa0", ""),
    "\u202e": "\u202e",  # invisible itself, but it turns the text after it round
}
_SCHEME = re.compile(r"(sips?|tel):")
_SPACES = re.compile(r" [ \t]+|\t[ \t]*")
#: One piece of a regular expression: a set, a character by its number, an escape, or a single character.
_REGEX_PIECE = re.compile(r"\[\^?\]?(?:\\.|[^\]\\])*\]|\\u[0-9a-fA-F]{4}|\\x[89a-fA-F][0-9a-fA-F]|\\?.", re.S)

#: Digits, and the letters of scripts that put a space after every word: Latin, Greek, Cyrillic, Armenian.
#: Korean, Chinese, Japanese, Thai, Arabic, Hebrew and others write a word right against an identity.
_SPACED = (
    r"\d_A-Za-z\xaa\xb2\xb3\xb5\xb9\xba\xc0-\xd6\xd8-\xf6\xf8-\u0587\u1d00-\u1fff\u2070-\u209c\u20d0-\u20f0"
    r"\u2460-\u24ff\u2c60-\u2c7f\ua720-\ua7ff"
)
# A profile that spells out such a character beside a placeholder has said itself where the value ends.
_SEPARATOR = rf"(?:[:_-]|\\\.|(?![{_SPACED}])\w)"


class Values(dict[str, str]):
    """Holds the placeholders' values for one action or look."""

    def __init__(self, device: str, *layers: Mapping[str, str]) -> None:
        super().__init__(item for layer in layers for item in layer.items())
        self._device = device

    def __missing__(self, name: str) -> str:
        raise ProfileError(
            self._device, f"has no value for {{{name}}} in this run", "Remove it from the profile"
        )


def fill(template: str, values: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: values[found[1]], template)


def shorten(text: str, limit: int = 400) -> str:
    return text if len(text) <= limit else f"{text[:limit]}..."


@cache
def _plain_form(character: str) -> str:
    if character in _LOOK_ALIKES:
        return _LOOK_ALIKES[character]
    if unicodedata.category(character) == "Cf":
        return ""
    same = _SAME_LETTER.match(unicodedata.decomposition(character))
    return unicodedata.normalize("NFKC", character) if same else character


def fold(text: str) -> str:
    """Gives the readable text with its spacing left as it is."""
    return unicodedata.normalize("NFC", _NOT_ASCII.sub(lambda found: _plain_form(found[0]), text))


def readable(text: str) -> str:
    """Gives one spelling for texts that read alike: composed, without invisible marks, single-spaced."""
    return _SPACES.sub(" ", fold(text))


def one_line(text: str) -> str:
    """Gives the readable text without its line breaks, for comparing whole labels."""
    return " ".join(fold(text).split())


@cache
def _letters() -> str:
    """Lists what words are made of. Python's `\\w` lacks accents, and the vowel signs of Indic and Thai."""
    codes = (*range(0x300, 0x2100), 0x3099, 0x309A)
    return r"\w" + "".join(chr(code) for code in codes if unicodedata.category(chr(code))[0] == "M")


def _unspaced() -> str:
    """Gives a pattern for one letter of a script that may touch an identity."""
    return f"(?:(?![{_SPACED}])[{_letters()}])"


def _is(letters: str, character: str) -> bool:
    return bool(re.match(f"[{letters}]", character))


def _one_word(left: str, right: str) -> bool:
    """Tells whether two neighbouring characters belong to one word. A change of script ends a word."""
    return _is(_letters(), left) and _is(_letters(), right) and _is(_SPACED, left) == _is(_SPACED, right)


def _continuing(text: str, edge: str, is_value: bool) -> str:
    """Gives a pattern for the letters that would lengthen `text` at the end where `edge` stands."""
    # A URI has an end of its own, while a name such as `消防1` may go on in any script.
    if is_value and not (_SCHEME.match(text) and _is(_SPACED, edge)):
        return f"[{_SPACED}]" if re.fullmatch(f"[ -~{_SPACED}]+", text) else f"[{_letters()}]"
    return f"[{_SPACED}]" if _is(_SPACED, edge) else _unspaced()


def _start(text: str, is_value: bool = True) -> str:
    if not _is(_letters(), text):
        return ""
    # Hebrew joins its prefixes with a hyphen, and no name goes on before the scheme of a URI.
    linked = _SPACED if _SCHEME.match(text) else _letters()
    return rf"(?<!{_continuing(text, text[0], is_value)})(?<![@%+~])(?<![{linked}][.-])"


def _end(text: str, is_value: bool = True) -> str:
    """Gives a pattern for the end of `text`. A full stop that ends a sentence lengthens nothing."""
    if not _is(_letters(), text[-1:]):
        return ""
    address = rf"{_unspaced()}+(?:@|\.[a-z]{{2,}}\b(?!:))"  # `a` in `a한국@x`, or `a@x` in `a@x한국.kr`
    return rf"(?!{_continuing(text, text[-1], is_value)}|{address}|[\d@%+~]|[.-]+\w|:\d+(?![\d:]))"


def whole(text: str, starts: bool = True, ends: bool = True) -> str:
    """Gives a pattern that finds a value in readable text, but not within a longer word or identity."""
    text = readable(text)
    return f"(?:{_start(text) if starts else ''}{re.escape(text)}{_end(text) if ends else ''})"


def find_whole(part: str, text: str) -> re.Match[str] | None:
    """Finds a value as a whole: `affiliated` is not in `notaffiliated`, nor `group-d` in `group-d2`."""
    return re.search(whole(part), readable(text))


def phrase(template: str, values: Mapping[str, str]) -> re.Pattern[str]:
    """Gives a pattern that finds a profile's words, with their placeholders filled in, as whole words."""
    pieces = [
        (readable(values[piece] if index % 2 else piece), bool(index % 2))
        for index, piece in enumerate(PLACEHOLDER.split(template))
    ]
    pieces = [piece for piece in pieces if piece[0]]
    if not pieces:
        return re.compile("(?!)")
    return re.compile(_start(*pieces[0]) + re.escape(readable(fill(template, values))) + _end(*pieces[-1]))


def _fold_regex(expression: str) -> str:
    """Spells the expression's own text as `readable` would, without turning any of it into syntax."""

    def character(found: re.Match[str]) -> str:
        return re.escape(_plain_form(found[0]) or found[0])

    def piece(found: re.Match[str]) -> str:
        text = found[0]
        if text[0] == "[":
            return _NOT_ASCII.sub(character, text)
        meant = chr(int(text[2:], 16)) if len(text) > 2 else text[-1]
        plain = _plain_form(meant)
        return text if plain == meant else re.escape(plain) or "(?:)"

    return unicodedata.normalize("NFC", _REGEX_PIECE.sub(piece, expression))


def pattern(template: str, values: Mapping[str, str]) -> re.Pattern[str]:
    """Compiles a profile's regular expression, in which each placeholder stands for its whole value."""
    template = _fold_regex(template)

    def value(found: re.Match[str]) -> str:
        led = re.search(rf"{_SEPARATOR}\Z", template[: found.start()])
        followed = re.match(rf"{_SEPARATOR}(?![?*]|\{{\d)", template[found.end() :])
        return whole(values[found[1]], starts=not led, ends=not followed)

    return re.compile(PLACEHOLDER.sub(value, template), re.MULTILINE)


def _in_mid_word(text: str, index: int) -> bool:
    first, before = text[index : index + 1], text[max(index - 2, 0) : index]
    return not first.isdecimal() and _one_word(before.removesuffix("-")[-1:], first)


def search(expression: re.Pattern[str], text: str) -> re.Match[str] | None:
    """Finds the first match that does not begin in mid-word: `JOINED` is not in `UNJOINED`.

    The match's `string` is the readable text. An expression may also spell out the spacing as it is.
    """
    for spelling in dict.fromkeys((readable(text), fold(text))):
        found = expression.search(spelling)
        while found and _in_mid_word(spelling, found.start()):
            found = expression.search(spelling, found.start() + 1)
        if found:
            return found
    return None
