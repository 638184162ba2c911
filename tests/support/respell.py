"""Other legal spellings of a well-formed SIP message. It shares no code with the parser under test."""

import base64
import binascii
import gzip
import random
import re
import zlib

from hypothesis import strategies as st

KINDS = (
    *("name case", "compact names", "white space", "folding", "order", "lists", "leading zeros"),
    *("parameter case", "uris", "addresses", "unknown headers"),
    *("part order", "nesting", "boundary", "part headers", "transfer encoding", "compression"),
)

_COMPACT = {
    "via": "v", "from": "f", "to": "t", "call-id": "i", "contact": "m", "content-length": "l",
    "content-type": "c", "content-encoding": "e", "supported": "k", "subject": "s", "event": "o",
    "allow-events": "u", "accept-contact": "a", "reject-contact": "j", "request-disposition": "d",
    "session-expires": "x",
}  # fmt: skip
_LONG = {short: name for name, short in _COMPACT.items()}
_ADDRESSES = {"from", "to", "contact", "route", "record-route", "p-preferred-identity"}
_LISTS = {"via", "accept", "accept-contact", "allow", "supported", "require"} | _ADDRESSES - {"from", "to"}
_STRUCTURED = _ADDRESSES | _LISTS | {"content-type", "event", "cseq"}
_NUMBERS = {"content-length", "cseq", "expires", "max-forwards"}
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_PIECE = re.compile(rf'{_QUOTED}|<[^>]*>|[;,=/]|[ \t]+|[^;,=/ \t"<]+')
_ELEMENT = re.compile(rf'(?:{_QUOTED}|<[^>]*>|[^,"<])+')
_ADDRESS = re.compile(rf'(?:(?:{_QUOTED}|[^"<;]*)\s*<([^>]*)>|([^;\s]+))(.*)')
_SIP_URI = re.compile(r"(sips?):(?:([^@]*)@)?([^;?]*)(.*)", re.IGNORECASE)
_DISPLAY_NAMES = ("", "Anna ", "Anna B.", '"A; <b>, \\"c\\" \\\\" ', '"Zoë"', '"" ')
_UNKNOWN = (
    ("X-Odd", ';;,,"<'),
    ("X-Empty", ""),
    ("Server", "a/1 (comment (nested), ü)"),
    ("Content-Length-Hint", "7"),
    ("L2", "5"),
)


def respellings(raw):
    """A strategy of messages that mean what `raw` means. It shrinks to the kinds of change that matter."""
    kinds = st.sets(st.sampled_from(KINDS)) | st.just(set(KINDS))
    return st.builds(respell, st.just(raw), kinds, st.integers(0, 2**32))


def respell(raw, kinds=KINDS, seed=0):
    return _Speller(kinds, seed).message(raw)


def _read(head):
    lines = re.sub(r"\r\n[ \t]+", " ", head).split("\r\n")
    pairs = [line.split(":", 1) for line in lines if line]
    return [(_LONG.get(name.strip().lower(), name.strip()), value.strip()) for name, value in pairs]


def _take(headers, wanted):
    """Removes a header and gives its value."""
    values = [value for name, value in headers if name.lower() == wanted]
    headers[:] = [(name, value) for name, value in headers if name.lower() != wanted]
    return values[0] if values else None


def _parts(content_type, body):
    boundary = re.search(r'boundary\s*=\s*(?:"([^"]+)"|([^;\s]+))', content_type, re.IGNORECASE)
    parts = []
    for text in (b"\r\n" + body).split(b"\r\n--" + (boundary[1] or boundary[2]).encode())[1:-1]:
        head, _, content = text.lstrip(b" \t").partition(b"\r\n\r\n")
        parts.append((_read(head.decode()), content))
    return parts


