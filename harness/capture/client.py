"""Judges the transactions of one client, and keeps a gap in the capture from counting against it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from harness.capture.findings import ClientFindings, Shown
from harness.mcptt import conduct, tables
from harness.mcptt.checks import NO_HISTORY, Finding, Received, Table
from harness.mcptt.client_model import ClientModel, remember
from harness.mcptt.content import ENCRYPTED, Content
from harness.mcptt.header_checks import event_of, is_initial
from harness.mcptt.names import COMMAND, FOREVER, INFO, SELECTION_REQUEST
from harness.mcptt.opening import open_without_key
from harness.mcptt.recognition import table_for
from harness.mcptt.services import names_mcptt
from harness.sip.headers import split_params
from harness.sip.message import Request, Response
from harness.sip.uri import same_uri

# A capture can lack both halves of a transaction with no trace. So these checks count only if the network,
# which has seen everything, refuses the request with this status.
_REFUSALS = {"dialog": 481, "entity-tag": 412}
_AWAITS_NOTIFY = "awaits-notify"
_PROXY_ANSWERS = (408, 480, 500, 503, 504)
_SURE_RETRANSMISSIONS = 3


@dataclass
class Asked:
    """A request of the client that awaits its final response."""

    request: Request
    shown: Shown
    seen: Received | None = None


@dataclass
class Told:
    """A request of the network that awaits the client's final response."""

    #: The copy that came nearest to the client.
    request: Request
    shown: Shown
    is_mcptt: bool
    #: Whether a test case would check the answer. If not, a wrong one is only a warning.
    binding: bool
    times_sent: list[float] = field(default_factory=list)


class _Doubt(NamedTuple):
    """The result of a group selection that seems too early, unless the capture has lost what it awaited."""

    shown: Shown
    procedure: str
    finding: Finding
    #: Whether the PUBLISH had come. If so, only a later NOTIFY shows that the result did not wait for it.
    published: bool


def _text_in(content: Content, name: str) -> str:
    return "".join(str(text) for element in content.info(name)[:1] for text in element.itertext()).strip()


def ends_registration(request: Request) -> bool:
    asked = [
        split_params(contact.rpartition(">")[2])[1].get("expires") for contact in request.values("Contact")
    ]
    return bool(asked) and all(str(request.expires if one is None else one) == "0" for one in asked)


