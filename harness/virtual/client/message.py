"""A SIP message with its MIME parts, open to edits until it is sent."""

import email
from collections.abc import Callable
from dataclasses import dataclass, field
from email.message import Message
from uuid import uuid4

from aiosipua import SipMessage, SipRequest, SipResponse, parse_params
from lxml import etree

from harness.security.xml import Element
from harness.virtual.client.account import Account
from harness.virtual.client.errors import RefusedError


@dataclass
class Part:
    type: str
    #: The tree, until `freeze` turns it into `data`.
    xml: Element | None = None
    data: bytes = b""
    content_id: str = field(default_factory=lambda: f"{uuid4().hex}@client.invalid")
    headers: dict[str, str] = field(default_factory=dict)
    encoding: str = "UTF-8"
    declaration: bool = True
    may_encrypt: bool = True
    #: Applied to the serialised text: after encryption, before signing.
    rewrites: list[Callable[[str], str]] = field(default_factory=list)

    def freeze(self) -> None:
        if self.xml is None:
            return
        text = etree.tostring(self.xml, encoding="unicode")
        if self.declaration:
            text = f'<?xml version="1.0" encoding="{self.encoding}"?>\n{text}'
        for rewrite in self.rewrites:
            text = rewrite(text)
        self.xml, self.data = None, text.encode(self.encoding, "xmlcharrefreplace")

    def respell(self, *, prefixed: bool) -> None:
        """Give every namespace a made-up prefix, or none at all. The meaning stays."""
        prefixes: dict[str, str] = {}

        def copy(source: Element, parent: Element | None) -> Element:
            namespace = etree.QName(source).namespace or ""
            nsmap = {prefixes.setdefault(namespace, f"x{len(prefixes)}") if prefixed else None: namespace}
            made = (
                etree.Element(source.tag, dict(source.attrib), nsmap)
                if parent is None
                else etree.SubElement(parent, source.tag, dict(source.attrib), nsmap)
            )
            made.text, made.tail = source.text, source.tail
            for child in source:
                copy(child, made)
            return made

        if self.xml is not None:
            self.xml = copy(self.xml, None)

    def mime_headers(self) -> dict[str, str]:
        content_id = {"Content-ID": f"<{self.content_id}>"} if self.content_id else {}
        return {"Content-Type": self.type} | content_id | self.headers


@dataclass
class Incoming:
    sip: SipRequest
    parts: list[Part] = field(default_factory=list)

    def xml(self, content_type: str) -> Element | None:
        return next((part.xml for part in self.parts if part.type == content_type), None)


@dataclass
class Outgoing:
    intent: str
    sip: SipRequest | SipResponse
    account: Account
    parts: list[Part] = field(default_factory=list)
    #: What a response answers.
    request: Incoming | None = None
    withheld: bool = False
    #: Keeps a response back until a request with this intent has gone.
    held_for: str = ""
    may_sign: bool = True
    always_multipart: bool = False
    quote_boundary: bool = True

    @property
    def labels(self) -> tuple[str, ...]:
        """What a hook's patterns are matched against."""
        return (self.intent, self.sip.method) if isinstance(self.sip, SipRequest) else (self.intent,)

    def elements(self, name: str) -> list[Element]:
        """Finds the elements with this local name, in any part."""
        return [
            found for part in self.parts if part.xml is not None for found in part.xml.iter(f"{{*}}{name}")
        ]

    def __bytes__(self) -> bytes:
        headers: dict[str, str] = {}
        if len(self.parts) == 1 and not self.always_multipart:
            headers, self.sip.body = self.parts[0].mime_headers(), self.parts[0].data
        elif self.parts:
            boundary = uuid4().hex
            quote = '"' if self.quote_boundary else ""
            headers = {"Content-Type": f"multipart/mixed;boundary={quote}{boundary}{quote}"}
            self.sip.body = _multipart(self.parts, boundary)
        for name, value in headers.items():
            if name not in self.sip.headers:
                self.sip.set_header(name, value)
        return bytes(self.sip)


def _multipart(parts: list[Part], boundary: str) -> bytes:
    body = b""
    for part in parts:
        head = "".join(f"{name}: {value}\r\n" for name, value in part.mime_headers().items())
        body += f"--{boundary}\r\n{head}\r\n".encode() + part.data + b"\r\n"
    return body + f"--{boundary}--\r\n".encode()


def split_body(sip: SipMessage) -> list[Part]:
    if not sip.body:
        return []
    head = "".join(f"{name}: {header(sip, name)}\r\n" for name in ("Content-Type", "Content-ID"))
    whole = email.message_from_bytes(f"{head}\r\n".encode() + sip.body)
    if whole.defects:
        raise RefusedError(400, f"broken MIME body: {type(whole.defects[0]).__name__}")
    return [_part(leaf) for leaf in whole.walk() if not leaf.is_multipart()]


def _part(leaf: Message) -> Part:
    data = leaf.get_payload(decode=True)
    assert isinstance(data, bytes)
    return Part(leaf.get_content_type(), data=data, content_id=leaf.get("Content-ID", "").strip(" <>"))


def header(sip: SipMessage, name: str) -> str:
    return sip.get_header(name) or ""


def parameter(value: str, name: str) -> str:
    """Returns a header parameter, such as a tag. Those of a URI in angle brackets do not count."""
    return parse_params(value.rpartition(">")[2].partition(";")[2]).get(name) or ""


def address(value: str) -> str:
    """Returns the URI of an address as text, since aiosipua's typed URIs mangle tel: and urn:."""
    return value.rpartition("<")[2].partition(">")[0] if "<" in value else value.partition(";")[0].strip()


def seconds(value: str, default: int) -> int:
    return int(value) if value.isdecimal() else default
