"""The checks that are no row of a message table: timing, order, responses and the user's view."""

from harness.mcptt.checks import Finding, Outcome, Rule, rule
from harness.sip.message import Message, Request, Response
from harness.sip.uri import DEFAULT_PORT, host_port, same_uri

_TABLE = "TS 36.579-2, main behaviour"

SIP_SYNTAX = rule("sip-syntax", "The message is well-formed SIP.", "RFC 3261 section 25")
IN_TIME = rule("request-in-time", "The request comes within the station's time limit.", _TABLE)
UNASKED = rule("unasked", "No PUBLISH or MESSAGE changes state unless a step asked for it.", _TABLE)
ORDER = rule(
    "order", "The result of a group selection follows the affiliation.", "TS 24.379 10.1.4.2.2, items 1-3"
)
SUBSCRIPTION_KEPT = rule("subscription-kept", "A subscription lasts until the user ends it.", _TABLE)
RESPONSE_IN_TIME = rule("response-in-time", "The SS's request is answered within the time limit.", _TABLE)
RESPONSE_STATUS = rule("response-status", "The answer is 200.", _TABLE)
RESPONSE_HEADERS = rule(
    "response-headers",
    "The answer repeats the request's Via, From, To, Call-ID and CSeq.",
    "RFC 3261 8.2.6.2",
)
RESPONSE_BODY = rule("response-body", "A 200 to a MESSAGE has no body.", "RFC 3428 section 7")
RESPONSE_TO_TAG = rule("response-to-tag", "The answer has a To tag.", "RFC 3261 8.2.6.2").lenient()
SECOND_RESPONSE = rule(
    "second-response", "A request of the SS gets only one final response.", "RFC 3261 17.2.2"
).lenient()
UNLISTED_NOTIFY = rule(
    "unlisted-notify", "A NOTIFY that no step checks is answered with 200.", "RFC 6665 4.1.3"
).lenient()
STAYS_REGISTERED = rule(
    "stays-registered", "The UE keeps its registration during the test body.", _TABLE
).lenient()
STAYS_UNSUBSCRIBED = rule(
    "stays-unsubscribed", "The UE does not subscribe again to what the user has unsubscribed from.", _TABLE
).lenient()
UNASKED_METHOD = rule(
    "unasked-method",
    "The UE sends no MCPTT request, such as an INVITE, of a method that no case uses.",
    _TABLE,
).lenient()
INDICATION_KEPT = rule(
    "indication-kept", "A console client does not take back a status that still holds.", "TS 24.379 9.2.1.3"
).lenient()
EARLY_INDICATION = rule(
    "early-indication", "The MMI does not say `affiliated` before the SS has said so.", "TS 24.379 9.2.1.3"
).lenient()
INDICATION = rule("indication", "The MMI tells the user.", _TABLE)
CLIENT_RUNNING = rule("client-running", "A console client does not exit.", _TABLE)
IN_AREA = rule(
    "alias-area", "The alias changes no sooner than 25 m before the edge of its area.", "TS 24.379 9A.2.1.4"
)

REQUEST_RULES = (IN_TIME, SIP_SYNTAX)
RESPONSE_RULES = (
    RESPONSE_IN_TIME,
    SIP_SYNTAX,
    RESPONSE_STATUS,
    RESPONSE_HEADERS,
    RESPONSE_BODY,
    RESPONSE_TO_TAG,
)
#: The rules that hold throughout a test body, whichever step is running.
BACKGROUND_RULES = (
    UNASKED,
    CLIENT_RUNNING,
    UNLISTED_NOTIFY,
    SECOND_RESPONSE,
    STAYS_REGISTERED,
    STAYS_UNSUBSCRIBED,
    SUBSCRIPTION_KEPT.lenient(),
    UNASKED_METHOD,
    INDICATION_KEPT,
)


def broken(
    broke: Rule, sentence: str, *, expected: str, received: str | None = None, mark: str = ""
) -> Finding:
    return broke.finding(Outcome(False, "", received or "nothing", expected, mark, sentence))


