"""The bench's CA and long-lived secrets: made on first use, and kept where only their owner can read them."""

import hashlib
import os
import secrets
import ssl
import tempfile
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock, Timeout

from harness.security.xmlenc import NamedKey
from harness.settings.home import home

CA_LIFE = timedelta(days=3650)
SERVER_LIFE = timedelta(days=397)  # Android and iOS refuse a longer one.
RENEWAL = timedelta(days=30)

_BACKDATING = timedelta(days=1)  # For a handset whose clock is behind.
_LOCK_WAIT_S = 60
_PEM = serialization.Encoding.PEM

T = TypeVar("T")
_Pair = tuple[rsa.RSAPrivateKey, x509.Certificate]


class KeyStoreError(OSError):
    """A fault of the bench's key folder or TLS settings. The text says what to do."""


class KeyStore:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or home() / "keys"

    @property
    def ca_certificate(self) -> bytes:
        """In PEM."""
        return self._ca[1].public_bytes(_PEM)

    @cached_property
    def token_key(self) -> rsa.RSAPrivateKey:
        return self._kept("token-signing.pem", _read_key, lambda _: _key_pem(_new_key()))

    @cached_property
    def kms_secrets(self) -> tuple[bytes, bytes]:
        """The master secrets of SAKKE (z) and of ECCSI (KSAK)."""
        octets = self._random("kms-master.hex", 96)
        return octets[:64], octets[64:]

    @cached_property
    def transport_key(self) -> NamedKey:
        octets = self._random("transport-key.hex", 36)
        return NamedKey(octets[:32], octets[32:])

    @cached_property
    def group_secret(self) -> bytes:
        """What the group master keys are derived from."""
        return self._random("group-master.hex", 32)

    def load(self) -> None:
        """Reads or makes every secret now, so that a damaged file shows before a UE is waiting."""
        _ = self.token_key, self.kms_secrets, self.transport_key, self.group_secret

    def server_certificate(self, host: str, names: Sequence[str] = ()) -> Path:
        """Returns the file with the key and the certificate for this address and these host names."""
        suffix = f"-{hashlib.sha256(' '.join(names).encode()).hexdigest()[:8]}" if names else ""
        ca, name = self._ca, f"server-{host.replace(':', '-').replace('%', '-')}{suffix}.pem"

        def make(_: _Pair | None) -> bytes:
            return _certify(_new_key(), host, ca, names)

        self._kept(name, _read_pair, make, lambda pair: _is_fresh(pair) and _is_issued_by(pair, ca))
        return self.folder / name

    def server_context(
        self, host: str, ciphers: str | None = None, names: Sequence[str] = ()
    ) -> ssl.SSLContext:
        path = self.server_certificate(host, names)
        return server_context(path, path, ciphers)

    @cached_property
    def _ca(self) -> _Pair:
        """The CA's key and certificate. A renewal keeps key and name, so a device's copy stays good."""
        return self._kept(
            "ca.pem", _read_pair, lambda old: _certify(old[0] if old else _new_key()), _is_fresh
        )

    def _random(self, name: str, length: int) -> bytes:
        def read(data: bytes) -> bytes:
            if len(octets := bytes.fromhex(data.decode())) != length:
                raise ValueError("wrong length")
            return octets

        return self._kept(name, read, lambda _: secrets.token_hex(length).encode() + b"\n")

    def _kept(
        self,
        name: str,
        read: Callable[[bytes], T],
        make: Callable[[T | None], bytes],
        usable: Callable[[T], bool] = lambda _: True,
    ) -> T:
        path = self.folder / name
        try:
            if (kept := _load(path, read)) is not None and usable(kept):
                return kept
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(self.folder / ".lock", timeout=_LOCK_WAIT_S, mode=0o600):
                if (kept := _load(path, read)) is not None and usable(kept):
                    return kept
                _write(path, data := make(kept))
                return read(data)
        except KeyStoreError:
            raise
        except Timeout:
            raise KeyStoreError(
                f"another mcxbench has held {self.folder} for {_LOCK_WAIT_S} s. End it"
            ) from None
        except OSError as error:
            raise KeyStoreError(
                f"cannot keep {path}: {error.strerror}. Set MCXBENCH_HOME to a folder that you can write to"
            ) from None


