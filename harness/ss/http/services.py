"""The SS's HTTP servers as one object, with what the SIP side needs of them."""

import ssl
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from harness.security.kms_messages import KMS_PATH
from harness.security.mikey import MikeyError
from harness.security.pki import KeyStore
from harness.security.protection import Protection
from harness.settings.device import Device
from harness.settings.pixit import Pixit
from harness.settings.provisioning import Provisioning
from harness.settings.scenarios import Scenario
from harness.settings.station import SsAddresses
from harness.ss.http.documents import INITIAL, Documents
from harness.ss.http.key_server import KeyServer
from harness.ss.http.listener import Listener
from harness.ss.http.messages import Request, Response
from harness.ss.http.site import Site
from harness.ss.http.tokens import Service, TokenError, Tokens
from harness.ss.http.xcap import DocumentServer
from harness.ss.observer import Observer

if TYPE_CHECKING:
    from harness.ss.http.identity import IdentityServer

__all__ = ["HttpServices", "MikeyError", "TokenError"]


class HttpServices:
    """`documents` holds a lab's substitutes, by their field under `documents:` in the device file."""

    def __init__(
        self,
        addresses: SsAddresses,
        device: Device,
        pixit: Pixit,
        scenario: Scenario,
        documents: Mapping[str, bytes],
        observer: Observer,
    ) -> None:
        self._site = site = Site(
            addresses.host, addresses.https_port, addresses.proxy_port, device, pixit, observer
        )
        self._keys = KeyStore()
        self._tokens = Tokens(site, self._keys)
        self._documents = Documents(site, scenario, documents)
        self._key_server = KeyServer(site, self._keys, self._tokens)
        self._document_server = DocumentServer(site, self._documents, self._tokens, self._key_server)
        self._direct = Listener(site, self._route, proxy=False)
        self._proxy = Listener(site, self._route, proxy=True)

    @cached_property
    def tls_context(self) -> ssl.SSLContext:
        return self._keys.server_context(self._site.host, self._site.device.security.tls_ciphers)

    async def start(self) -> None:
        """Raises OSError if a port is taken, and its subclass KeyStoreError if a key file is damaged."""
        site, context = self._site, self.tls_context
        self._keys.load()
        try:
            site.https_port = await self._direct.start(site.https_port, context)
            site.proxy_port = await self._proxy.start(site.proxy_port, context)
        except OSError:
            await self.close()
            raise

    async def close(self) -> None:
        await self._direct.close()
        await self._proxy.close()

    def reset(self) -> None:
        """Between cases. Tokens and keys that a UE has cached stay valid."""
        self._identity.reset()
        self._direct.drop_connections()
        self._proxy.drop_connections()

    def provisioning(self, sip_port: int, tls_port: int) -> Provisioning:
        if not (self._site.https_port and self._site.proxy_port):
            raise ValueError(
                "a device needs fixed ports: set ss.https_port and ss.proxy_port in the station file"
            )
        return Provisioning(
            self._site.host,
            sip_port,
            tls_port=tls_port,
            ca_certificate=self._keys.ca_certificate,
            initial_configuration=self._documents.get(INITIAL),
            transport_key=self._keys.transport_key.secret,
            transport_key_id=self._keys.transport_key.id,
        )

    def verify_token(self, token: str, service: Service) -> None:
        """Raises TokenError."""
        self._tokens.verify(token, service)

    def open_csk(self, message: bytes) -> Protection:
        """Takes an I_MESSAGE, raw or in base64. Raises MikeyError."""
        return self._key_server.open_csk(message)

    def xcap_diff(self, selectors: Sequence[str]) -> bytes:
        """The NOTIFY body for the entries of a resource list."""
        return self._document_server.diff(selectors)

    def note_forms(self, forms: Sequence[str]) -> None:
        """Journal each of the vendor forms that `Protection` reports, the first time that it comes."""
        self._site.note_forms(*forms)

    @cached_property
    def _identity(self) -> "IdentityServer":
        from harness.ss.http.identity import IdentityServer

        return IdentityServer(self._site, self._tokens)

    def _route(self, path: str) -> tuple[str, Callable[[Request], Response]]:
        if path.startswith(("/idms/", "/.well-known/", "/userauth")):
            return "identity", self._identity.handle
        if KMS_PATH in path:
            return "key", self._key_server.handle
        return "document", self._document_server.handle