class _Speller:
    def __init__(self, kinds, seed):
        self.kinds = kinds
        self.random = random.Random(seed)

    def does(self, kind):
        return kind in self.kinds and self.random.random() < 0.5

    def any_case(self, text):
        return self.random.choice((str.lower, str.upper, str.title, str.swapcase))(text)

    def space(self, otherwise=""):
        if self.does("folding"):
            return self.random.choice(("\r\n ", "\r\n\t", " \r\n  "))
        return self.random.choice((" ", "\t", "  \t")) if self.does("white space") else otherwise

    def message(self, raw):
        head, _, body = raw.partition(b"\r\n\r\n")
        start, _, rest = head.decode().partition("\r\n")
        headers = _read(rest)
        if body:
            body = self.body(headers, body)
        _take(headers, "content-length")
        headers.append(("Content-Length", str(len(body))))
        if not start.startswith("SIP/"):
            method, uri, version = start.split(" ")
            start = f"{method} {self.uri(uri)} {version}"
        lines = [self.line(name, value) for name, value in self.arrange(headers)]
        return "\r\n".join([start, *lines, "", ""]).encode() + body

    def arrange(self, headers):
        """Lines of one name keep their order (RFC 3261 7.3.1)."""
        groups = {}
        for name, value in headers:
            groups.setdefault(name.lower(), []).append((name, value))
        for key, group in groups.items():
            if key in _LISTS and all(value for _, value in group) and self.does("lists"):
                elements = [element.strip() for _, value in group for element in _ELEMENT.findall(value)]
                values = self.random.choice((elements, [",".join(elements)]))
                groups[key] = [(group[0][0], value) for value in values]
        groups.update({name: [(name, value)] for name, value in _UNKNOWN if self.does("unknown headers")})
        turns = [key for key, group in groups.items() for _ in group]
        if "order" in self.kinds:
            self.random.shuffle(turns)
        return [groups[key].pop(0) for key in turns]

    def line(self, name, value):
        key = name.lower()
        if key in _ADDRESSES and value != "*":
            value = ",".join(self.address(key, element.strip()) for element in _ELEMENT.findall(value))
        if key in _NUMBERS and self.does("leading zeros"):
            value = "0" * self.random.randint(1, 25) + value
        if key in _STRUCTURED or (key == "authorization" and value.startswith("Digest")):
            value = self.structured(key, value)
        if self.does("compact names"):
            name = _COMPACT.get(key, name)
        if self.does("name case"):
            name = self.any_case(name)
        before, after = self.random.choice(((" ", ""), ("\t ", " "), ("", "")))
        colon = f"{before}:{self.space(after)}" if self.does("white space") else f":{self.space(' ')}"
        return name + colon + value

    def structured(self, key, value):
        pieces = _PIECE.findall(value)
        slashed = key in ("via", "content-type", "accept")
        spelt, previous, in_uri = [], ",", False
        for index, piece in enumerate(pieces):
            in_uri = (
                key in _ADDRESSES and piece not in ";," and (in_uri or (previous == "," and ":" in piece))
            )
            if piece.isspace():
                beside = pieces[index - 1] in ";,=/" or pieces[index + 1] in ";,=/"
                spelt.append("" if beside else self.space(piece))
                continue
            if piece in ";," or (piece == "=" and not in_uri) or (piece == "/" and slashed):
                spelt.append(self.space() + piece + self.space())
            elif (previous == ";" or (slashed and previous in ",/")) and self.does("parameter case"):
                spelt.append(self.any_case(piece))
            else:
                spelt.append(piece)
            previous = piece
        return "".join(spelt)

    def address(self, key, text):
        bracketed, bare, params = _ADDRESS.fullmatch(text).groups()
        uri = bracketed or bare
        if not self.does("addresses"):
            return text.replace(uri, self.uri(uri), 1)
        if "route" not in key and not re.search("[;,?]", uri) and self.does("addresses"):
            return self.uri(uri) + params
        return f"{self.random.choice(_DISPLAY_NAMES)}<{self.uri(uri)}>{params}"

    def uri(self, uri):
        if not (match := _SIP_URI.fullmatch(uri)) or not self.does("uris"):
            return uri
        scheme, user, host, rest = match.groups()
        if user and user[0].isascii() and user[0].isalnum():
            user = f"%{ord(user[0]):02x}{user[1:]}"
        return f"{self.any_case(scheme)}:{user + '@' if user else ''}{self.any_case(host)}{rest}"

    def body(self, headers, body):
        """Changes `headers` to suit."""
        if any(name.lower() in ("content-encoding", "content-transfer-encoding") for name, _ in headers):
            return body
        content_type = _take(headers, "content-type")
        if content_type.lower().startswith("multipart"):
            content_type, body = self.multipart(_parts(content_type, body))
        elif self.does("nesting"):
            content_id = _take(headers, "content-id")
            own = [("Content-Type", content_type), *([("Content-ID", content_id)] if content_id else [])]
            content_type, body = self.multipart([(own, body)])
        headers.append(("Content-Type", content_type))
        if self.does("compression"):
            coding = self.random.choice(("gzip", "deflate"))
            headers.append(("Content-Encoding", coding))
            return gzip.compress(body, mtime=0) if coding == "gzip" else zlib.compress(body)
        return body

    def multipart(self, parts, depth=0):
        if self.does("part order"):
            self.random.shuffle(parts)
        if depth < 2 and self.does("nesting"):
            inner_type, inner = self.multipart(parts[-1:], depth + 1)
            parts = [*parts[:-1], ([("Content-Type", inner_type)], inner)]
        boundary = parameter = f"{self.random.getrandbits(64):016x}"
        preamble = padding = epilogue = b""
        if self.does("boundary"):
            boundary = f"=_{boundary} (a:b)?"
            parameter = f'"{boundary}"'
            preamble = self.random.choice((b"", b"\r\n", b"A preamble\r\n"))
            padding = self.random.choice((b"", b" \t"))
            epilogue = self.random.choice((b"\r\n", b"\r\nAn epilogue\r\n"))
        delimiter = b"--" + boundary.encode()
        body = b"".join(delimiter + padding + b"\r\n" + self.part(*part) + b"\r\n" for part in parts)
        return (
            f"multipart/mixed;boundary={parameter}",
            preamble + body + delimiter + b"--" + padding + epilogue,
        )

    def part(self, headers, body):
        plain = not any("encoding" in name.lower() or "multipart" in value.lower() for name, value in headers)
        if plain and self.does("transfer encoding"):
            encoding, body = self.random.choice(
                (
                    ("binary", body),
                    ("BASE64", base64.encodebytes(body).replace(b"\n", b"\r\n")),
                    ("quoted-printable", re.sub(rb"=\r?\n", b"=\r\n", binascii.b2a_qp(body, istext=False))),
                )
            )
            headers = [*headers, ("Content-Transfer-Encoding", encoding)]
        lines = []
        for name, value in headers:
            if name.lower() == "content-type" and self.does("part headers"):
                media_type, semicolon, params = value.partition(";")
                value = f"{self.any_case(media_type)}{self.space()}(a (nested) comment){semicolon}{params}"
            lines.append(
                f"{self.any_case(name) if self.does('part headers') else name}:{self.space(' ')}{value}"
            )
        if self.does("part headers"):
            lines.insert(0, "Content-Disposition: render;handling=required")
        return "".join(f"{line}\r\n" for line in [*lines, ""]).encode() + body
