"""The key management server (TS 33.180 annex D), and the SS's own use of its keys."""

import hmac
import re
from functools import cached_property, lru_cache
from urllib.parse import unquote

from harness.security import mikey
from harness.security.keys import Kms, ntp_seconds
from harness.security.kms_messages import KMS_PATH, KmsMessages
from harness.security.pki import KeyStore
from harness.security.protection import IntegrityError, Protection
from harness.security.xml import XmlError, local_name
from harness.ss.http.messages import Refusal, Request, Response
from harness.ss.http.site import Site
from harness.ss.http.tokens import Tokens
from harness.ss.observer import Stage

_STAGES: dict[str, Stage | None] = {
    "init": "KMS initialisation",
    "keyprov": "key provisioning",
    "certcache": None,
}
_MAX_URI = 1024


class KeyServer:
    def __init__(self, site: Site, keys: KeyStore, tokens: Tokens) -> None:
        self._site, self._keys, self._tokens = site, keys, tokens
        self._security, self._user = site.device.security, site.pixit.user_a
        self.open_csk = lru_cache(maxsize=16)(self._open_csk)

    @cached_property
    def _kms(self) -> Kms:
        """Its URI is the `kms` of the initial configuration, until a request calls it something else."""
        return Kms(self._site.url, *self._keys.kms_secrets)

    def handle(self, request: Request) -> Response:
        operation, *arguments = request.path.partition(KMS_PATH)[2].strip("/").split("/")
        if operation not in _STAGES:
            raise Refusal(404, f"the KMS has only {', '.join(_STAGES)} under {KMS_PATH}")
        with self._site.attempt(_STAGES[operation]):
            request.allow("POST")
            self._tokens.authorise(request, "key")
            url = self._read(request) or self._site.url + request.path
            transport_key = self._keys.transport_key if self._security.kms_wrapping else None
            messages = KmsMessages(self._user, transport_key, self._security.canonical_form)
            if operation == "keyprov":
                key_set = self._kms.key_set(self._user, self._time_asked(*arguments), self._security.uid)
                body = messages.key_response(self._kms.certificate, key_set, url, self._security.kms_user_id)
            elif operation == "init":
                body = messages.init_response(self._kms.certificate, url)
            else:
                body = messages.cache_response(self._kms.certificate, url)
        return Response(200, body, "application/xml", {"Cache-Control": "no-store"})

    def group_key(self, group: str) -> tuple[bytes, bytes]:
        """The GMK-ID and the I_MESSAGE for user A. A group's GMK is the same in every run."""
        material = hmac.digest(self._keys.group_secret, group.encode(), "sha256")
        gmk, gmk_id = material[:16], (int.from_bytes(material[16:20]) >> 4).to_bytes(4)
        by_uri = self._security.group_key_signer == "gms-uri"
        signer = self._site.gms_uri if by_uri else f"{self._site.xcap_root}/org.3gpp.MCPTT-GKTP/"
        sender = self._kms.key_set(signer, uid_form=self._security.uid)
        return gmk_id, mikey.build_gmk(
            gmk, gmk_id, group, sender, self._user, self._kms.certificate, self._security
        )

    def _open_csk(self, message: bytes) -> Protection:
        opened = mikey.open_message(message, self._kms.certificate, [self._user], self._kms.receiver_key)
        if opened.purpose != mikey.CSK:
            raise mikey.MikeyError(
                f"the key ID {opened.key_id.hex()} lacks the CSK's purpose tag 2 (TS 33.180 G)"
            )
        self._site.note_forms(*opened.forms)
        return Protection(opened.key, opened.key_id, self._user, self._security)

    def _read(self, request: Request) -> str | None:
        """Check the KmsRequest, if there is one, and return the URL that it wants echoed."""
        self._site.note_forms(f"route to the KMS: {'proxy' if request.proxied else 'direct'}")
        if not request.body.strip():
            self._site.note_forms("KMS request: no body")
            return None
        try:
            message, signed = KmsMessages(self._user, self._keys.transport_key).read(request.body)
        except XmlError as error:
            raise Refusal(400, f"KMS request: {error}") from None
        except IntegrityError as error:
            raise Refusal(403, f"KMS request: {error}. Check the UE's transport key") from None
        if local_name(message) != "KmsRequest":
            raise Refusal(400, f"KMS request: the body is {local_name(message):.80}, expected KmsRequest")
        self._site.note_forms(f"KMS request: {'signed' if signed else 'plain'}")
        fields = {local_name(child): (child.text or "").strip() for child in message}
        self._require_user(fields.get("UserUri") or self._user)
        if len(name := fields.get("KmsUri") or self._kms.uri) > _MAX_URI:
            raise Refusal(400, f"KMS request: KmsUri is over the limit of {_MAX_URI} characters")
        if name != self._kms.uri:
            self._site.note_forms(f"name for the KMS: {name!r}")
            self._kms = Kms(name, *self._keys.kms_secrets)
        return fields.get("ClientReqUrl")

    def _time_asked(self, user: str = "", time: str = "", *_: str) -> int | None:
        self._require_user(unquote(user) or self._user)
        if time and not re.fullmatch(r"[0-9A-Fa-f]{16}", time):
            raise Refusal(400, "KMS request: the time in the path must be 16 hex digits")
        return ntp_seconds(bytes.fromhex(time)) if time else None

    def _require_user(self, uri: str) -> None:
        if uri != self._user:
            raise Refusal(403, f"KMS request: it is for {uri!r:.120}, and the token is for {self._user}")
