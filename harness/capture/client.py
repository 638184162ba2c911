"""Judges the transactions of one client, and keeps a gap in the capture from counting against it."""

from dataclasses import dataclass, field, replace

from harness.capture.doubts import EarlyResult, RefusedTag, Subscription
from harness.capture.findings import ClientFindings, Shown
from harness.capture.identities import Identities
from harness.mcptt import conduct, tables
from harness.mcptt.checks import NO_HISTORY, Finding, Received, Table
from harness.mcptt.client_model import ClientModel, remember
from harness.mcptt.content import Content
from harness.mcptt.header_checks import event_of, is_initial
from harness.mcptt.names import COMMAND, FILTER, FOREVER, INFO, SELECTION_REQUEST, SELECTION_RESPONSE
from harness.mcptt.opening import open_without_key
from harness.mcptt.recognition import table_for
from harness.mcptt.services import LOG_IN_EVENTS, names_mcptt
from harness.sip.headers import split_params
from harness.sip.message import Request, Response

_JUDGED_METHODS = ("PUBLISH", "SUBSCRIBE", "MESSAGE")
# A capture can lack both halves of a transaction with no trace. So these checks count only if the network,
# which has seen everything, refuses the request with this status.
_REFUSALS = {"dialog": 481, "entity-tag": 412}
_PROXY_ANSWERS = (408, 480, 500, 503, 504)
_SURE_RETRANSMISSIONS = 3
_MOST_HELD_BACK = 8


@dataclass(eq=False)
class Asked:
    """A request of the client that awaits its final response."""

    request: Request
    shown: Shown
    seen: Received | None = None
    #: The checks that have been made on it.
    checked: set[str] = field(default_factory=set)


@dataclass
class Told:
    """A request of the network that awaits the client's final response."""

    #: The copy that came nearest to the client.
    request: Request
    shown: Shown
    is_mcptt: bool
    #: Whether a test case would check the answer. If not, a wrong one is only a warning.
    binding: bool = False
    times_sent: list[float] = field(default_factory=list)
    #: Whether the client has since sent more on the same connection, of which no byte is missing.
    passed_over: bool = False


class _Session:
    """What is known of a client since it registered."""

    def __init__(self, findings: ClientFindings, registration: str = "", psi: str = "") -> None:
        #: The Call-ID of its REGISTER.
        self.registration = registration
        self.model = ClientModel(psi)
        self.identities = Identities(self.model, findings)
        self.logged_in = self.has_gap = self.selecting = False
        #: By Call-ID: the subscriptions to MCPTT, each with the Expires that it was granted.
        self.subscriptions: dict[str, int] = {}
        self.p_ids: dict[str | None, None] = {}
        self.last_publication: Received | None = None
        #: The groups that the network had reported before the client published any.
        self.implicit_groups: set[str] = set()
        #: Requests that were judged before it was known who the client's own user is.
        self.before_user: list[Asked] = []

    @property
    def whole(self) -> bool:
        return self.logged_in and not self.has_gap


def _ends_registration(request: Request) -> bool:
    asked = [split_params(one.rpartition(">")[2])[1].get("expires") for one in request.values("Contact")]
    return bool(asked) and all(str(request.expires if one is None else one) == "0" for one in asked)


