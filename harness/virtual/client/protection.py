"""XML bodies on their way out and in (TS 24.379 6.6.2, 6.6.3)."""

from dataclasses import dataclass

from harness.security import protection as xml_protection
from harness.security.protection import SIGNATURE_TYPE, Body, DecryptionError, IntegrityError, is_protected
from harness.security.xml import XmlError, serialise
from harness.virtual.client import bodies
from harness.virtual.client.errors import RefusedError
from harness.virtual.client.message import Outgoing, Part

_NOT_VERIFIED, _NOT_DECRYPTED = 139, 140


def _body(part: Part) -> Body:
    return Body(part.type, part.data, f"<{part.content_id}>" if part.content_id else None)


@dataclass
class ClientProtection:
    #: None until the client has made its CSK.
    csk: xml_protection.Protection | None = None
    confidentiality: bool = False
    integrity: bool = False

    def apply(self, message: Outgoing) -> None:
        """Encrypts, serialises and signs the parts."""
        for part in message.parts:
            if self.csk and self.confidentiality and part.may_encrypt and part.xml is not None:
                clear = [Body(part.type, serialise(part.xml))]
                part.xml = bodies.parse(
                    self.csk.protect(clear, confidentiality=True, integrity=False)[0].data
                )
            part.freeze()
        if self.csk and self.integrity and message.may_sign:
            signed = self.csk.protect(list(map(_body, message.parts)), confidentiality=False, integrity=True)
            for part, body in zip(message.parts, signed, strict=False):
                part.content_id = (body.content_id or "").strip("<>")
            message.parts += [Part(SIGNATURE_TYPE, data=body.data) for body in signed[len(message.parts) :]]

    def open(self, parts: list[Part]) -> list[Part]:
        """Verifies, decrypts and parses the parts. It refuses what should be protected and is not."""
        try:
            if self.csk and (self.integrity or any(part.type == SIGNATURE_TYPE for part in parts)):
                self.csk.verify(list(map(_body, parts)))
            for part in parts:
                if (body := _body(part)).is_xml:
                    part.xml = bodies.parse(self._decrypt(body))
        except IntegrityError as error:
            raise RefusedError(403, f"integrity protection check failed: {error}", _NOT_VERIFIED) from None
        except DecryptionError as error:
            raise RefusedError(403, f"unable to decrypt XML content: {error}", _NOT_DECRYPTED) from None
        except XmlError as error:
            raise RefusedError(400, str(error)) from None
        return parts

    def _decrypt(self, body: Body) -> bytes:
        if self.csk is None:
            if is_protected(body):
                raise DecryptionError("there is no CSK")
            return body.data
        opened = self.csk.decrypt(body)
        if self.confidentiality and opened.clear:
            raise DecryptionError(f"{', '.join(sorted(opened.clear))} came in clear")
        return opened.data
