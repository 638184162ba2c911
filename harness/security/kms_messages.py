"""The XML messages between a client and its KMS (TS 33.180 annex D), plain or under a transport key."""

from datetime import UTC, datetime, timedelta

from lxml.builder import ElementMaker

from harness.security import xmldsig, xmlenc
from harness.security.kdf import Purpose
from harness.security.keys import KeySet, KmsCertificate, ntp_now
from harness.security.octets import from_base64, to_base64
from harness.security.xml import Element, XmlError, local_name, parse_xml, serialise, splice
from harness.security.xmldsig import CanonicalForm, IntegrityError
from harness.security.xmlenc import DecryptionError, NamedKey

KMS_PATH = "/keymanagement/identity/v1"

_KMS = "urn:3gpp:ns:mcsecKMSInterface:1.0"
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_kms = ElementMaker(namespace=_KMS, nsmap={None: _KMS, "xsi": _XSI})


class KmsMessages:
    """One user's exchange. With a transport key, what is written is signed and its keys are wrapped."""

    def __init__(
        self, user: str, transport_key: NamedKey | None = None, canonical_form: str = "inclusive"
    ) -> None:
        self._user, self._form = user, canonical_form
        self._wrapping = transport_key and transport_key.derive(Purpose.CONFIDENTIALITY, user)
        self._signing = transport_key and transport_key.derive(Purpose.INTEGRITY, user)

    def request(self, kms_uri: str, url: str) -> bytes:
        return self._document("KmsRequest", "1.1.0", kms_uri, url)

    def init_response(self, certificate: KmsCertificate, url: str) -> bytes:
        root = _kms.KmsCertificate(
            _kms.KmsUri(certificate.kms_uri),
            _kms.UserIdFormat("2"),
            _kms.UserKeyPeriod(str(certificate.key_period)),
            _kms.UserKeyOffset(str(certificate.key_offset)),
            _kms.PubEncKey(certificate.pub_enc_key.hex().upper()),
            _kms.PubAuthKey(certificate.pub_auth_key.hex().upper()),
            _kms.ParameterSet("1"),
            Version="1.1.0",
            Role="Root",
        )
        return self._response(certificate, url, _kms.KmsInit(root, Version="1.0.0"))

    def cache_response(self, certificate: KmsCertificate, url: str) -> bytes:
        """Builds the answer to certcache, which lists no other domain, since the bench has only one."""
        return self._response(certificate, url, _kms.KmsCertCache(Version="1.0.0", CacheNum="0"))

    def key_response(self, certificate: KmsCertificate, keys: KeySet, url: str, user_id_form: str) -> bytes:
        start = certificate.key_offset + keys.period * certificate.key_period
        key_set = _kms.KmsKeySet(
            _kms.KmsUri(certificate.kms_uri),
            _kms.UserUri(keys.uri),
            _kms.UserID(keys.uid.hex() if user_id_form == "hex" else to_base64(keys.uid)),
            _kms.ValidFrom(_date(start)),
            _kms.ValidTo(_date(start + certificate.key_period - 1)),
            _kms.KeyPeriodNo(str(keys.period)),
            _kms.Revoked("false"),
            self._key("UserDecryptKey", keys.rsk),
            self._key("UserSigningKeySSK", keys.ssk),
            self._key("UserPubTokenPVT", keys.pvt),
            Version="1.1.0",
        )
        return self._response(certificate, url, _kms.KmsKeyProv(key_set, Version="1.0.0"))

    def read(self, data: bytes) -> tuple[Element, bool]:
        """Returns the message, and whether it was signed. Raises XmlError or IntegrityError."""
        root = parse_xml(data)
        if not local_name(root).startswith("SignedKms"):
            return root, False
        message = _find(root, local_name(root).removeprefix("Signed"))
        if (signature := root.find(xmldsig.SIGNATURE)) is None:
            raise IntegrityError(f"{local_name(root)} has no signature")
        if self._signing is None:
            raise IntegrityError("the KMS message is signed, and there is no transport key to check it with")
        references, _ = xmldsig.check_signature(signature, self._signing)
        # A reference to the root, or to the whole document, is enveloped: it leaves the signature out.
        splice(root, signature)
        targets = {"": root, f"#{root.get('Id')}": root, f"#{message.get('Id')}": message}
        for reference in references:
            target = targets.get(reference.uri)
            if target is not None and reference.matches((reference.form or CanonicalForm()).of(target)):
                return message, True
        raise IntegrityError(f"digest mismatch: the {local_name(message)} is not the one that was signed")

    def read_certificate(self, data: bytes) -> KmsCertificate:
        root = _find(self.read(data)[0], "KmsCertificate")
        return KmsCertificate(
            _text(root, "KmsUri"),
            int(_text(root, "UserKeyPeriod")),
            int(_text(root, "UserKeyOffset")),
            bytes.fromhex(_text(root, "PubEncKey")),
            bytes.fromhex(_text(root, "PubAuthKey")),
        )

    def read_key_set(self, data: bytes) -> KeySet:
        root = _find(self.read(data)[0], "KmsKeySet")
        uid = _text(root, "UserID")
        return KeySet(
            _text(root, "UserUri"),
            int(_text(root, "KeyPeriodNo")),
            bytes.fromhex(uid) if len(uid) == 64 else from_base64(uid),
            *(
                self._read_key(root, name)
                for name in ("UserDecryptKey", "UserSigningKeySSK", "UserPubTokenPVT")
            ),
        )

    def _response(self, certificate: KmsCertificate, url: str, content: Element) -> bytes:
        return self._document("KmsResponse", "1.0.0", certificate.kms_uri, url, _kms.KmsMessage(content))

    def _document(self, name: str, version: str, kms_uri: str, url: str, *content: Element) -> bytes:
        head = (
            _kms.UserUri(self._user),
            _kms.KmsUri(kms_uri),
            _kms.Time(_date(ntp_now())),
            _kms.ClientReqUrl(url),
        )
        message = _kms(name, *head, *content, Id="xmldoc", Version=version)
        if self._signing is None:
            return serialise(message)
        root = _kms("Signed" + name, message)
        octets = CanonicalForm().of(message)
        xmldsig.append_signature(root, "#xmldoc", octets, self._signing, self._form, "signature1")
        return serialise(root)

    def _key(self, name: str, key: bytes) -> Element:
        if self._wrapping is None:
            return _kms(name, key.hex().upper(), {f"{{{_XSI}}}type": "KeyContentType"})
        return _kms(name, xmlenc.wrap_key(key, self._wrapping), {f"{{{_XSI}}}type": "EncKeyContentType"})

    def _read_key(self, key_set: Element, name: str) -> bytes:
        if (wrapped := _find(key_set, name).find(xmlenc.ENCRYPTED_KEY)) is None:
            return bytes.fromhex(_text(key_set, name))
        if self._wrapping is None:
            raise DecryptionError(f"{name} is wrapped, and there is no transport key to unwrap it with")
        return xmlenc.unwrap_key(wrapped, self._wrapping)


def _date(ntp: int) -> str:
    return f"{datetime(1900, 1, 1, tzinfo=UTC) + timedelta(seconds=ntp):%Y-%m-%dT%H:%M:%SZ}"


def _find(parent: Element, name: str) -> Element:
    if (found := parent.find(f".//{{{_KMS}}}{name}")) is None:
        raise XmlError(f"{local_name(parent)} has no {name} in {_KMS}")
    return found


def _text(parent: Element, name: str) -> str:
    return (_find(parent, name).text or "").strip()
