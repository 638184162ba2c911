import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509

from harness.security import pki
from harness.security.pki import KeyStore, KeyStoreError
from tests.support.outside import program

HOST = "127.0.0.1"


def use(folder):
    store = KeyStore(folder)
    store.load()
    server = store.server_certificate(HOST).read_bytes()
    return (
        store.ca_certificate,
        server,
        store.kms_secrets,
        store.transport_key,
        store.token_key.private_numbers(),
    )


@pytest.fixture
def folder(tmp_path):
    use(KeyStore().folder)
    return shutil.copytree(KeyStore().folder, tmp_path / "keys")


def verify(ca, server, tmp_path, host=HOST):
    (tmp_path / "device.pem").write_bytes(ca)
    line = [program("openssl"), "verify", "-x509_strict", "-purpose", "sslserver", "-verify_ip", host]
    return (
        subprocess.run([*line, "-CAfile", tmp_path / "device.pem", server], capture_output=True).returncode
        == 0
    )


def test_concurrent_first_users_get_the_same_owner_only_keys(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(use, [tmp_path / "keys"] * 4)
    assert others == [first] * 3
    if os.name == "posix":
        assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}


@pytest.mark.parametrize("host", [HOST, "::1"])
def test_openssl_accepts_the_certificate_strictly_and_only_for_its_address(folder, tmp_path, host):
    store = KeyStore(folder)
    assert b"PRIVATE" not in store.ca_certificate
    assert verify(store.ca_certificate, store.server_certificate(host), tmp_path, host)
    assert not verify(store.ca_certificate, store.server_certificate(host), tmp_path, "127.0.0.2")


@pytest.mark.parametrize("life", ["SERVER_LIFE", "CA_LIFE"])
def test_a_certificate_is_renewed_before_its_end_and_devices_still_trust_it(tmp_path, monkeypatch, life):
    with monkeypatch.context() as patch:
        patch.setattr(pki, life, timedelta(days=10))
        (old := KeyStore(tmp_path)).server_certificate(HOST)
    new = KeyStore(tmp_path)
    for pem in new.ca_certificate, new.server_certificate(HOST).read_bytes():
        assert x509.load_pem_x509_certificate(pem).not_valid_after_utc > datetime.now(UTC) + pki.RENEWAL
    assert verify(old.ca_certificate, new.server_certificate(HOST), tmp_path)


def test_a_new_ca_brings_a_new_server_certificate(folder, tmp_path):
    (folder / "ca.pem").unlink()
    store = KeyStore(folder)
    assert verify(store.ca_certificate, store.server_certificate(HOST), tmp_path)


@pytest.mark.parametrize("name", ["ca.pem", f"server-{HOST}.pem", "token-signing.pem", "kms-master.hex"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[:-40], lambda data: data[:100] + b"z" + data[100:], lambda _: b""]
)
def test_a_damaged_file_is_named_and_left_as_it_is(folder, name, damage):
    (folder / name).write_bytes(damaged := damage((folder / name).read_bytes()))
    with pytest.raises(KeyStoreError, match=re.escape(f"{name} is damaged")):
        use(folder)
    assert (folder / name).read_bytes() == damaged


def test_a_folder_that_cannot_be_made_says_what_to_do(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(KeyStoreError, match="MCXBENCH_HOME"):
        use(tmp_path / "file" / "keys")


def test_an_unknown_cipher_names_the_setting(folder):
    with pytest.raises(KeyStoreError, match=r"security\.tls_ciphers"):
        KeyStore(folder).server_context(HOST, "NO-SUCH")