def server_context(certificate: Path, key: Path, ciphers: str | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if ciphers:
        try:
            context.set_ciphers(ciphers)
        except ssl.SSLError:
            raise KeyStoreError(
                f"OpenSSL has no cipher for {ciphers!r}. Check security.tls_ciphers in the device file"
            ) from None
    try:
        context.load_cert_chain(certificate, key)
    except ssl.SSLError:
        raise KeyStoreError(
            f"OpenSSL does not accept {certificate}. Its key or its signature may be too weak"
        ) from None
    return context


def _load(path: Path, read: Callable[[bytes], T]) -> T | None:
    try:
        return read(path.read_bytes())
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise KeyStoreError(
            f"{path} is damaged. Restore it; or delete it to get a new one, and provision the devices again"
        ) from None


def _write(path: Path, data: bytes) -> None:
    descriptor, draft = tempfile.mkstemp(dir=path.parent)  # Owner-only from the start.
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _new_key() -> rsa.RSAPrivateKey:
    """Makes an RSA key, since the cipher suites of TS 36.579-1 and the RS256 tokens need it."""
    return rsa.generate_private_key(65537, 2048)


def _key_pem(key: rsa.RSAPrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _read_key(data: bytes) -> rsa.RSAPrivateKey:
    # OpenSSL's own check tests the primes, which takes as long as the rest of a preamble.
    key = serialization.load_pem_private_key(data, None, unsafe_skip_rsa_key_validation=True)
    if not isinstance(key, rsa.RSAPrivateKey):
        raise ValueError("not an RSA key")
    k = key.private_numbers()
    exponents = all(k.public_numbers.e * d % (prime - 1) == 1 for d, prime in ((k.dmp1, k.p), (k.dmq1, k.q)))
    if not exponents or k.p * k.q != k.public_numbers.n or k.iqmp * k.q % k.p != 1:
        raise ValueError("the key's numbers do not fit together")
    return key


def _read_pair(data: bytes) -> _Pair:
    key, certificate = _read_key(data), x509.load_pem_x509_certificate(data)
    if certificate.public_key() != key.public_key():
        raise ValueError("the certificate is for another key")
    return key, certificate


def _is_fresh(pair: _Pair) -> bool:
    return pair[1].not_valid_before_utc <= datetime.now(UTC) < pair[1].not_valid_after_utc - RENEWAL


def _is_issued_by(pair: _Pair, ca: _Pair) -> bool:
    try:
        pair[1].verify_directly_issued_by(ca[1])
    except (ValueError, InvalidSignature):
        return False
    return True


def _certify(
    key: rsa.RSAPrivateKey, host: str | None = None, ca: _Pair | None = None, names: Sequence[str] = ()
) -> bytes:
    """Returns the key and its certificate in PEM: a server's, or without a host the CA's own."""
    key_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    name = host or f"mcxbench test CA {key_id.digest[:4].hex()}"
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    signer, issuer = (ca[0], ca[1].subject) if ca else (key, subject)
    is_ca, start = ca is None, datetime.now(UTC) - _BACKDATING
    usage = x509.KeyUsage(
        digital_signature=True,
        key_encipherment=not is_ca,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        content_commitment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    end = start + (CA_LIFE if is_ca else SERVER_LIFE)
    builder = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), start, end)
        .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(key_id, critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    if host:
        alternatives = [x509.IPAddress(ip_address(host)), *map(x509.DNSName, names)]
        builder = builder.add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
        builder = builder.add_extension(
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False
        )
    return _key_pem(key) + builder.sign(signer, hashes.SHA256()).public_bytes(_PEM)
