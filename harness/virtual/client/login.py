"""The way into the service (TS 24.379 7.2), with a preconfigured account or from nothing."""

from __future__ import annotations

from collections.abc import Iterable
from secrets import token_urlsafe

from harness.security.xml import Element
from harness.virtual.client import bodies, names
from harness.virtual.client.display import Field, Form
from harness.virtual.client.documents import InitialConfiguration, read_profile, read_protection
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import SubscriptionTopic
from harness.virtual.client.https import HttpRequest, Https
from harness.virtual.client.keys import Keys, obtain_keys
from harness.virtual.client.message import Part
from harness.virtual.client.session_core import SessionCore
from harness.virtual.client.signin import obtain_tokens
from harness.virtual.client.storage import Storage
from harness.virtual.client.volte import volte_beside

_PROFILE, _SERVICE = "org.3gpp.mcptt.user-profile", "org.3gpp.mcptt.service-config"
_GROUP_KEYS = f"~~/group/list-service/mgktp:GKTPs?xmlns(mgktp={names.NS['gktp']})"


class LoginProcedure:
    def __init__(self, session: SessionCore) -> None:
        self._session = session
        self._account = session.account
        self._https = Https(session.network, session.seams)
        self._storage = session.handset.storage or Storage()
        self._keys: Keys | None = None

    async def run(self) -> None:
        try:
            await (self._preconfigured() if self._account.mcptt_id else self._from_the_network())
        except ClientError:
            # What was kept may be the cause, so the next log-in starts afresh.
            self._storage.tokens = self._storage.keys = None
            raise
        self._session.display.logged_in = True

    async def _preconfigured(self) -> None:
        """Logs in without an identity server: the form is the app's own, and the token is made up."""
        await self._session.ask(Form("Log in", (Field("user"), Field("password", secret=True))))
        self._account.access_token = token_urlsafe(24)
        await self._register()
        await self._register_token()
        await self._publish_settings()

    async def _from_the_network(self) -> None:
        session, account, protection = self._session, self._account, self._session.agent.protection
        initial = InitialConfiguration.read(session.handset.provisioning.initial_configuration)
        account.psi = initial.psi
        tokens = await obtain_tokens(self._https, initial, session.ask, self._storage.tokens)
        self._storage.tokens, account.mcptt_id, account.access_token = tokens, tokens.mcptt_id, tokens.access
        await self._register()
        await session.subscriptions.start(
            SubscriptionTopic(
                "reg", "reg", names.REGINFO, list, lambda _: None, target=account.public_id, expires=600000
            )
        )
        self._keys = await obtain_keys(self._https, initial, account, session.handset, self._storage)
        protection.csk = self._keys.csk
        protection.confidentiality, protection.integrity = initial.confidentiality, initial.integrity
        await self._register_token()
        await self._configure(initial)
        await self._publish_settings()
        await session.react("authorised")
        await self._join_groups(initial, self._keys)

    async def _register(self) -> None:
        async with volte_beside(self._session.network, self._session.handset):
            await self._session.registration.register()

    def _csk(self) -> list[Part]:
        return [Part(names.MIKEY, data=self._keys.upload)] if self._keys else []

    def _authorisation(self) -> list[Part]:
        return [
            bodies.info(token=self._account.access_token, client_id=self._account.client_id),
            *self._csk(),
        ]

    async def _register_token(self) -> None:
        """Sends the token in a REGISTER, if that is this client's way (7.2.1)."""
        if self._session.traits.authorisation == "register":
            await self._session.registration.register("register-token", self._authorisation())

    async def _publish_settings(self) -> None:
        """Publishes the settings with the token (7.2.2), or without if a REGISTER carried it (7.2.3)."""
        account = self._account
        parts = (
            [bodies.info(account.mcptt_id, client_id=account.client_id)]
            if self._session.traits.authorisation == "register"
            else self._authorisation()
        )
        parts.insert(1, bodies.poc_settings(account.client_id, account.profile.index))
        await self._session.publication("poc-settings").publish("publish-settings", names.FOREVER, parts)

    async def _configure(self, initial: InitialConfiguration) -> None:
        """Gets the configuration (TS 24.484 6.3.13.2) from the PSI, since nothing names the CMS's address."""
        user, protection = self._account.mcptt_id, self._session.agent.protection
        paths = (
            f"org.3gpp.mcptt.ue-config/users/{user}/{self._account.client_id}/mcptt-ue-configuration.xml",
            f"{_PROFILE}/users/{user}/",
            f"{_SERVICE}/global/service-config.xml",
        )
        documents = await self._fetch(await self._watch("configuration", "", paths), initial)
        if missing := {_PROFILE, _SERVICE} - documents.keys():
            raise ClientError(f"the configuration server offers no {' and no '.join(sorted(missing))}")
        self._account.profile = read_profile(documents[_PROFILE])
        protection.confidentiality, protection.integrity = read_protection(documents[_SERVICE])

    async def _join_groups(self, initial: InitialConfiguration, keys: Keys) -> None:
        """Gets the document and the key of each group that the user starts in (TS 24.481 6.3.13.2)."""
        profile = self._account.profile
        if not (groups := profile.implicit_affiliations or profile.groups[:1]):
            return
        paths = [f"org.openmobilealliance.groups/global/byGroupID/{group}" for group in groups]
        await self._fetch(await self._watch("group", initial.gms_uri, paths), initial)
        paths = [f"org.3gpp.MCPTT-GKTP/global/byGroupID/{group}/{_GROUP_KEYS}" for group in groups]
        for message in bodies.texts(await self._watch("group-key", initial.gms_uri, paths), ".//gktp:GKTP"):
            keys.open_group_key(message, initial)

    async def _watch(self, name: str, server: str, paths: Iterable[str]) -> Element:
        """Subscribes to documents (RFC 5875), and returns the first xcap-diff."""
        protection = self._session.agent.protection
        first: list[Element] = []

        def parts() -> list[Part]:
            csk = self._csk() if protection.confidentiality or protection.integrity else []
            return [bodies.info(token=self._account.access_token), bodies.resource_list(*paths), *csk]

        def notified(diff: Element) -> None:
            first[:] = first or [diff]

        await self._session.subscriptions.start(
            SubscriptionTopic(name, "xcap-diff", names.XCAP_DIFF, parts, notified, target=server)
        )
        if not first:
            raise ClientError(f"the {name} NOTIFY has no xcap-diff")
        return first[0]

    async def _fetch(self, diff: Element, initial: InitialConfiguration) -> dict[str, Element]:
        """Returns the documents of an xcap-diff by application usage, fetching those that have changed."""
        documents, kept = {}, self._storage.documents
        for entry in diff.iterfind("diff:document", names.NS):
            path = entry.get("sel", "")
            if path not in kept or kept[path][0] != entry.get("new-etag"):
                url = f"{diff.get('xcap-root', '').rstrip('/')}/{path}"
                request = HttpRequest("document", "GET", url, self._account.bearer, proxy=initial.proxy)
                answer = await self._https.fetch(request)
                kept[path] = answer.headers.get("etag", "").strip('"'), answer.body
            documents[path.partition("/")[0]] = bodies.parse(kept[path][1])
        return documents
