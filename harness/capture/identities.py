"""Learns from a client's own traffic what a run takes from its settings: identities, PSI and protection."""

import base64
import json
from contextlib import suppress

from harness.capture.findings import ClientFindings
from harness.mcptt.checks import Received
from harness.mcptt.client_model import ClientModel
from harness.mcptt.content import ENCRYPTED, Content, Damage, uri_of
from harness.mcptt.header_checks import is_initial
from harness.mcptt.names import INFO, SIGNATURES
from harness.sip.message import Request
from harness.sip.uri import same_uri


class Identities:
    """Fills in the model of one registration, as the messages give things away."""

    def __init__(self, model: ClientModel, findings: ClientFindings) -> None:
        self._model, self._findings = model, findings
        self._first_target = ""
        self._encrypts = self._signs = False

    def from_log_in(self, request: Request, content: Content) -> bool:
        """Takes a REGISTER or a PUBLISH of settings, and tells whether it has an access token."""
        token, client_id = _text_in(content, "mcptt-access-token"), _text_in(content, "mcptt-client-id")
        self.know_user(content.request_uri or _user_in(token))
        self._findings.identify("client_id", client_id)
        if client_id not in ("", ENCRYPTED):
            self._model.client_id = client_id
        if token:
            self._encrypts, self._signs = client_id == ENCRYPTED, _is_signed(request)
        if request.method == "PUBLISH" and content.has(INFO):
            self._know_psi(request.uri)
        return bool(token)

    def from_procedure(self, seen: Received) -> None:
        """Takes a request that the network has accepted."""
        if seen.content.entity == seen.content.request_uri:
            self.from_presence(seen.content)
        if is_initial(seen) and not self._model.psi:
            # Without a log-in, one request alone may be the one that has it wrong.
            if self._first_target and same_uri(self._first_target, seen.request.uri):
                self._know_psi(seen.request.uri)
            self._first_target = seen.request.uri

    def from_presence(self, content: Content) -> None:
        """Takes a PIDF. The user who has this client is the client's own."""
        client_id = self._model.client_id
        if (
            client_id
            and not self._model.user
            and any(same_uri(uri_of(one, "id"), client_id) for one in content.tuples())
        ):
            self.know_user(content.entity)

    def know_user(self, user: str | None) -> None:
        if user and not self._model.user:
            self._findings.identify("mcptt_id", user)
            self._model.user = "" if user == ENCRYPTED else self._model.canonical(user)

    def expect_protection(self, seen: Received) -> None:
        """Holds a request to the protection of the log-in, as far as its absence shows without a key."""
        content = seen.content
        if self._encrypts and content.request_uri not in (None, ENCRYPTED):
            seen.confidentiality, content.clear = True, frozenset({"mcptt-request-uri"})
        if self._signs and content.documents and not _is_signed(seen.request):
            seen.integrity, content.damage = True, Damage("signature", f"no signature body ({SIGNATURES})")

    def _know_psi(self, psi: str) -> None:
        self._model.psi = psi
        self._findings.identify("psi", psi)


def _is_signed(request: Request) -> bool:
    return SIGNATURES.encode() in request.body.lower()


def _text_in(content: Content, name: str) -> str:
    return "".join(str(text) for element in content.info(name)[:1] for text in element.itertext()).strip()


def _user_in(token: str) -> str:
    """Reads the MCPTT ID in an access token that is a JSON Web Token (TS 33.180 B.2.2)."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        user = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["mcptt_id"]
        return user if isinstance(user, str) else ""
    return ""
