"""Parses the values of headers, once they are unfolded (RFC 3261 25.1)."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from harness.sip.errors import violation
from harness.sip.limits import cache_short_texts
from harness.sip.uri import check_uri, parse_host, parse_port

Params = dict[str, str | None]

# No two branches of a pattern start alike and runs are possessive, so matching takes linear time.
TOKEN = r"[A-Za-z0-9\-.!%*_+`'~]++"
SWS = r"[ \t]*+"
QUOTED = r'"(?:[^"\\\x00-\x08\x0a-\x1f\x7f]++|\\[\x00-\x09\x0b\x0c\x0e-\x7f])*"'
_IPV6_REFERENCE = r"\[[0-9A-Fa-f:.]++\]"

COMPACT_NAMES = {
    "a": "accept-contact",
    "b": "referred-by",
    "c": "content-type",
    "d": "request-disposition",
    "e": "content-encoding",
    "f": "from",
    "i": "call-id",
    "j": "reject-contact",
    "k": "supported",
    "l": "content-length",
    "m": "contact",
    "n": "identity-info",
    "o": "event",
    "r": "refer-to",
    "s": "subject",
    "t": "to",
    "u": "allow-events",
    "v": "via",
    "x": "session-expires",
    "y": "identity",
}


def param_pattern(value: str, name: str = TOKEN) -> re.Pattern[str]:
    return re.compile(rf"{SWS};{SWS}({name})(?:{SWS}={SWS}({value}|{QUOTED}))?{SWS}")


_PARAM = param_pattern(f"{TOKEN}|{_IPV6_REFERENCE}")
_BARE_RECEIVED = re.compile(rf"(;{SWS}received{SWS}={SWS})([0-9a-f]*+:[0-9a-f:.]++)", re.IGNORECASE)
_QUOTED_PAIR = re.compile(r"\\(.)", re.DOTALL)
_ELEMENT = re.compile(r'(?:^|,)((?:[^,"<]++|"(?:[^"\\]++|\\.)*"?|<[^>]*+>?)*)', re.DOTALL)
_NAME_ADDR = re.compile(rf"({QUOTED}|(?:{TOKEN}{SWS})*){SWS}<([^<>]*+)>")
_ADDR_SPEC = re.compile(r'[^ \t;<>"]++(?=[ \t]*+(?:;|\Z))')
_VIA = re.compile(
    rf"({TOKEN}){SWS}/{SWS}({TOKEN}){SWS}/{SWS}({TOKEN})[ \t]++"
    rf"({_IPV6_REFERENCE}|[^ \t:;]++)(?:{SWS}:{SWS}([0-9]++))?"
)
_SCHEME = re.compile(rf"({TOKEN})[ \t]++(.+)", re.DOTALL)
_AUTH_PARAM = re.compile(rf"({TOKEN}){SWS}={SWS}({TOKEN}|{QUOTED})")


class NameAddr(NamedTuple):
    display: str
    uri: str
    params: Params

    @property
    def tag(self) -> str | None:
        return self.params.get("tag")


@dataclass(slots=True)
class Via:
    protocol: str  # name and version, in upper case
    transport: str
    host: str
    port: int | None
    params: Params
    #: It is in lower case, since tokens compare without case (RFC 3261 7.3.1). It may be empty.
    branch: str


@cache_short_texts
def long_name(name: str) -> str:
    """Returns the lower-case long form, under which a header is filed."""
    name = name.lower()
    return COMPACT_NAMES.get(name, name)


def split_commas(text: str) -> list[str]:
    """Returns the elements of a list, empty ones too. A comma within quotes or angle brackets is text."""
    if "," not in text:
        return [text]
    return [element.strip(" \t") for element in _ELEMENT.findall(" " + text)]


def unquote(text: str) -> str:
    if not text.startswith('"'):
        return text
    return _QUOTED_PAIR.sub(r"\1", text[1:-1]) if "\\" in text else text[1:-1]


def parse_params(text: str, position: int, pattern: re.Pattern[str] = _PARAM) -> Params:
    """Returns the parameters from `position` to the end of `text`."""
    params: Params = {}
    while position < len(text):
        if not (match := pattern.match(text, position)):
            raise violation("not a ;name=value parameter", text[position:])
        name, value = match[1].lower(), match[2]
        if name in params:
            raise violation(f"parameter {name[:40]} is repeated", text, "RFC 3261 7.3.1")
        params[name] = unquote(value) if value and value[0] == '"' else value
        position = match.end()
    return params


@cache_short_texts
def split_params(text: str) -> tuple[str, Params]:
    """Splits a value such as Event's from its parameters. It keeps its case and loses its white space."""
    value = text.partition(";")[0]
    if "/" in value:
        return "/".join(half.strip(" \t") for half in value.split("/")), parse_params(text, len(value))
    return value.strip(" \t"), parse_params(text, len(value))


def parse_name_addr(text: str) -> NameAddr:
    """Parses an address. Without angle brackets, its parameters are the header's."""
    text = text.strip(" \t")
    if match := _NAME_ADDR.match(text):
        display, uri = unquote(match[1].rstrip(" \t")), match[2]
    elif match := _ADDR_SPEC.match(text):
        display, uri = "", match[0]
        if "?" in uri or "," in uri:
            raise violation("a URI with a comma or a question mark needs <>", text, "RFC 3261 20.10")
    else:
        raise violation('not an address such as "Name" <URI>', text)
    check_uri(uri)
    return NameAddr(display, uri, parse_params(text, match.end()))


#: For an address that comes again and again. Do not change what it returns.
known_name_addr = cache_short_texts(parse_name_addr)


def spelt_params(text: str) -> dict[str, str]:
    """Returns a valid address's header parameters by name, each as `name=value` as it was spelt."""
    text = text.strip(" \t")
    address = _NAME_ADDR.match(text) or _ADDR_SPEC.match(text)
    params = _PARAM.finditer(text, address.end() if address else len(text))
    return {match[1].lower(): "=".join(filter(None, match.groups())) for match in params}


def parse_via(text: str) -> Via:
    if not (match := _VIA.match(text)):
        raise violation("not SIP/2.0/transport and a host", text)
    rest = text[match.end() :]
    if ":" in rest:  # `received` alone may hold an IPv6 address without brackets
        rest = _BARE_RECEIVED.sub(r"\1[\2]", rest)
    params = parse_params(rest, 0)
    return Via(*_sent_by(match[0]), params, (params.get("branch") or "").lower())


@cache_short_texts
def _sent_by(text: str) -> tuple[str, str, str, int | None]:
    """Reads the start of a Via, which a sender repeats with each new branch."""
    name, version, transport, host, port = _VIA.findall(text)[0]
    return f"{name}/{version}".upper(), transport.upper(), parse_host(host), parse_port(port or None)


def parse_credentials(text: str) -> tuple[str, dict[str, str]]:
    """Returns the scheme and the parameters of an Authorization header."""
    if not (match := _SCHEME.fullmatch(text.strip(" \t"))):
        raise violation("credentials need a scheme and parameters", text)
    params: dict[str, str] = {}
    for element in split_commas(match[2]):
        if not (param := _AUTH_PARAM.fullmatch(element)):
            raise violation("not a name=value parameter of credentials", element)
        if (name := param[1].lower()) in params:
            raise violation("a parameter of the credentials is repeated", element, "RFC 3261 7.3.1")
        params[name] = unquote(param[2])
    return match[1].lower(), params
