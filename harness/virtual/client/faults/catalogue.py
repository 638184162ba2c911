"""The faults, each a few hooks on the client's seams."""

from harness.virtual.client import names
from harness.virtual.client.edits import act_for_own_user, rewrite_data, rewrite_head, set_header, set_status
from harness.virtual.client.faults.fault import Fault
from harness.virtual.client.seams import (
    on_bytes,
    on_event,
    on_http,
    on_packets,
    on_position,
    on_protected,
    on_request,
    on_response,
    on_screen,
)

# fmt: off
CATALOGUE = (
    Fault("alias-deactivation-expires", "5.8", 3, "3B", "Deactivates the alias with Expires 3600",
          on_request("deactivate-alias", set_header("Expires", "3600")), reason="Expires"),
    Fault("settings-header-without-colon", "5.5", 1, "2", "A header line of the SUBSCRIBE has no colon",
          on_bytes("subscribe-settings", rewrite_head(lambda lines: lines.replace("Accept:", "Accept"))),
          reason="colon"),
    Fault("selection-request-lost", "6.1.4.1", 1, "2", "The group selection MESSAGE never leaves the phone",
          on_packets("selection-request", lambda data, attempt: []), reason="MESSAGE"),
    Fault("affiliation-command-refused", "5.3", 9, "40", "Answers the affiliation command with 486",
          on_response("answer-affiliation-command", set_status(486, "Busy Here")), reason="486"),
    Fault("screen-hides-affiliation", "5.3", 1, "10", "Never shows that a user is affiliated",
          on_screen(lambda line: None if " is affiliated to " in line else line), reason="affiliated"),
    Fault("accepts-without-asking", "5.3", 9, "41", "Obeys an affiliation command before the user accepts",
          on_event("after", "affiliation-command", act_for_own_user("affiliate")), reason="PUBLISH"),
    Fault("alias-ignores-position", "5.9", 1, "5", "Never reads its position",
          on_position(lambda fix: None), reason="PUBLISH"),
    Fault("alias-body-altered", "5.8", 2, "2", "Changes the PIDF after signing it",
          on_protected("activate-alias", rewrite_data(names.PIDF, rb"\Z", b"\n")), reason="digest"),
    Fault("bad-pkce-verifier", "5.5", None, "preamble", "Redeems the code with another PKCE verifier",
          on_http("token", lambda request: request.fields.update(code_verifier="x" * 43)), reason="verifier"),
)
# fmt: on
