"""The client's keys: its identity keys from the KMS, its CSK, and group keys (TS 33.180 5.3, 5.4, 5.7)."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from harness.security import mikey
from harness.security.keys import KeySet, KmsCertificate, ntp_now
from harness.security.kms_messages import KMS_PATH, KmsMessages
from harness.security.protection import Protection
from harness.security.xmlenc import NamedKey
from harness.virtual.client.account import Account
from harness.virtual.client.documents import InitialConfiguration
from harness.virtual.client.errors import ClientError
from harness.virtual.client.handset import Handset
from harness.virtual.client.https import HttpRequest, Https
from harness.virtual.client.storage import Storage


@dataclass(frozen=True)
class Keys:
    certificate: KmsCertificate
    identity: KeySet
    csk: Protection
    #: The I_MESSAGE that carries the CSK to the server.
    upload: bytes

    def open_group_key(self, hex_message: str, initial: InitialConfiguration) -> mikey.Opened:
        signers = initial.gms_uri, f"{initial.gms_root.rstrip('/')}/org.3gpp.MCPTT-GKTP/"
        try:
            return mikey.open_message(bytes.fromhex(hex_message), self.certificate, signers, self.identity)
        except ValueError as error:
            raise ClientError(f"the group key cannot be used: {error}") from None


async def obtain_keys(
    https: Https, initial: InitialConfiguration, account: Account, handset: Handset, storage: Storage
) -> Keys:
    """Makes a new CSK. The identity keys are fetched only if none are kept for this key period."""
    if not storage.keys or storage.keys[1].period != storage.keys[0].period_at(ntp_now()):
        storage.keys = await _fetch_keys(https, initial, account, handset)
    (certificate, identity), forms = storage.keys, handset.forms
    csk, csk_id = mikey.new_key(mikey.CSK)
    upload = mikey.build_csk(csk, csk_id, identity, account.psi, certificate, forms)
    return Keys(certificate, identity, Protection(csk, csk_id, account.mcptt_id, forms), upload)


async def _fetch_keys(
    https: Https, initial: InitialConfiguration, account: Account, handset: Handset
) -> tuple[KmsCertificate, KeySet]:
    given, forms = handset.provisioning, handset.forms
    secured = forms.kms_wrapping and bool(given.transport_key)
    transport_key = NamedKey(given.transport_key, given.transport_key_id) if secured else None
    messages = KmsMessages(account.mcptt_id, transport_key, forms.canonical_form)
    server = urlsplit(initial.kms if "//" in initial.kms else f"https://{initial.kms}")

    async def post(operation: str, kms_uri: str) -> bytes:
        url = f"https://{server.netloc}{KMS_PATH}/{operation}"
        request = HttpRequest(f"kms-{operation}", "POST", url, account.bearer, proxy=initial.proxy)
        if secured:
            request.headers["Content-Type"], request.body = "application/xml", messages.request(kms_uri, url)
        answer = (await https.fetch(request)).body
        if secured and not messages.read(answer)[1]:
            raise ClientError("the KMS did not sign its answer")
        return answer

    try:
        certificate = messages.read_certificate(await post("init", initial.kms))
        identity = messages.read_key_set(await post("keyprov", certificate.kms_uri))
    except ValueError as error:
        raise ClientError(f"the KMS's answer cannot be used: {error}") from None
    if identity.uid != certificate.uid(account.mcptt_id, identity.period):
        raise ClientError(f"the KMS gave keys that are not for {account.mcptt_id}")
    return certificate, identity
