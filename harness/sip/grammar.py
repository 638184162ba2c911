"""Checks the syntax of the headers that routing and verdicts depend on, and of no others."""

import re
from collections.abc import Callable
from contextlib import suppress

from harness.sip.errors import SipSyntaxError, violation
from harness.sip.headers import (
    SWS,
    TOKEN,
    NameAddr,
    Params,
    Via,
    known_name_addr,
    parse_name_addr,
    parse_params,
    parse_via,
    split_commas,
)
from harness.sip.limits import cache_short_texts
from harness.sip.uri import check_uri, parse_host, parse_number, parse_port

Check = Callable[[str], object]

MAX_UINT32 = 2**32 - 1

_WORD = r"""[A-Za-z0-9\-.!%*_+`'~()<>:\\"/\[\]?{}]++"""
_TOKEN_NODOT = TOKEN.replace(".", "")
_TOKEN = re.compile(TOKEN)
_CALL_ID = re.compile(rf"{_WORD}(?:@{_WORD})?")
_CSEQ = re.compile(rf"([0-9]++)[ \t]++({TOKEN})")
_MEDIA_TYPE = re.compile(rf"{TOKEN}{SWS}/{SWS}{TOKEN}")
_EVENT_TYPE = re.compile(rf"{_TOKEN_NODOT}(?:\.{_TOKEN_NODOT})*")
_STAR = re.compile(r"\*")
_QVALUE = re.compile(r"0(?:\.[0-9]{0,3})?|1(?:\.0{0,3})?")
_VIA_WITH_BRANCH = re.compile(rf"([^;,]++;branch=)({TOKEN})((?:;[^,]*+)?)")
_PARTY_WITH_TAG = re.compile(rf"([^;]*>);tag=({TOKEN})")
_BRACKETED = re.compile(r'(?:"(?:[^"\\]++|\\.)*")?[^;<"]*+<', re.DOTALL)


def parse_cseq(text: str) -> tuple[int, str]:
    if not (match := _CSEQ.fullmatch(text)):
        raise violation("not a number and a method", text)
    return parse_number(match[1], MAX_UINT32, "the sequence number", "RFC 3261 20.16"), match[2]


def parse_expires(text: str) -> int:
    return parse_number(text, MAX_UINT32, "the time in seconds", "RFC 3261 20.19")


def parse_content_length(text: str) -> int:
    return parse_number(text, 2**63 - 1, "the length", "RFC 3261 20.14")


def _vias(text: str) -> list[Via]:
    """Reads a Via line. Usually only the branch is new, and the rest has been checked before."""
    if usual := _VIA_WITH_BRANCH.fullmatch(text):
        with suppress(SipSyntaxError):  # The error must quote the line as it is.
            via, branch = _known_via(f"{usual[1]}x{usual[3]}"), usual[2]
            params = via.params | {"branch": branch}
            return [Via(via.protocol, via.transport, via.host, via.port, params, branch.lower())]
    return [_via(element) for element in _elements(text)]


def _via(text: str) -> Via:
    via = parse_via(text)
    params = via.params
    if "branch" in params and not _TOKEN.fullmatch(params["branch"] or ""):
        raise violation("the branch is not a token", text)
    if "rport" in params:
        parse_port(params["rport"])
    if "received" in params:
        parse_host(params["received"] or "")
    return via


_known_via = cache_short_texts(_via)


def _elements(text: str) -> list[str]:
    elements = split_commas(text)
    if not all(elements):
        raise violation("a value is missing", text)
    return elements


def _each(check: Check) -> Check:
    return lambda text: [check(element) for element in _elements(text)]


def _whole(pattern: re.Pattern[str], text: str, what: str, clause: str = "RFC 3261 25.1") -> None:
    if not pattern.fullmatch(text):
        raise violation(f"not {what}", text, clause)


def _with_params(pattern: re.Pattern[str], text: str, what: str, clause: str = "RFC 3261 25.1") -> Params:
    value = text.partition(";")[0]
    _whole(pattern, value.rstrip(" \t"), what, clause)
    return parse_params(text, len(value))


def _quality(params: Params) -> None:
    if "q" in params:
        _whole(_QVALUE, params["q"] or "", "a q value from 0 to 1")


def _party(text: str) -> NameAddr:
    """Reads From or To. Usually only the tag is new, and the address has been checked before."""
    if usual := _PARTY_WITH_TAG.fullmatch(text):
        with suppress(SipSyntaxError):
            display, uri, _ = known_name_addr(usual[1])
            return NameAddr(display, uri, {"tag": usual[2]})
    party = parse_name_addr(text)
    if "tag" in party.params:
        _whole(_TOKEN, party.tag or "", "a token, as a tag must be")
    return party


def _contact(text: str) -> None:
    if text == "*":
        return
    for element in _elements(text):
        params = parse_name_addr(element).params
        _quality(params)
        if "expires" in params:
            parse_expires(params["expires"] or "")


def _route(text: str) -> None:
    parse_name_addr(text)
    if not _BRACKETED.match(text):
        raise violation("the URI of a route needs <>", text)


def _identity(text: str) -> None:
    if not _BRACKETED.match(text):
        check_uri(text)
    elif parse_name_addr(text).params:
        raise violation("an identity takes no parameters", text, "RFC 3325 9.2")


def _content_type(text: str) -> None:
    if None in _with_params(_MEDIA_TYPE, text, "a type/subtype").values():
        raise violation("a media type's parameter needs a value", text)


def _accept(text: str) -> None:
    for element in _elements(text) if text else ():
        _quality(_with_params(_MEDIA_TYPE, element, "a type/subtype"))


# A check raises SipSyntaxError, or returns what it read for the parser to keep.
CHECKS: dict[str, Check] = {
    "accept": _accept,
    "accept-contact": _each(lambda text: _with_params(_STAR, text, "* with parameters", "RFC 3841 10")),
    "call-id": lambda text: _whole(_CALL_ID, text, "word or word@word"),
    "contact": _contact,
    "content-length": parse_content_length,
    "content-type": _content_type,
    "cseq": parse_cseq,
    "event": lambda text: _with_params(_EVENT_TYPE, text, "one event type", "RFC 6665 8.4"),
    "expires": parse_expires,
    "from": _party,
    "max-forwards": lambda text: parse_number(text, 255, clause="RFC 3261 20.22"),
    "p-preferred-identity": _each(_identity),
    "path": _each(_route),
    "record-route": _each(_route),
    "route": _each(_route),
    "sip-if-match": lambda text: _whole(_TOKEN, text, "one entity tag", "RFC 3903 12"),
    "to": _party,
    "via": _vias,
}
