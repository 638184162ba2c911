"""Decides who may use the pages: it holds the token, and the host names that the server answers to."""

import hmac
import ipaddress
import os
import re
import socket
from collections.abc import Iterable
from pathlib import Path

from harness.settings.errors import SettingsError
from harness.settings.files import read_text

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d{1,5})?", re.ASCII)


class AccessRules:
    def __init__(self, host: str = "127.0.0.1", token: str | None = None, names: Iterable[str] = ()) -> None:
        """Makes the rules for a server on `host`. Raises `SettingsError` if that address needs a token."""
        self.host = host.lower().strip("[]")
        if not (token or _is_loopback(self.host)):
            raise SettingsError(
                f"--host: '{host}' is not a loopback address, so the console needs a token. "
                "Set MCXBENCH_TOKEN, or give --token-file"
            )
        self._token = (token or "").encode()
        self.needs_token = bool(token)
        #: What a browser keeps. A cookie goes to every port of its host, so it is not the token itself.
        self.cookie = hmac.new(self._token, b"mcxbench console", "sha256").hexdigest()
        self.everywhere = self.host in ("", "0.0.0.0", "::")
        self._names = {socket.gethostname().lower() if self.everywhere else self.host}
        for name in names:
            if not (known := _name_in(name)):
                raise SettingsError(f"--allow-host: '{name}' is not a host name, such as bench-1.lab.example")
            self._names.add(known)

    def answers_to(self, host_header: str) -> bool:
        """Checks a Host header. A foreign page can point its own name at this PC, but not an address."""
        name = _name_in(host_header)
        return name in self._names or _is_loopback(name) or (self.everywhere and bool(_address(name)))

    def is_token(self, text: str) -> bool:
        return hmac.compare_digest(text.strip().encode(errors="replace"), self._token)

    def is_cookie(self, text: str) -> bool:
        return hmac.compare_digest(text.encode(errors="replace"), self.cookie.encode())


def read_token(file: Path | None) -> str | None:
    """Reads the token from the file, or else from MCXBENCH_TOKEN. No message repeats it."""
    text = read_text(file) if file else os.environ.get("MCXBENCH_TOKEN", "")
    if not (file or text):
        return None
    if not re.fullmatch(r"[!-~]{1,1024}", text.strip()):
        raise SettingsError(
            f"{file or 'MCXBENCH_TOKEN'}: a token is 1 to 1024 ASCII letters, digits or signs, with no spaces"
        )
    return text.strip()


def _name_in(host: str) -> str:
    found = _HOST.fullmatch(host.lower())
    return (found["v6"] or found["name"]) if found else ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    return name == "localhost" or bool((address := _address(name)) and address.is_loopback)
