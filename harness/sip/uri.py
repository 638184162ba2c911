"""Parses URIs (RFC 3261 25.1) and compares them (RFC 3261 19.1.4, RFC 3966 4, RFC 8141 3)."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from ipaddress import IPv6Address

from harness.sip.errors import SipSyntaxError, violation
from harness.sip.limits import cache_short_texts

DEFAULT_PORT = 5060

_UNRESERVED = r"A-Za-z0-9\-_.!~*'()%"  # with the "%" of an escape, whose digits are checked apart
_PARAMCHARS = rf"[{_UNRESERVED}\[\]/:&+$]++"
_HEADER = rf"[{_UNRESERVED}\[\]/?:+$]++=[{_UNRESERVED}\[\]/?:+$]*+"
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+\-.]*+):(.+)", re.DOTALL)
_SIP = re.compile(
    rf"(?:([{_UNRESERVED}&=+$,;?/]++)(?::([{_UNRESERVED}&=+$,]*+))?@)?([^;?@]*+)"
    rf"((?:;{_PARAMCHARS}(?:={_PARAMCHARS})?)*)(?:\?({_HEADER}(?:&{_HEADER})*))?"
)
_TEL = re.compile(rf"(\+[0-9\-.()]++|[0-9A-Fa-f*#\-.()]++)((?:;[A-Za-z0-9\-]++(?:={_PARAMCHARS})?)*)")
_ABSOLUTE = re.compile(rf"(?://(?:[^/?@\[\s<>]*+@)?\[[0-9A-Fa-f:.]++\])?[{_UNRESERVED};/?:@&=+$,]*+")
_HOST_PORT = re.compile(r"(\[[^\]]*+\]|[^:]*+)(?::([0-9]++))?")
_LABEL = r"[A-Za-z0-9]++(?:-++[A-Za-z0-9]++)*"
_HOSTNAME = re.compile(rf"(?:{_LABEL}\.)*(?=[A-Za-z]){_LABEL}\.?")
_OCTET = r"(?:25[0-5]|2[0-4][0-9]|[01]?[0-9]?[0-9])"
_IPV4 = re.compile(rf"{_OCTET}(?:\.{_OCTET}){{3}}")
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")
_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})")
_VISUAL_SEPARATORS = str.maketrans("", "", "-.()")
_NEVER_IGNORED = ("user", "ttl", "method", "maddr", "transport")


@dataclass(frozen=True, slots=True)
class Uri:
    """A parsed URI. Scheme, host and parameter names are in lower case, and an IPv6 host has no brackets.

    For tel: `user` is the number; for any other scheme but sip: and sips: it is all that follows the colon.
    """

    scheme: str
    user: str | None
    host: str = ""
    port: int | None = None
    params: dict[str, str | None] = field(default_factory=dict)
    password: str | None = None
    headers: str = ""


def parse_uri(text: str) -> Uri:
    if not (match := _SCHEME.fullmatch(text)):
        raise violation("not a URI", text)
    if _BAD_ESCAPE.search(text):
        raise violation("a % in a URI needs two hex digits", text)
    scheme, rest = match[1].lower(), match[2]
    if scheme in ("sip", "sips"):
        if not (sip := _SIP.fullmatch(rest)) or not (place := _HOST_PORT.fullmatch(sip[3])):
            raise violation("not a SIP URI", text)
        host, port = parse_host(place[1]), parse_port(place[2])
        return Uri(scheme, sip[1], host, port, _uri_params(sip[4]), sip[2], sip[5] or "")
    if scheme == "tel" and (tel := _TEL.fullmatch(rest)):
        return Uri(scheme, tel[1], params=_uri_params(tel[2]))
    if not _ABSOLUTE.fullmatch(rest):
        raise violation("a URI holds a character that must be escaped", text)
    return Uri(scheme, rest)


@cache_short_texts
def check_uri(text: str) -> bool:
    """Raises if `text` is no URI, and tells whether it carries headers."""
    return bool(parse_uri(text).headers)


@cache_short_texts
def parse_host(text: str) -> str:
    """Returns the host in the form in which it compares: an IP address by its value (RFC 5954 4.2)."""
    if _HOSTNAME.fullmatch(text):
        return text.lower()
    if _IPV4.fullmatch(text):
        return ".".join(str(int(octet)) for octet in text.split("."))
    if text.startswith("[") and text.endswith("]") and "%" not in text:
        try:
            return str(IPv6Address(text[1:-1]))
        except ValueError:
            pass
    raise violation("not a host name or an IP address", text)


def is_address(host: str) -> bool:
    """Tells whether a host that has been parsed is an IP address, rather than a name."""
    return ":" in host or bool(_IPV4.fullmatch(host))


def parse_port(digits: str | None) -> int | None:
    return None if digits is None else parse_number(digits, 65535, "the port")


def parse_number(text: str, highest: int, what: str = "the value", clause: str = "RFC 3261 25.1") -> int:
    """Parses a decimal number, which may have any number of leading zeros."""
    digits = text.lstrip("0") or "0"
    if text.isascii() and text.isdigit() and len(digits) < 20 and (number := int(digits)) <= highest:
        return number
    raise violation(f"{what} is not a number from 0 to {highest}", text, clause)


def host_port(host: str, port: int) -> str:
    return f"[{host.partition('%')[0]}]:{port}" if ":" in host else f"{host}:{port}"


def same_uri(a: str, b: str) -> bool:
    if a == b:
        return True
    try:
        (identity_a, params_a), (identity_b, params_b) = _comparable(a), _comparable(b)
    except SipSyntaxError:
        return False
    return identity_a == identity_b and all(params_b.get(name, v) == v for name, v in params_a.items())


@cache_short_texts
def _comparable(text: str) -> tuple[Hashable, dict[str, str]]:
    """Returns what must be equal, and the parameters that count only when both URIs have them."""
    uri = parse_uri(text)
    user = uri.user or ""
    params = {name: _unescape(value or "").lower() for name, value in uri.params.items()}
    if uri.scheme in ("sip", "sips"):
        password = None if uri.password is None else _unescape(uri.password)
        headers = sorted(_unescape(uri.headers).lower().split("&"))
        needed = [params.get(name) for name in _NEVER_IGNORED]
        return (uri.scheme, _unescape(user), password, uri.host, uri.port, *needed, *headers), params
    if uri.scheme == "tel":
        for name, value in params.items():
            if name == "ext" or (name == "phone-context" and value.startswith("+")):
                params[name] = value.translate(_VISUAL_SEPARATORS)
        return (uri.scheme, user.translate(_VISUAL_SEPARATORS).lower(), *sorted(params.items())), {}
    if uri.scheme == "urn":
        namespace, colon, name = user.partition(":")
        namespace = namespace.lower()
        name = name.lower() if namespace == "uuid" else _ESCAPE.sub(lambda escape: escape[0].upper(), name)
        return (uri.scheme, namespace, colon, name), {}
    return (uri.scheme, user), {}


def _uri_params(text: str) -> dict[str, str | None]:
    params: dict[str, str | None] = {}
    for param in text.split(";")[1:]:
        name, _, value = param.partition("=")
        name = _unescape(name).lower()
        if name in params:
            raise violation("a URI parameter is repeated", text, "RFC 3261 19.1.1")
        params[name] = value or None
    return params


def _unescape(text: str) -> str:
    """Replaces each escape by its character, unless that is a reserved one (RFC 3261 19.1.4)."""

    def plain(escape: re.Match[str]) -> str:
        character = chr(int(escape[0][1:], 16))
        return escape[0].upper() if character in ";/?:@&=+$,%" or not character.isascii() else character

    return _ESCAPE.sub(plain, text) if "%" in text else text
