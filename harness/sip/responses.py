"""Builds a response from its request's headers (RFC 3261 8.2.6, 18.2.1; RFC 3581 4)."""

import re
from collections.abc import Sequence

from harness.sip.flow import Address
from harness.sip.headers import QUOTED, SWS, Via, split_commas
from harness.sip.message import Fields, header_lines, join_lines

REASONS = {
    100: "Trying",
    200: "OK",
    202: "Accepted",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    406: "Not Acceptable",
    408: "Request Timeout",
    412: "Conditional Request Failed",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    416: "Unsupported URI Scheme",
    420: "Bad Extension",
    421: "Extension Required",
    423: "Interval Too Brief",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    486: "Busy Here",
    488: "Not Acceptable Here",
    489: "Bad Event",
    494: "Security Agreement Required",
    500: "Server Internal Error",
    501: "Not Implemented",
    502: "Bad Gateway",
    503: "Service Unavailable",
    505: "Version Not Supported",
    513: "Message Too Large",
    603: "Decline",
}

_SOURCE_PARAM = re.compile(rf"({QUOTED})|;{SWS}(?:rport|received){SWS}(?:=[^;]*+)?(?=;|\Z)", re.IGNORECASE)
_COPIED = (("from", "From"), ("to", "To"), ("call-id", "Call-ID"), ("cseq", "CSeq"))


def build_response(
    fields: Fields,
    via: Via | None,
    source: Address,
    status: int,
    reason: str | None,
    headers: Sequence[tuple[str, str]],
    to_tag: str | None,
) -> bytes:
    """Builds a response. `via` is the topmost, if it could be read; `to_tag` is for a To that has none."""
    top, *lower = fields["via"]
    lines = [f"SIP/2.0 {status} {REASONS.get(status, 'Unknown') if reason is None else reason}"]
    if via and ("rport" in via.params or via.host != source[0]):
        top = _with_source(top, via, source)
    lines += [f"Via: {value}" for value in (top, *lower)]
    for key, name in _COPIED:
        if key in fields:
            tag = f";tag={to_tag}" if to_tag and key == "to" else ""
            lines.append(f"{name}: {fields[key][0]}{tag}")
    return join_lines([*lines, *header_lines(headers), "Content-Length: 0"])


def warning(text: str) -> tuple[str, str]:
    """Returns a header that tells the client's developer why (RFC 3261 20.43)."""
    escaped = re.sub(r'["\\]', r"\\\g<0>", re.sub(r"[^ -~]", "?", text))
    return "Warning", f'399 mcxbench "{escaped}"'


def _with_source(line: str, via: Via, source: Address) -> str:
    top, *lower = split_commas(line)
    if top.endswith(";rport") and "received" not in via.params:
        top = top.removesuffix(";rport")
    else:
        top = _SOURCE_PARAM.sub(lambda match: match[1] or "", top)
    top += f";received={source[0].partition('%')[0]}"
    if "rport" in via.params:
        top += f";rport={source[1]}"
    return ", ".join([top, *lower])
