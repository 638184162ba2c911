"""The key management server (TS 33.180 annex D), and the SS's own use of its keys."""

import hashlib
import hmac
import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import count
from urllib.parse import unquote

from harness.security import mikey
from harness.security.keys import Kms, ntp_now, ntp_seconds
from harness.security.kms_messages import KMS_PATH, KmsMessages
from harness.security.pki import KeyStore
from harness.security.protection import IntegrityError, Protection
from harness.security.xml import XmlError, local_name
from harness.ss.http.deliveries import Deliveries
from harness.ss.http.messages import HttpRefusal, HttpRequest, HttpResponse
from harness.ss.http.site import Site
from harness.ss.http.tokens import Tokens
from harness.ss.observer import Stage

_STAGES: dict[str, Stage | None] = {
    "init": "KMS initialisation",
    "keyprov": "key provisioning",
    "certcache": None,
}
_MAX_URI = 1024
_UNSIGNED = (
    "the UE's KMS request was not signed, and the answer was signed, with wrapped keys. "
    "If the UE cannot read that, set security.kms_wrapping to false"
)


class KeyServer:
    def __init__(self, site: Site, keys: KeyStore, tokens: Tokens, deliveries: Deliveries) -> None:
        self._site, self._keys, self._tokens, self._deliveries = site, keys, tokens, deliveries
        self._security, self._user = site.device.security, site.pixit.user_a
        self._opened = lru_cache(maxsize=16)(self._open)

    @cached_property
    def _kms(self) -> Kms:
        """The KMS. Without `kms_uri` its name is its URL, until the UE calls it something else."""
        return Kms(self._security.kms_uri or self._site.url, *self._keys.kms_secrets)

    def handle(self, request: HttpRequest) -> HttpResponse:
        operation, *arguments = request.path.partition(KMS_PATH)[2].strip("/").split("/")
        with self._site.attempt(stage := _STAGES.get(operation, "KMS initialisation")):
            if operation not in _STAGES:
                reason = f"the KMS has only {', '.join(_STAGES)} under {KMS_PATH}, not {operation!r:.40}"
                raise HttpRefusal(404, reason, final=False)
            request.allow("POST")
            self._tokens.authorise(request, "key")
            url, signed = self._read(request)
            url, period = url or self._site.url + request.path, self._period
            transport_key = self._keys.transport_key if self._security.kms_wrapping else None
            messages = KmsMessages(self._user, transport_key, self._security.canonical_form)
            if operation == "keyprov":
                key_set = self._kms.key_set(self._user, self._time_asked(*arguments), self._security.uid)
                body = messages.key_response(self._kms.certificate, key_set, url, self._security.kms_user_id)
                period = key_set.period
            elif operation == "init":
                body = messages.init_response(self._kms.certificate, url)
            else:
                body = messages.cache_response(self._kms.certificate, url)
        if stage:
            mismatch = _UNSIGNED if transport_key and not signed else ""
            self._site.observer.reached(stage, mismatch)
            self._deliveries.delivered(stage, self._version(stage, period))
            if mismatch:
                self._site.observer.challenged("key provisioning", mismatch)
        return HttpResponse(200, body, "application/xml", {"Cache-Control": "no-store"})

    def versions(self, stage: Stage, groups: Sequence[str]) -> list[str]:
        """Returns a version for each key that would satisfy the stage now."""
        if stage == "group key":
            return [self._group_master_key(group)[1].hex() for group in groups]
        return [self._version(stage, self._period)] if stage in _STAGES.values() else []

    def group_key(self, group: str) -> tuple[bytes, bytes]:
        """Returns the GMK-ID and the I_MESSAGE for user A."""
        gmk, gmk_id = self._group_master_key(group)
        by_uri = self._security.group_key_signer == "gms-uri"
        signer = self._site.gms_uri if by_uri else f"{self._site.xcap_root}/org.3gpp.MCPTT-GKTP/"
        sender = self._kms.key_set(signer, uid_form=self._security.uid)
        self._deliveries.delivered("group key", gmk_id.hex())
        return gmk_id, mikey.build_gmk(
            gmk, gmk_id, group, sender, self._user, self._kms.certificate, self._security
        )

    def open_csk(self, message: bytes) -> Protection:
        """Opens a CSK upload, which only a holder of the KMS's certificate and the user's keys can make."""
        protection, kms, period = self._opened(message)
        self._rename(kms)
        if period == self._period:
            stages: tuple[Stage, ...] = ("KMS initialisation", "key provisioning")
            for stage in stages:
                self._site.observer.reached(stage, "the UE sent its CSK with valid keys that it had kept")
                self._deliveries.delivered(stage, self._version(stage, period))
        return protection

    @property
    def _period(self) -> int:
        return self._kms.certificate.period_at(ntp_now())

    def _version(self, stage: Stage, period: int) -> str:
        of_user = (self._user, period, self._security.uid) if stage == "key provisioning" else ()
        return hashlib.sha256(repr((self._kms.certificate, of_user)).encode()).hexdigest()[:16]

    def _group_master_key(self, group: str) -> tuple[bytes, bytes]:
        """Derives a group's GMK and GMK-ID. It is the first candidate that every SAKKE library can open."""
        uid = self._kms.certificate.uid(self._user, self._period)
        candidates = (
            hmac.digest(self._keys.group_secret, group.encode() + bytes(n), "sha256") for n in count()
        )
        material = next(one for one in candidates if mikey.is_portable(one[:16], uid, self._security))
        return material[:16], (int.from_bytes(material[16:20]) >> 4).to_bytes(4)

    def _named(self, name: str | None) -> Kms:
        """Returns the KMS under the name that the UE has for it, unless the device file fixes the name."""
        if self._security.kms_uri or not name or name == self._kms.uri or len(name) > _MAX_URI:
            return self._kms
        return Kms(name, *self._keys.kms_secrets)

    def _rename(self, kms: Kms) -> None:
        if kms.uri != self._kms.uri:
            self._site.note_forms(f"name for the KMS: {kms.uri!r}")
            self._kms = kms

    def _open(self, message: bytes) -> tuple[Protection, Kms, int]:
        # Keys from an earlier run may carry another name. They verify only if this KMS issued them.
        kms = self._named(mikey.named_kms(message))
        opened = mikey.open_message(message, kms.certificate, [self._user], kms.receiver_key)
        if opened.purpose != mikey.CSK:
            raise mikey.MikeyError(
                f"the key ID {opened.key_id.hex()} lacks the CSK's purpose tag 2 (TS 33.180 G)"
            )
        self._site.note_forms(*opened.forms)
        return Protection(opened.key, opened.key_id, self._user, self._security), kms, opened.period

    def _read(self, request: HttpRequest) -> tuple[str | None, bool]:
        """Checks the KmsRequest, if there is one. Returns the URL to echo, and whether it was signed."""
        self._site.note_forms(f"route to the KMS: {'proxy' if request.proxied else 'direct'}")
        if not request.body.strip():
            self._site.note_forms("KMS request: no body")
            return None, False
        try:
            message, signed = KmsMessages(self._user, self._keys.transport_key).read(request.body)
        except XmlError as error:
            raise HttpRefusal(400, f"KMS request: {error}") from None
        except IntegrityError as error:
            raise HttpRefusal(403, f"KMS request: {error}. Check the UE's transport key") from None
        if local_name(message) != "KmsRequest":
            raise HttpRefusal(400, f"KMS request: the body is {local_name(message):.80}, expected KmsRequest")
        self._site.note_forms(f"KMS request: {'signed' if signed else 'plain'}")
        fields = {local_name(child): (child.text or "").strip() for child in message}
        self._require_user(fields.get("UserUri") or self._user)
        if len(name := fields.get("KmsUri") or self._kms.uri) > _MAX_URI:
            raise HttpRefusal(400, f"KMS request: KmsUri is over the limit of {_MAX_URI} characters")
        self._rename(self._named(name))
        return fields.get("ClientReqUrl"), signed

    def _time_asked(self, user: str = "", time: str = "", *_: str) -> int | None:
        self._require_user(unquote(user) or self._user)
        if time and not re.fullmatch(r"[0-9A-Fa-f]{16}", time):
            raise HttpRefusal(400, "KMS request: the time in the path must be 16 hex digits")
        return ntp_seconds(bytes.fromhex(time)) if time else None

    def _require_user(self, uri: str) -> None:
        if uri != self._user:
            reason = f"KMS request: it is for {uri!r:.120}, and the token is for {self._user}"
            raise HttpRefusal(403, reason, setting="px_MCPTT_ID_User_A")