class Client:
    def __init__(self, findings: ClientFindings) -> None:
        self.findings = findings
        self.registration = ""
        self.registered = False
        self.behind_proxy = False
        self.last_heard = 0.0
        self._model = ClientModel()
        #: Whether the capture has every message since the client logged in, as far as can be seen.
        self._whole = False
        self._just_registered = False
        self._forgetful = False
        self._selecting = False
        self._open: list[Asked] = []
        self._first_target = ""
        #: By Call-ID: the subscriptions to MCPTT, each with the Expires that it was granted.
        self._subscriptions: dict[str, int] = {}
        self._notify_numbers: dict[tuple[str, str | None], int] = {}
        self._early_notifies: list[tuple[Request, Content]] = []
        self._doubt: _Doubt | None = None

    def missed(self, frame: int) -> None:
        """Notes that the capture lacks a message to or from this client."""
        self.findings.gaps.add(frame)
        self.forget()

    def forget(self) -> None:
        """Forgets all that a message may have changed which is missing, or which cannot be read."""
        self._model.messages_missed()
        self._whole, self._forgetful = False, True
        self._subscriptions.clear()
        self._settle_doubt(proven=False)

    def finish(self) -> None:
        self._settle_doubt(proven=bool(self._doubt and not self._doubt.published))

    # The client's requests

    def asks(self, request: Request, shown: Shown) -> Asked:
        asked = Asked(request, shown)
        if request.method == "REGISTER" and ends_registration(request):
            self._subscriptions.clear()
        elif request.method == "REGISTER" and request.call_id != self.registration:
            self.finish()
            self.registration, self._model, self._whole = request.call_id, ClientModel(self._model.psi), False
            self._just_registered, self._forgetful, self._selecting = True, False, False
            self._subscriptions.clear()
        elif request.method in ("PUBLISH", "SUBSCRIBE", "MESSAGE"):
            self._model.complete = self._whole and not self._open
            transport = shown.message.transport
            # An exported message says TCP whether or not TLS was around it.
            transport = "tls" if transport == "tcp" and request.via.transport.upper() == "TLS" else transport
            asked.seen = seen = self._model.examine(request, lambda _: open_without_key(request), transport)
            seen.selection = None if self._open else seen.selection
            if seen.role == "procedure":
                self._open.append(asked)
                if request.method == "PUBLISH" and self._doubt:
                    self._settle_doubt(proven=not self._doubt.published)
        return asked

    def is_answered(self, asked: Asked, response: Response | None) -> None:
        """Judges a request once the network's answer is known, or is known not to be in the capture."""
        request, seen, accepted = asked.request, asked.seen, not response or response.status < 300
        self._open = [one for one in self._open if one is not asked]
        if request.method == "REGISTER" and response and accepted:
            self._model.note_call(request)
            self.registered = not ends_registration(request)
            self._learn_identities(open_without_key(request))
        if seen is None:
            return
        self._judge(asked, seen, response)
        if accepted:
            self._learn(seen)
        if response is None:
            if seen.role == "procedure":
                self.missed(asked.shown.message.frame)
            return
        self._model.answered(seen, response)
        if request.method == "SUBSCRIBE" and seen.role == "procedure":
            self._subscriptions.pop(request.call_id, None)
            if accepted and request.expires != 0:
                remember(self._subscriptions, request.call_id, response.expires or FOREVER)
        for notify in self._early_notifies:
            self._model.told(*notify)
        self._early_notifies.clear()

    def _judge(self, asked: Asked, seen: Received, response: Response | None) -> None:
        if not (table := self._table(seen)):
            return
        findings, unchecked = table.assess(seen)
        procedure = table.summary if seen.role == "procedure" else f"{table.method} of the log-in"
        for finding in [finding for finding in findings if finding.result != "pass"]:
            unproven = finding.check in _REFUSALS and _REFUSALS[finding.check] != (
                response and response.status
            )
            # After a gap, a refresh that repeats its p-id cannot be told from a new publication.
            if unproven or (finding.check == "p-id-unique" and self._forgetful):
                unchecked[finding.check] = NO_HISTORY.why
                findings.remove(finding)
            elif finding.check == _AWAITS_NOTIFY and seen.selection:
                self.finish()
                self._doubt = _Doubt(asked.shown, procedure, finding, seen.selection.published)
                findings.remove(finding)
        if seen.role == "procedure" and not self.findings.procedures and not self._whole:
            self.findings.starts_in_mid_session = True
        self.findings.judged(asked.shown, procedure, findings)
        for why in dict.fromkeys(unchecked.values()):
            self.findings.skip(asked.shown, (check for check in unchecked if unchecked[check] == why), why)

    def _table(self, seen: Received) -> Table | None:
        """Chooses the table. A request that no step could await draws only warnings, as in a run."""
        request, granted = seen.request, self._subscriptions.get(seen.request.call_id)
        renewal = request.method == "SUBSCRIBE" and not is_initial(seen)
        if renewal and not (seen.dialog or granted or seen.content.has(INFO) or names_mcptt(request)):
            return None  # The dialog is not known, and may be that of any service.
        table = table_for(seen)
        due = renewal and request.expires != 0 and granted != FOREVER
        return table.in_background() if table and (seen.role != "procedure" or seen.refresh or due) else table

    def _learn(self, seen: Received) -> None:
        request, model = seen.request, self._model
        if seen.role == "log-in" and request.method == "PUBLISH" and request.expires != 0:
            if seen.content.has(INFO):
                self._learn_identities(seen.content)
                model.psi = request.uri
        elif seen.role == "procedure" and is_initial(seen) and not model.psi:
            # Without a log-in, one request alone may be the one that has it wrong.
            model.psi = (
                request.uri if self._first_target and same_uri(self._first_target, request.uri) else ""
            )
            self._first_target = request.uri
        self.findings.identify("psi", model.psi)

    def _learn_identities(self, content: Content) -> None:
        user, client_id = content.request_uri, _text_in(content, "mcptt-client-id")
        if content.info("mcptt-access-token") and self._just_registered:
            self._whole, self._just_registered = True, False
        self._know(user, client_id)

    def _know(self, user: str | None, client_id: str | None = None) -> None:
        self.findings.identify("mcptt_id", user or "")
        self.findings.identify("client_id", client_id or "")
        if user and user != ENCRYPTED:
            self._model.user = self._model.canonical(user)
        if client_id and client_id != ENCRYPTED:
            self._model.client_id = client_id

    def asks_in_part(self, request: Request, shown: Shown) -> None:
        """Judges the headers of a request whose body the capture has cut off."""
        if request.method in ("PUBLISH", "SUBSCRIBE", "MESSAGE") and names_mcptt(request):
            self._model.complete = False
            seen = self._model.examine(request, lambda _: Content())
            findings, _ = tables.any_request(request.method).assess(seen)
            self.findings.judged(shown, f"{request.method} whose body is cut off", findings)
            self.findings.skip(shown, (), "the capture has cut off the body, which tells the procedure")

    def _settle_doubt(self, *, proven: bool) -> None:
        if self._doubt:
            (shown, procedure, finding, _), self._doubt = self._doubt, None
            if proven:
                self.findings.add(shown, procedure, [finding])
            else:
                self.findings.skip(shown, [finding.check], NO_HISTORY.why)

    # The network's requests

    def is_told(self, request: Request, shown: Shown) -> Told:
        is_notify, package = request.method == "NOTIFY", event_of(request)
        if is_notify:
            key = request.call_id, request.from_.tag
            if request.cseq > self._notify_numbers.get(key, request.cseq) + 1:
                self.missed(shown.message.frame)
            remember(self._notify_numbers, key, request.cseq)
        subscribed = request.call_id in self._subscriptions
        is_mcptt = request.method in ("NOTIFY", "MESSAGE") and (
            subscribed or b"mcptt" in request.body[:4096].lower()
        )
        if not is_mcptt or package in ("reg", "xcap-diff"):
            return Told(request, shown, is_mcptt=False, binding=False)
        # Only a group selection makes the model read a NOTIFY, and parsing them all would double the time.
        content = open_without_key(request) if self._selecting or not is_notify else Content()
        self._model.told(request, content)
        if not is_notify:
            selects = content.info_text("anyExt", "request-type") == SELECTION_REQUEST
            self._selecting |= selects
            binding = selects or content.has(COMMAND)
            if binding and not self._model.user:
                self._know(content.request_uri)
            return Told(request, shown, is_mcptt=True, binding=binding)
        if any(one.request.method == "PUBLISH" for one in self._open):
            self._early_notifies = [*self._early_notifies[-7:], (request, content)]
        if (
            self._doubt
            and self._doubt.published
            and any(s == "affiliated" for _, s in content.statuses("affiliation"))
        ):
            self._settle_doubt(proven=True)
        leaving = any(one.request.call_id == request.call_id for one in self._open)
        ends = (request.header("Subscription-State") or "").lower().startswith("terminated")
        if ends:
            self._subscriptions.pop(request.call_id, None)
        return Told(request, shown, is_mcptt=True, binding=subscribed and not (leaving or ends))

    def answers(self, told: Told, response: Response, shown: Shown) -> None:
        if not told.is_mcptt:
            return
        if not told.binding and told.request.method == "NOTIFY":
            findings = conduct.judge_unlisted_response(told.request, response)
        else:
            findings = conduct.judge_response(told.request, response)
        if not told.binding or (self.behind_proxy and response.status in _PROXY_ANSWERS):
            findings = list(map(conduct.as_warning, findings))
        self.findings.judged(shown, f"Answer to a {told.request.method}", findings)

    def never_answers(self, told: Told) -> None:
        """Takes a missing answer for the client's fault only if the network, too, went on waiting for it."""
        if not told.is_mcptt:
            return
        repeats, method = len(told.times_sent) - 1, told.request.method
        if repeats < 1:
            self.findings.skip(told.shown, [conduct.RESPONSE_IN_TIME.check], "the capture has no answer")
            return
        sentence = f"The UE did not answer the {method}, although the network sent it again"
        finding = conduct.broken(conduct.RESPONSE_IN_TIME, sentence, expected="a final response")
        sure = told.binding and repeats >= _SURE_RETRANSMISSIONS and self.last_heard > told.times_sent[1]
        self.findings.judged(
            told.shown, f"Answer to a {method}", [finding if sure else conduct.as_warning(finding)]
        )
