"""The configuration and group servers: XCAP retrieval (RFC 4825) and xcap-diff bodies (RFC 5874)."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from lxml.builder import ElementMaker

from harness.security.xml import Element, XmlError, parse_xml, serialise
from harness.ss.http.deliveries import Deliveries
from harness.ss.http.documents import GROUP, KINDS, DocumentKind, ServedDocuments, etag
from harness.ss.http.key_server import KeyServer
from harness.ss.http.messages import HttpRefusal, HttpRequest, HttpResponse
from harness.ss.http.site import Site
from harness.ss.http.tokens import Tokens
from harness.ss.observer import Stage

_GROUP_KEYS = "org.3gpp.mcptt-gktp"
_KINDS = {kind.auid: kind for kind in KINDS}
# Clients differ in the rest of the path, so the AUID alone picks the document.
_AUID = re.compile("|".join(map(re.escape, [*_KINDS, _GROUP_KEYS])), re.IGNORECASE | re.ASCII)
_XCAP_DIFF = "urn:ietf:params:xml:ns:xcap-diff"
_GKTP = "urn:3gpp:ns:mcpttGKTP:1.0"
_GMOP = "{urn:3gpp:ns:mcpttGMOP:1.0}"
_diff = ElementMaker(namespace=_XCAP_DIFF, nsmap={None: _XCAP_DIFF})
_gktp = ElementMaker(namespace=_GKTP, nsmap={None: _GKTP})


class DocumentServer:
    def __init__(
        self,
        site: Site,
        documents: ServedDocuments,
        tokens: Tokens,
        key_server: KeyServer,
        deliveries: Deliveries,
    ) -> None:
        self._site, self._documents, self._tokens, self._key_server = site, documents, tokens, key_server
        self._deliveries = deliveries

    def handle(self, request: HttpRequest) -> HttpResponse:
        auid = _AUID.search(request.path)
        if not auid or not (kind := _KINDS.get(auid[0].lower())):
            self._site.note(f"The UE asked for {request.path:.200}, which the SS does not have")
            with self._site.attempt("group key" if auid else None):
                reason = (
                    "a group key comes only in the NOTIFY of a subscription" if auid else "no such document"
                )
                raise HttpRefusal(404, reason, final=False)
        if kind.stage and request.method != "HEAD":
            self._deliveries.asked(kind.stage)
        with self._site.attempt(kind.stage):
            request.allow("GET", "HEAD", *(["POST"] if kind is GROUP else []))
            if kind.service:
                self._tokens.authorise(request, kind.service)
            if "/~~/" in unquote(request.path):
                reason = "the SS serves whole documents, and the path has a node selector"
                raise HttpRefusal(404, reason, final=False)
            document = self._documents.get(kind, self._group(request.path) if kind is GROUP else "")
            body = _without_members(document, request.body) if request.method == "POST" else document
        version = etag(document)
        known = {
            tag.strip().removeprefix("W/").strip('"')
            for tag in request.headers.get("if-none-match", "").split(",")
        }
        unchanged = request.method != "POST" and bool(known & {"*", version})
        # Neither a HEAD nor "If-None-Match: *" shows that the UE has the document.
        if kind.stage and (version in known if unchanged else request.method != "HEAD"):
            self._site.observer.reached(kind.stage, "the UE showed the current ETag" if unchanged else "")
            self._deliveries.delivered(kind.stage, version)
        headers = {"ETag": f'"{version}"'}
        return (
            HttpResponse(304, headers=headers)
            if unchanged
            else HttpResponse(200, body, kind.media_type, headers)
        )

    def versions(self, stage: Stage) -> list[str]:
        """Returns the current ETag of each document that satisfies the stage."""
        return [
            etag(self._documents.get(kind, group))
            for kind in KINDS
            if kind.stage == stage
            for group in (self._documents.groups if kind is GROUP else [""])
        ]

    def diff(self, selectors: Sequence[str]) -> bytes:
        """Builds a NOTIFY's body. A selector for what does not exist is left out (RFC 5875 4.7)."""
        of_groups = any(name in one.lower() for one in selectors for name in (GROUP.auid, _GROUP_KEYS))
        root = _diff("xcap-diff", {"xcap-root": self._documents.xcap_root("GMS" if of_groups else "CMS")})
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
            except HttpRefusal as refusal:
                self._site.refused("group document" if kind else "group key", refusal)
        if keyed:
            self._site.observer.reached("group key")
        return serialise(root)

    def _changes(self, kind: DocumentKind, selector: str) -> Iterator[Element]:
        folder = selector.endswith("/") or "/" not in selector
        groups = [""] if kind is not GROUP else self._documents.groups if folder else [self._group(selector)]
        for group in groups:
            path = selector
            if folder:
                usual = f"{kind.auid}/{kind.path.format(user=self._site.pixit.user_a, group=group)}"
                inside = kind is not GROUP and selector.count("/") >= usual.count("/")
                path = selector + usual.rpartition("/")[2] if inside else usual
            version = etag(self._documents.get(kind, group))
            if kind.stage:
                self._deliveries.announced(kind.stage, version)
            yield _diff.document({"sel": path, "new-etag": version})

    def _group_key(self, group: str, selector: str) -> Element:
        gmk_id, message = self._key_server.group_key(group)
        payload = _gktp.GKTP(message.hex().upper(), id=gmk_id.hex())
        return _diff.element(_gktp.GKTPs(_gktp("GMK-GKTPs", payload)), sel=selector)

    def _group(self, path: str) -> str:
        """Returns the group that a path names, with or without its scheme and escapes."""
        segments = {unquote(segment).lower().removesuffix(".xml") for segment in path.split("/")}
        for group in self._documents.groups:
            if segments & {group.lower(), group.lower().partition(":")[2]}:
                return group
        reason = f"{path!r:.200} names none of the groups {', '.join(self._documents.groups)}"
        raise HttpRefusal(404, reason, setting="px_MCPTT_Group_A_ID", final=False)


def _without_members(document: bytes, operation: bytes) -> bytes:
    """Serves the POST that fetches a group document less its member list (TS 24.481 6.3.16)."""
    try:
        asked = parse_xml(operation).find(f"{_GMOP}request/{_GMOP}get-excluding-memberlist")
    except XmlError as error:
        raise HttpRefusal(400, f"group management request: {error}") from None
    if asked is None:
        raise HttpRefusal(400, "of the group management requests, only get-excluding-memberlist is served")
    try:
        group = parse_xml(document)
    except XmlError:
        return document  # A lab may serve a broken one on purpose.
    for service in group.iterfind("{*}list-service"):
        for members in service.findall("{*}list"):
            service.remove(members)
    return serialise(group)
