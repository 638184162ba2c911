"""Reads and checks a server certificate that a lab supplies in place of the bench CA's."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization


class CertificateError(OSError):
    """The lab's certificate or key cannot be used. The text names the setting."""


def check_own_certificate(certificate: Path, key: Path, hosts: Sequence[str]) -> bytes:
    """Returns the last certificate of the chain in PEM, which is the one that a device must trust."""
    try:
        chain = x509.load_pem_x509_certificates(_read("ss.certificate", certificate))
        alternatives = [one.value for one in chain[0].extensions]
    except ValueError:
        raise CertificateError(f"ss.certificate: {certificate} holds no certificate in PEM form") from None
    try:
        private = serialization.load_pem_private_key(_read("ss.private_key", key), None)
    except TypeError:
        raise CertificateError(f"ss.private_key: {key} needs a passphrase. Save it without one") from None
    except (ValueError, UnsupportedAlgorithm):
        raise CertificateError(f"ss.private_key: {key} holds no private key in PEM form") from None
    if private.public_key() != chain[0].public_key():
        raise CertificateError(
            f"ss.private_key: {key} is not the key of the first certificate in {certificate}"
        )
    start, end = chain[0].not_valid_before_utc, chain[0].not_valid_after_utc
    if not start <= datetime.now(UTC) <= end:
        raise CertificateError(f"ss.certificate: {certificate} is valid only from {start:%F} to {end:%F}")
    names = [
        str(name.value).lower()
        for extension in alternatives
        if isinstance(extension, x509.SubjectAlternativeName)
        for name in extension
    ]
    for host in hosts:
        if host not in names and f"*.{host.partition('.')[2]}" not in names:
            raise CertificateError(
                f"ss.certificate: {certificate} is for {', '.join(names) or 'no alternative name'}, "
                f"and not for {host}. Check ss.names"
            )
    return chain[-1].public_bytes(serialization.Encoding.PEM)


def _read(setting: str, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise CertificateError(f"{setting}: {path} cannot be read: {error.strerror}") from None