class Client:
    def __init__(self, findings: ClientFindings) -> None:
        self.findings = findings
        self.registered = False
        self.behind_proxy = False
        self.last_heard = 0.0
        self._session = _Session(findings)
        self._open: list[Asked] = []
        self._notify_numbers: dict[Subscription, int] = {}
        self._early_notifies: list[tuple[Request, Content]] = []
        self._early_result: EarlyResult | None = None
        self._refused_tag: RefusedTag | None = None

    @property
    def registration(self) -> str:
        return self._session.registration

    def missed(self, frame: int) -> None:
        """Notes that the capture lacks a message to or from this client."""
        self.findings.gaps.add(frame)
        self.forget()

    def forget(self) -> None:
        """Forgets all that a message may have changed which is missing, or which cannot be read."""
        self._session.model.messages_missed()
        self._session.has_gap = True
        self._session.subscriptions.clear()
        self._settle_result(proven=False)
        self._settle_tag(proven=False)

    def finish(self) -> None:
        self._give_up_on_result()
        self._settle_tag(proven=False)

    # The client's requests

    def asks(self, request: Request, shown: Shown) -> Asked:
        asked, session = Asked(request, shown), self._session
        if request.method == "REGISTER" and _ends_registration(request):
            session.subscriptions.clear()
            self._settle_tag(proven=bool(self._refused_tag and not self._refused_tag.over_udp))
        elif request.method == "REGISTER" and request.call_id != session.registration:
            self.finish()
            self._session = _Session(self.findings, request.call_id, session.model.psi)
        elif request.method in _JUDGED_METHODS:
            session.model.complete = session.whole and not self._open
            # An exported message says TCP whether or not TLS was around it.
            unsure = shown.message.transport != "udp" and request.via.transport.upper() == "TLS"
            transport = None if unsure else shown.message.transport
            asked.seen = seen = session.model.examine(request, lambda _: open_without_key(request), transport)
            seen.selection = None if self._open else seen.selection
            if seen.role == "procedure":
                session.identities.expect_protection(seen)
                self._open.append(asked)
                if request.method == "PUBLISH":
                    self._publishes(seen)
        return asked

    def _publishes(self, seen: Received) -> None:
        early, refused = self._early_result, self._refused_tag
        if early and (early.published or not early.over_udp):
            self._give_up_on_result()
        if refused and seen.request.header("SIP-If-Match") == refused.finding.received:
            self._settle_tag(proven=True)
        elif refused and seen.topic == refused.topic:
            self._settle_tag(proven=False)

    def is_answered(self, asked: Asked, response: Response | None) -> None:
        """Judges a request once the network's answer is known, or is known not to be in the capture."""
        request, seen, session = asked.request, asked.seen, self._session
        accepted = not response or response.status < 300
        if asked in self._open:
            self._open.remove(asked)
        if request.method == "REGISTER" and accepted:
            session.model.note_call(request)
            self.registered = not _ends_registration(request)
            self._log_in(request, open_without_key(request))
        if seen is None:
            return
        sound = self._judge(asked, seen, response)
        if accepted and seen.role == "log-in" and request.method == "PUBLISH" and request.expires != 0:
            self._log_in(request, seen.content)
        if response:
            session.model.answered(seen, response)
        if seen.role != "procedure":
            return
        if response is None:
            self.missed(asked.shown.message.frame)
            return
        session.subscriptions.pop(request.call_id, None)
        if accepted:
            remember(session.p_ids, seen.p_id, None)
            session.identities.from_procedure(seen)
            self._judge_again()
            session.last_publication = seen if seen.wanted is not None else session.last_publication
            if request.method == "SUBSCRIBE" and request.expires != 0 and sound:
                remember(session.subscriptions, request.call_id, response.expires or FOREVER)
        for notify in self._early_notifies:
            session.model.told(*notify)
        self._early_notifies.clear()

    def asks_in_part(self, request: Request, shown: Shown) -> None:
        """Judges the headers of a request whose body the capture has cut off."""
        if request.method in _JUDGED_METHODS and names_mcptt(request):
            seen = ClientModel().examine(request, lambda _: Content())
            findings = tables.any_request(request.method).judge(seen)
            self.findings.judged(shown, f"{request.method} whose body is cut off", findings)
            self.findings.skip(shown, (), "the capture has cut off what tells the procedure")

    def _log_in(self, request: Request, content: Content) -> None:
        session = self._session
        if request.body and session.identities.from_log_in(request, content) and session.registration:
            session.logged_in = True

    def _judge(self, asked: Asked, seen: Received, response: Response | None) -> bool:
        """Returns whether the request has no failure."""
        if not (table := self._table(seen)):
            return True
        session = self._session
        assessed, unchecked = table.assess(seen, brief=not self.findings.shows_held_checks)
        procedure = table.summary if seen.role == "procedure" else f"{table.method} of the log-in"
        if seen.content.has(FILTER) and not (seen.user or seen.client_id):
            unchecked["filter-client"] = "the client ID is not known"
        findings, udp = [], any(one and one.transport == "udp" for one in (seen, session.last_publication))
        for finding in assessed:
            if finding.result == "pass":
                if finding.check != "decryption":  # Nothing was decrypted.
                    findings.append(finding)
            elif self._may_rest_on_gap(finding, response):
                unchecked[finding.check] = NO_HISTORY.why
            elif finding.check == "awaits-notify" and seen.selection:
                self._give_up_on_result()
                published, numbered = seen.selection.published, frozenset(self._notify_numbers)
                self._early_result = EarlyResult(asked.shown, procedure, finding, udp, published, numbered)
            elif (finding.check, finding.result) == ("entity-tag", "fail"):
                self._settle_tag(proven=False)
                self._refused_tag = RefusedTag(asked.shown, procedure, finding, udp, seen.topic)
            else:
                findings.append(finding)
        if seen.role == "procedure" and not self.findings.procedures and not session.logged_in:
            self.findings.starts_in_mid_session = True
        self.findings.judged(asked.shown, procedure, findings)
        for why in dict.fromkeys(unchecked.values()):
            self.findings.skip(asked.shown, (check for check in unchecked if unchecked[check] == why), why)
        if seen.role == "procedure" and not seen.user and seen.client_id:
            asked.checked = {finding.check for finding in assessed}
            session.before_user = [*session.before_user[-_MOST_HELD_BACK:], asked]
        return all(finding.result != "fail" for finding in findings)

    def _may_rest_on_gap(self, finding: Finding, response: Response | None) -> bool:
        if finding.check in _REFUSALS:
            return not response or response.status != _REFUSALS[finding.check]
        # After a gap, a refresh that repeats its p-id cannot be told from a new publication.
        return finding.check == "p-id-unique" and self._session.has_gap

    def _judge_again(self) -> None:
        """Makes the checks that depend on who the client's own user is, once this is known."""
        session = self._session
        if not session.model.user:
            return
        for asked in session.before_user:
            seen = asked.seen and replace(asked.seen, user=session.model.user)
            if seen and (table := self._table(seen)):
                assessed, _ = table.assess(seen, brief=not self.findings.shows_held_checks)
                findings = [finding for finding in assessed if finding.check not in asked.checked]
                self.findings.add(asked.shown, table.summary, findings)
        session.before_user.clear()

    def _table(self, seen: Received) -> Table | None:
        """Chooses the table. A request that no step could await draws only warnings, as in a run."""
        request, granted = seen.request, self._session.subscriptions.get(seen.request.call_id)
        renewal = request.method == "SUBSCRIBE" and not is_initial(seen)
        if renewal and not (seen.dialog or granted or seen.content.has(INFO) or names_mcptt(request)):
            return None  # The dialog is not known, and may be that of any service.
        table = table_for(seen)
        due = renewal and request.expires != 0 and granted != FOREVER
        unasked = seen.role != "procedure" or seen.refresh or due or self._repeats_last_publication(seen)
        return table.in_background() if table and unasked else table

    def _repeats_last_publication(self, seen: Received) -> bool:
        """Tells whether a PUBLISH only adds, under the same p-id, the groups that the user had anyway."""
        last, implicit = self._session.last_publication, self._session.implicit_groups
        if not (last and last.wanted and seen.p_id and (last.p_id, last.topic) == (seen.p_id, seen.topic)):
            return False
        return last.listed < seen.listed <= last.listed | implicit

    def _settle_result(self, *, proven: bool) -> None:
        early, self._early_result = self._early_result, None
        if early and proven:
            early.fail(self.findings)
        elif early:
            self.findings.skip(early.shown, [early.finding.check], NO_HISTORY.why)

    def _give_up_on_result(self) -> None:
        """Settles a selection's result for which no NOTIFY will bring proof."""
        early = self._early_result
        if early and early.over_udp and not early.published:
            self._early_result = None
            early.warn(self.findings, ", unless the capture has lost both")
        self._settle_result(proven=bool(early and not early.published))

    def _settle_tag(self, *, proven: bool) -> None:
        refused, self._refused_tag = self._refused_tag, None
        if refused:
            (refused.fail if proven else refused.warn)(self.findings)

    # The network's requests

    def is_told(self, request: Request, shown: Shown) -> Told:
        if request.method == "NOTIFY":
            return self._is_notified(request, shown)
        if request.method != "MESSAGE" or b"mcptt" not in request.body.lower():
            return Told(request, shown, is_mcptt=False)
        session, content = self._session, open_without_key(request)
        session.model.told(request, content)
        selects = content.info_text("anyExt", "request-type") == SELECTION_REQUEST
        session.selecting |= selects
        if selects:
            session.identities.know_user(content.request_uri)
        reports = content.info_text("anyExt", "response-type") == SELECTION_RESPONSE
        return Told(request, shown, is_mcptt=True, binding=selects or reports or content.has(COMMAND))

    def _is_notified(self, request: Request, shown: Shown) -> Told:
        session, key = self._session, (request.call_id, request.from_.tag)
        if request.cseq > self._notify_numbers.get(key, request.cseq) + 1:
            self.missed(shown.message.frame)
        remember(self._notify_numbers, key, request.cseq)
        subscribed = request.call_id in session.subscriptions
        if event_of(request) in LOG_IN_EVENTS or not (subscribed or b"mcptt" in request.body.lower()):
            return Told(request, shown, is_mcptt=False)
        # Most bodies tell nothing that a check needs, and parsing them all would be slow.
        seeks_user = session.model.client_id and not session.model.user
        needed = session.selecting or seeks_user or not session.last_publication
        content = open_without_key(request) if needed else Content()
        if not session.last_publication:
            statuses = content.statuses("affiliation")
            session.implicit_groups = {session.model.canonical(group) for group, _ in statuses}
        if seeks_user:
            session.identities.from_presence(content)
            self._judge_again()
        session.model.told(request, content)
        if any(one.request.method == "PUBLISH" for one in self._open):
            self._early_notifies = [*self._early_notifies[-_MOST_HELD_BACK:], (request, content)]
        elif session.selecting and not set(content.p_ids("affiliation")) <= session.p_ids.keys():
            self.forget()  # It reports on a PUBLISH that is not in the capture.
        if self._early_result and self._early_result.is_proven_by(content, key, session.model.user):
            self._settle_result(proven=True)
        if (request.header("Subscription-State") or "").lower().startswith("terminated"):
            session.subscriptions.pop(request.call_id, None)
        leaving = any(one.request.call_id == request.call_id for one in self._open)
        return Told(request, shown, True, binding=request.call_id in session.subscriptions and not leaving)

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
        """Takes a missing answer for the client's fault only where the capture shows that there was none."""
        repeats, method = len(told.times_sent) - 1, told.request.method
        if not told.is_mcptt:
            return
        if not (repeats or told.passed_over):
            self.findings.skip(told.shown, [conduct.RESPONSE_IN_TIME.check], "the capture has no answer")
            return
        sentence = f"The UE did not answer the {method}: no final response in time"
        finding = conduct.broken(conduct.RESPONSE_IN_TIME, sentence, expected="a final response")
        sure = told.passed_over or (repeats >= _SURE_RETRANSMISSIONS and self.last_heard > told.times_sent[1])
        finding = finding if sure and told.binding else conduct.as_warning(finding)
        self.findings.judged(told.shown, f"Answer to a {method}", [finding])
