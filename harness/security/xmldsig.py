"""XML Signature with HMAC-SHA-256 and SHA-256 digests (TS 33.180 9.3.5)."""

import hashlib
import hmac
from dataclasses import dataclass

from lxml import etree

from harness.security.octets import from_base64, to_base64
from harness.security.xml import XENC, Element, parse_xml
from harness.security.xmlenc import DSIG, NamedKey, ds, key_name

SIGNATURE = f"{{{DSIG}}}Signature"

_NS = {"ds": DSIG}
_HMAC = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
_SHA256 = XENC + "sha256"
_ALGORITHMS = {
    "inclusive": "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "exclusive": "http://www.w3.org/2001/10/xml-exc-c14n#",
    "inclusive 1.1": "http://www.w3.org/2006/12/xml-c14n11",
}


class IntegrityError(ValueError):
    """A signature is missing or wrong. The text names the cause."""


@dataclass(frozen=True)
class CanonicalForm:
    name: str = "inclusive"
    prefixes: tuple[str, ...] = ()

    def of(self, element: Element) -> bytes:
        # On an element inside a document, lxml's canonical form gains a false xmlns="".
        alone = parse_xml(etree.tostring(element, with_tail=False))
        exclusive = self.name == "exclusive"
        try:
            return etree.tostring(
                alone, method="c14n", exclusive=exclusive, inclusive_ns_prefixes=self.prefixes
            )
        except etree.C14NError:
            raise IntegrityError(
                "signed XML has no canonical form: a namespace name is not an absolute URI"
            ) from None


@dataclass(frozen=True)
class Reference:
    uri: str
    digest: bytes
    #: The canonical form that its transforms name, if any.
    form: CanonicalForm | None

    def matches(self, octets: bytes) -> bool:
        return hmac.compare_digest(self.digest, hashlib.sha256(octets).digest())


def append_signature(parent: Element, uri: str, octets: bytes, key: NamedKey, form: str, name: str) -> None:
    digest = ds.DigestValue(to_base64(hashlib.sha256(octets).digest()))
    signed_info = ds.SignedInfo(
        ds.CanonicalizationMethod(Algorithm=_ALGORITHMS[form]),
        ds.SignatureMethod(Algorithm=_HMAC),
        ds.Reference(ds.DigestMethod(Algorithm=_SHA256), digest, URI=uri),
    )
    value = ds.SignatureValue()
    parent.append(ds.Signature(signed_info, value, key.key_info(), Id=name))
    value.text = to_base64(hmac.digest(key.secret, CanonicalForm(form).of(signed_info), "sha256"))


def check_signature(signature: Element, key: NamedKey) -> tuple[list[Reference], CanonicalForm]:
    """Returns what the signature vouches for. The caller compares each reference with its target."""
    if mismatch := key.mismatch(key_name(signature)):
        raise IntegrityError(f"the signature has the {mismatch}")
    signed_info = _child(signature, "SignedInfo")
    _require(signed_info, "SignatureMethod", _HMAC)
    method = _child(signed_info, "CanonicalizationMethod")
    if (form := _form(method)) is None:
        raise IntegrityError(f"unknown CanonicalizationMethod {method.get('Algorithm')!r:.80}")
    expected = hmac.digest(key.secret, form.of(signed_info), "sha256")
    if not hmac.compare_digest(_octets(signature, "SignatureValue"), expected):
        raise IntegrityError("bad HMAC: the signature was altered, or made with another key")
    return [_reference(element) for element in signed_info.findall("ds:Reference", _NS)], form


def _reference(element: Element) -> Reference:
    _require(element, "DigestMethod", _SHA256)
    forms = filter(None, map(_form, element.findall("ds:Transforms/ds:Transform", _NS)))
    return Reference(element.get("URI", ""), _octets(element, "DigestValue"), next(forms, None))


def _form(method: Element) -> CanonicalForm | None:
    algorithm = method.get("Algorithm", "").removesuffix("WithComments").rstrip("#")
    prefixes = tuple(prefix for child in method for prefix in child.get("PrefixList", "").split())
    return next(
        (CanonicalForm(n, prefixes) for n, uri in _ALGORITHMS.items() if uri.rstrip("#") == algorithm), None
    )


def _child(parent: Element, name: str) -> Element:
    if (child := parent.find(f"ds:{name}", _NS)) is None:
        raise IntegrityError(f"the signature has no {name}")
    return child


def _require(parent: Element, name: str, algorithm: str) -> None:
    if (found := _child(parent, name).get("Algorithm")) != algorithm:
        raise IntegrityError(f"the signature's {name} is {found!r:.80}, expected {algorithm}")


def _octets(parent: Element, name: str) -> bytes:
    text = _child(parent, name).text or ""
    try:
        return from_base64(text)
    except ValueError:
        raise IntegrityError(f"the signature's {name} is not base64") from None
