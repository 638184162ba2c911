"""The checks that are no row of a message table: timing, order, responses and the user's view."""

from collections.abc import Mapping

from harness.mcptt.checks import Finding, Outcome, Rule, rule
from harness.sip.headers import parse_name_addr
from harness.sip.message import Response

_TABLE = "TS 36.579-2, main behaviour"

SIP_SYNTAX = rule("sip-syntax", "The message is well-formed SIP.", "RFC 3261 section 25")
IN_TIME = rule("request-in-time", "The request comes within the station's time limit.", _TABLE)
UNASKED = rule("unasked", "No PUBLISH or MESSAGE changes state unless a step asked for it.", _TABLE)
ORDER = rule(
    "order", "The result of a group selection follows the affiliation.", "TS 24.379 10.1.4.2.2, items 1-3"
)
AWAITS_NOTIFY = rule(
    "awaits-notify", "That result also follows the NOTIFY that says `affiliated`.", ""
).warn_by("TS 24.379 10.1.4.2.2, item 1c")
SUBSCRIPTION_KEPT = rule("subscription-kept", "The subscription is still there to be notified.", _TABLE)
RESPONSE_IN_TIME = rule("response-in-time", "The SS's request is answered within the time limit.", _TABLE)
RESPONSE_STATUS = rule("response-status", "The answer is 200.", _TABLE)
RESPONSE_HEADERS = rule(
    "response-headers", "The answer repeats the request's Call-ID, CSeq and tags.", "RFC 3261 8.2.6.2"
)
UNLISTED_NOTIFY = rule(
    "unlisted-notify", "A NOTIFY that the table leaves out is answered with 200.", ""
).warn_by("RFC 6665 4.1.3")
FIRST_TRY = rule(
    "first-try", "No other attempt at the request, refreshes aside, comes between the trigger and it.", ""
).warn_by(_TABLE)
INDICATION = rule("indication", "The MMI tells the user.", _TABLE)
CLIENT_RUNNING = rule("client-running", "A console client does not exit.", _TABLE)
IN_AREA = rule(
    "alias-area", "The alias changes when the simulated position is at or past the area's edge.", ""
).warn_by("TS 24.379 9A.2.1.4")

REQUEST_RULES = (IN_TIME, SIP_SYNTAX, FIRST_TRY)
RESPONSE_RULES = (RESPONSE_IN_TIME, SIP_SYNTAX, RESPONSE_STATUS, RESPONSE_HEADERS)


def broken(
    broke: Rule, sentence: str, *, expected: str, received: str | None = None, mark: str = ""
) -> Finding:
    return broke.finding(Outcome(False, "", received or "nothing", expected, mark, sentence))


def malformed(what: str, cause: str, line: str) -> Finding:
    sentence = f"The {what} is malformed: {cause}"
    return broken(SIP_SYNTAX, sentence, expected="well-formed SIP", received=cause, mark=line)


def judge_response(method: str, sent: Mapping[str, str], response: Response) -> list[Finding]:
    """`sent` holds the headers of the SS's request."""
    status = f"{response.status} {response.reason}"
    outcome = Outcome(
        response.status == 200, f"The answer to the {method}", status, "200", f"SIP/2.0 {status}"
    )
    echoes = [
        ("Call-ID", response.call_id, sent["Call-ID"]),
        ("CSeq", f"{response.cseq} {response.cseq_method}", sent["CSeq"]),
    ]
    # Some clients add no To tag when they answer a MESSAGE, so only the tags that were sent are compared.
    for name, address in (("From", response.from_), ("To", response.to)):
        if tag := parse_name_addr(sent[name]).tag:
            echoes.append((f"{name} tag", (address.tag or "").lower(), tag.lower()))
    return [RESPONSE_STATUS.finding(outcome)] + [
        RESPONSE_HEADERS.finding(
            Outcome(got == want, f"The answer's {name}", got or None, want, f"{name.split()[0]}:")
        )
        for name, got, want in echoes
    ]
