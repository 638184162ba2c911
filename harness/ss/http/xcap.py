"""The configuration and group servers: XCAP retrieval (RFC 4825) and xcap-diff bodies (RFC 5874)."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from lxml.builder import ElementMaker

from harness.security.xml import Element, serialise
from harness.ss.http.documents import GROUP, KINDS, Documents, Kind, etag
from harness.ss.http.key_server import KeyServer
from harness.ss.http.messages import Refusal, Request, Response
from harness.ss.http.site import Site
from harness.ss.http.tokens import Tokens

_GROUP_KEYS = "org.3gpp.mcptt-gktp"
_KINDS = {kind.auid: kind for kind in KINDS}
# Clients differ in the rest of the path, so the AUID alone picks the document.
_AUID = re.compile("|".join(map(re.escape, [*_KINDS, _GROUP_KEYS])), re.IGNORECASE | re.ASCII)
_XCAP_DIFF = "urn:ietf:params:xml:ns:xcap-diff"
_GKTP = "urn:3gpp:ns:mcpttGKTP:1.0"
_diff = ElementMaker(namespace=_XCAP_DIFF, nsmap={None: _XCAP_DIFF})
_gktp = ElementMaker(namespace=_GKTP, nsmap={None: _GKTP})


class DocumentServer:
    def __init__(self, site: Site, documents: Documents, tokens: Tokens, key_server: KeyServer) -> None:
        self._site, self._documents, self._tokens, self._key_server = site, documents, tokens, key_server

    def handle(self, request: Request) -> Response:
        auid = _AUID.search(request.path)
        if not auid or not (kind := _KINDS.get(auid[0].lower())):
            self._site.note(f"The UE asked for {request.path:.200}, which the SS does not have")
            raise Refusal(404, "no such document")
        with self._site.attempt(kind.stage):
            request.allow("GET", "HEAD")
            if kind.service:
                self._tokens.authorise(request, kind.service)
            if "/~~/" in unquote(request.path):
                raise Refusal(404, "the SS serves whole documents, and the path has a node selector")
            document = self._documents.get(kind, self._group(request.path) if kind is GROUP else "")
        headers = {"ETag": f'"{etag(document)}"'}
        known = {
            tag.strip().removeprefix("W/").strip('"')
            for tag in request.headers.get("if-none-match", "").split(",")
        }
        if known & {"*", etag(document)}:
            return Response(304, headers=headers)
        return Response(200, document, kind.media_type, headers)

    def diff(self, selectors: Sequence[str]) -> bytes:
        """A selector for something that does not exist is left out (RFC 5875 4.7)."""
        root = _diff("xcap-diff", {"xcap-root": f"{self._site.xcap_root}/"})
        keyed: set[str] = set()
        for selector in dict.fromkeys(selector.strip() for selector in selectors):
            if not (auid := _AUID.search(selector)):
                self._site.note(f"The UE subscribed to {selector!r:.200}, which the SS does not have")
                continue
            kind, relative = _KINDS.get(auid[0].lower()), selector[auid.start() :]
            try:
                if kind:
                    root.extend(self._changes(kind, relative))
                elif (group := self._group(relative)) not in keyed:
                    keyed.add(group)
                    root.append(self._group_key(group, relative))
            except Refusal as refusal:
                self._site.observer.refused("group document" if kind else "group key", str(refusal))
        if keyed:
            self._site.observer.reached("group key")
        return serialise(root)

    def _changes(self, kind: Kind, selector: str) -> Iterator[Element]:
        folder = selector.endswith("/") or "/" not in selector
        groups = [""] if kind is not GROUP else self._documents.groups if folder else [self._group(selector)]
        for group in groups:
            path = selector
            if folder:
                usual = f"{kind.auid}/{kind.path.format(user=self._site.pixit.user_a, group=group)}"
                inside = kind is not GROUP and selector.count("/") >= usual.count("/")
                path = selector + usual.rpartition("/")[2] if inside else usual
            yield _diff.document({"sel": path, "new-etag": etag(self._documents.get(kind, group))})

    def _group_key(self, group: str, selector: str) -> Element:
        gmk_id, message = self._key_server.group_key(group)
        payload = _gktp.GKTP(message.hex().upper(), id=gmk_id.hex())
        return _diff.element(_gktp.GKTPs(_gktp("GMK-GKTPs", payload)), sel=selector)

    def _group(self, path: str) -> str:
        """The group that a path names, with or without its scheme and escapes."""
        segments = {unquote(segment).lower().removesuffix(".xml") for segment in path.split("/")}
        for group in self._documents.groups:
            if segments & {group.lower(), group.lower().partition(":")[2]}:
                return group
        raise Refusal(404, f"{path!r:.200} names none of the groups {', '.join(self._documents.groups)}")
