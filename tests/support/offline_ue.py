"""The raw UE's messages, given to the model of a client without any socket."""

from itertools import count

from harness.mcptt.client_model import ClientModel
from harness.mcptt.decryption import open_body
from harness.mcptt.names import Topic
from harness.mcptt.opening import open_without_key
from harness.mcptt.recognition import background_findings, table_for
from harness.sip.parser import parse_message
from tests.support.raw_ue import CLIENT, GROUP_A, GROUP_D, PSI, A, RawUe, Sip

SS_CONTACT = "sip:192.0.2.9:5060"
SEALED_URI = "sip:YWJj;iv=YWJj;key-id=YQ==;alg=128-aes-gcm@mc1-encryption.example"
OWN = Topic("affiliation", A)
ALIAS_TYPE = "functional-alias-status-determination"


def alias_pidf(*aliases, extra="", p_id="fa-1"):
    listed = "".join(f'<fa:functionalAlias functionalAliasID="{alias}"/>' for alias in aliases)
    return "application/pidf+xml", (
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0" '
        f'xmlns:pi="urn:3gpp:ns:mcpttPresInfo:1.0" entity="{A}"><tuple id="{CLIENT}">'
        f"<status>{listed}{extra}</status></tuple><fa:p-id-fa>{p_id}</fa:p-id-fa></presence>"
    )


def command(join=(GROUP_D,), leave=()):
    lists = (
        f"<{verb}>{''.join(f'<group>{group}</group>' for group in groups)}</{verb}>"
        for verb, groups in (("affiliate", join), ("de-affiliate", leave))
    )
    return "application/vnd.3gpp.mcptt-affiliation-command+xml", (
        f'<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">{"".join(lists)}</command-list>'
    )


def client_filter(client=CLIENT):
    return "application/simple-filter+xml", (
        '<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="1"><what>'
        f'<include>//pidf:tuple[@id="{client}"]</include></what></filter></filter-set>'
    )


def edited(part, old, new):
    assert old in part[1]
    return part[0], part[1].replace(old, new)


def faults_of(findings):
    """Each check that did not pass, with a ? after a warning."""
    return {one.check + "?" * (one.result == "warning") for one in findings if one.result != "pass"}


class OfflineUe(RawUe):
    """It starts in a test body, or with `captured` as a capture finds it: with nothing known of its past."""

    def __init__(self, *, captured=False, held=(GROUP_A,)):
        self.transport, self.address, self.contact = "tcp", "192.0.2.1:5060", "sip:ue-a@192.0.2.1:5060"
        self.model = ClientModel(PSI, A)
        self.model.client_id = CLIENT
        self._open = open_without_key if captured else open_body
        self._tags = count(1)
        if not captured:
            self.model.begin_body({OWN: frozenset(held)})

    def seen(self, raw, **options):
        request = parse_message(raw)
        return self.model.examine(request, lambda role: self._open(request), "tcp", **options)

    def ask(self, raw, status="200 OK", **changes):
        """Has the network answer a request, and returns that answer."""
        seen, request = self.seen(raw), Sip(raw)
        to = request["To"] + ("" if seen.request.to.tag else ";tag=ss")
        headers = {"To": to, "Contact": f"<{SS_CONTACT}>", "SIP_ETag": f"E{next(self._tags)}"}
        answer = self.answer(request, status, **headers | changes)
        self.model.answered(seen, parse_message(answer))
        return Sip(answer)

    def hears(self, method, *parts, **changes):
        request = parse_message(self.request(method, *parts, **changes))
        self.model.told(request, self._open(request))

    def step(self, table, raw):
        """What a step with this table finds wrong. The request is then accepted."""
        self.model.asked_for(table)
        found = faults_of(table.judge(self.seen(raw)))
        self.ask(raw)
        return found

    def background(self, raw):
        return faults_of(background_findings(self.seen(raw)))

    def captured(self, raw):
        """What a capture finds wrong, and the checks that it cannot make."""
        seen = self.seen(raw)
        findings, unchecked = table_for(seen).assess(seen)
        return faults_of(findings), set(unchecked)