def malformed(what: str, cause: str, line: str) -> Finding:
    sentence = f"The {what} is malformed: {cause}"
    return broken(SIP_SYNTAX, sentence, expected="well-formed SIP", received=cause, mark=line)


def as_warning(finding: Finding) -> Finding:
    """Returns the finding as it counts for a message that no test purpose covers."""
    return finding._replace(result="warning") if finding.result == "fail" else finding


def second_response(first: Response, second: Response) -> Finding:
    sentence = (
        f"The UE answered the {first.cseq_method} with {first.status}, and then again with {second.status}"
    )
    received = f"{first.status} and {second.status}"
    return broken(SECOND_RESPONSE, sentence, expected="one final response", received=received, mark="SIP/2.0")


def deregistration() -> Finding:
    sentence = "The UE ended its registration during the test body"
    return broken(
        STAYS_REGISTERED, sentence, expected="a registered UE", received="a de-registration", mark="Contact:"
    )


def unasked_method(method: str) -> Finding:
    sentence = f"The UE sent an MCPTT {method}, which no step had asked for and the SS does not serve"
    return broken(UNASKED_METHOD, sentence, expected="no request", received=method, mark=f"{method} ")


def subscribes_again(topic: str) -> Finding:
    sentence = f"The UE subscribed again to {topic}, although the user had ended that subscription"
    return broken(
        STAYS_UNSUBSCRIBED, sentence, expected="no request", received="a SUBSCRIBE", mark="SUBSCRIBE "
    )


def judge_unlisted_response(request: Request, response: Response) -> list[Finding]:
    """Returns the warnings for the answer to a NOTIFY that no step checks."""
    status = Outcome(response.status == 200, "The answer to a NOTIFY", str(response.status), "200", "SIP/2.0")
    rest = [one for one in judge_response(request, response) if one.check != RESPONSE_STATUS.check]
    return [as_warning(one) for one in (UNLISTED_NOTIFY.finding(status), *rest) if one.result != "pass"]


def judge_response(request: Request, response: Response) -> list[Finding]:
    """Judges the UE's final response to a request of the network."""
    status = f"{response.status} {response.reason}"
    subject = f"The answer to the {request.method}"
    findings = [
        RESPONSE_STATUS.finding(Outcome(response.status == 200, subject, status, "200", f"SIP/2.0 {status}"))
    ]

    def echo(name: str, got: str | None, sent: str, ok: bool) -> None:
        outcome = Outcome(ok, f"The answer's {name}", got, sent, f"{name.split()[0]}:")
        findings.append(RESPONSE_HEADERS.finding(outcome))

    for name, got, sent in (
        ("Via", _hops(response), _hops(request)),
        ("Call-ID", response.call_id, request.call_id),
        ("CSeq", f"{response.cseq} {response.cseq_method}", f"{request.cseq} {request.cseq_method}"),
    ):
        echo(name, got, sent, got == sent)
    for name, answered, asked in (("From", response.from_, request.from_), ("To", response.to, request.to)):
        echo(f"{name} URI", answered.uri, asked.uri, same_uri(answered.uri, asked.uri))
        if asked.tag and (answered.tag or name == "From"):
            echo(f"{name} tag", answered.tag, asked.tag, (answered.tag or "").lower() == asked.tag.lower())
    tag = response.to.tag
    findings.append(RESPONSE_TO_TAG.finding(Outcome(bool(tag), "The answer's To tag", tag, "a tag", "To:")))
    if request.method == "MESSAGE" and response.status < 300:
        size = f"{len(response.body)} octets long"
        outcome = Outcome(not response.body, "The answer's body", size, "none", "Content-Length:")
        findings.append(RESPONSE_BODY.finding(outcome))
    return findings


def _hops(message: Message) -> str:
    """Spells out each Via, less the parameters that a receiver may add (RFC 3261 18.2.1; RFC 3581)."""
    return ", ".join(
        f"{via.protocol}/{via.transport} {host_port(via.host, via.port or DEFAULT_PORT)};branch={via.branch}"
        for via in message.vias
    )
