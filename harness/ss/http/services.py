"""The SS's HTTP servers as one object, with what the SIP side needs of them."""

import ssl
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

from harness.security.kms_messages import KMS_PATH
from harness.security.mikey import MikeyError
from harness.security.pki import KeyStore
from harness.security.protection import Protection
from harness.settings.bundle import Settings
from harness.settings.device import Device
from harness.settings.home import home
from harness.settings.pixit import Pixit
from harness.settings.provisioning import Provisioning
from harness.settings.scenarios import Scenario
from harness.settings.station import SsAddresses
from harness.ss.http.deliveries import Deliveries
from harness.ss.http.documents import INITIAL, ServedDocuments
from harness.ss.http.home_network import HomeNetwork, home_network, network_of_imsi
from harness.ss.http.key_server import KeyServer
from harness.ss.http.listener import Listener
from harness.ss.http.messages import HttpRequest, HttpResponse
from harness.ss.http.server_tls import ServerTls, server_tls
from harness.ss.http.site import Site
from harness.ss.http.tokens import Service, TokenError, Tokens
from harness.ss.http.xcap import DocumentServer
from harness.ss.observer import Observer, Stage

if TYPE_CHECKING:
    from harness.ss.http.identity import IdentityServer

__all__ = ["HttpServices", "MikeyError", "TokenError"]


class HttpServices:
    """The identity, key and document servers, on their own port and behind the proxy."""

    def __init__(
        self,
        addresses: SsAddresses,
        device: Device,
        pixit: Pixit,
        scenario: Scenario,
        documents: Mapping[str, bytes],
        observer: Observer,
        network: HomeNetwork | None = None,
    ) -> None:
        """Makes the servers. `documents` holds a lab's substitutes, by their key in the device file."""
        self._site = site = Site(
            addresses.host,
            addresses.https_port,
            addresses.proxy_port,
            device,
            pixit,
            observer,
            addresses.names,
        )
        self._addresses, self._keys = addresses, KeyStore()
        self._deliveries = deliveries = Deliveries(home() / "deliveries", site.note)
        self._tokens = Tokens(site, self._keys, deliveries.token_shown)
        self._documents = ServedDocuments(
            site, scenario, network or network_of_imsi(device.usim.imsi), documents
        )
        self._key_server = KeyServer(site, self._keys, self._tokens, deliveries)
        self._document_server = DocumentServer(
            site, self._documents, self._tokens, self._key_server, deliveries
        )
        self._direct = Listener(site, self._route, proxy=False)
        self._proxy = Listener(site, self._route, proxy=True)

    @classmethod
    def of(cls, settings: Settings, observer: Observer) -> Self:
        given = settings.station.ss, settings.device, settings.pixit, settings.scenario, settings.documents
        return cls(*given, observer, home_network(settings))

    @property
    def tls_context(self) -> ssl.SSLContext:
        return self._tls.context

    async def start(self) -> None:
        """Opens both ports. Raises `OSError` if one is taken, or if a key or certificate cannot be used."""
        site, context = self._site, self.tls_context
        self._keys.load()
        self._deliveries.prune()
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
        """Starts a new case. Tokens and keys that a UE has kept stay valid."""
        self._deliveries.reset()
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
            ca_certificate=self._tls.ca_certificate,
            initial_configuration=self._documents.get(INITIAL),
            transport_key=self._keys.transport_key.secret,
            transport_key_id=self._keys.transport_key.id,
        )

    def verify_token(self, token: str, service: Service) -> None:
        """Raises `TokenError` unless the access token is good for the service."""
        self._tokens.verify(token, service)

    def client_id_shown(self, client_id: str) -> None:
        self._deliveries.client_id_shown(client_id)

    def accept_remembered(self, stages: Iterable[Stage]) -> None:
        """Counts each stage as reached whose document or key this client was given before, and is current."""
        for stage in stages:
            current = self._document_server.versions(stage) or self._key_server.versions(
                stage, self._documents.groups
            )
            for version in self._deliveries.held(stage, current):
                self._deliveries.delivered(stage, version)
                self._site.observer.reached(stage, "the UE was given it earlier, and it has not changed")

    def open_csk(self, message: bytes) -> Protection:
        """Opens an I_MESSAGE, raw or in base64. Raises MikeyError."""
        return self._key_server.open_csk(message)

    def xcap_diff(self, selectors: Sequence[str]) -> bytes:
        """Returns the NOTIFY body for the entries of a resource list."""
        return self._document_server.diff(selectors)

    def note_forms(self, forms: Sequence[str]) -> None:
        """Notes each of the vendor forms that `Protection` reports, the first time that it comes."""
        self._site.note_forms(*forms)

    @cached_property
    def _tls(self) -> ServerTls:
        return server_tls(self._addresses, self._site.device.security.tls_ciphers)

    @cached_property
    def _identity(self) -> "IdentityServer":
        from harness.ss.http.identity import IdentityServer

        return IdentityServer(self._site, self._tokens)

    def _route(self, path: str) -> tuple[str, Callable[[HttpRequest], HttpResponse]]:
        if path.startswith(("/idms/", "/.well-known/", "/userauth")):
            return "identity", self._identity.handle
        if KMS_PATH in path:
            return "key", self._key_server.handle
        return "document", self._document_server.handle
