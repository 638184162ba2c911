"""Reads what it still can from a message that the parser refuses."""

import re
from dataclasses import dataclass

from harness.sip.errors import SipSyntaxError
from harness.sip.flow import Flow
from harness.sip.headers import TOKEN, long_name
from harness.sip.limits import Limits
from harness.sip.message import Fields
from harness.sip.parser import HEAD_END

_LINE_END = re.compile(r"\r\n|\r|\n")
_FOLD = re.compile(r"\r?\n[ \t]++")
_METHOD = re.compile(rf"({TOKEN})[ \t]++[^ \t]*:")
_CSEQ_METHOD = re.compile(rf"[^ \t]++[ \t]++({TOKEN})")


@dataclass(frozen=True, slots=True)
class Malformed:
    raw: bytes
    flow: Flow
    record: int
    error: SipSyntaxError
    method: str | None  # a guess, from the start line or CSeq
    is_response: bool


class Remains:
    def __init__(self, raw: bytes, limits: Limits) -> None:
        head = raw[: limits.head_octets].lstrip()
        if end := HEAD_END.search(head):
            head = head[: end.start()]
        start_line, *lines = _LINE_END.split(_FOLD.sub(" ", head.decode(errors="replace")))
        self.fields: Fields = {}
        for line in lines:
            name, colon, value = line.partition(":")
            if colon:
                self.fields.setdefault(long_name(name.strip()), []).append(value.strip(" \t"))
        self.is_response = start_line[:4].upper() == "SIP/"
        method = _METHOD.match(start_line) or _CSEQ_METHOD.match(self.fields.get("cseq", [""])[0])
        self.method = method[1] if method else None

    @property
    def answerable(self) -> bool:
        """Whether a response can be sent, which needs no more of the request than its Via."""
        return not self.is_response and self.method != "ACK" and "via" in self.fields
