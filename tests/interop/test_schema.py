"""The mcptt-info bodies, as they reach the UE, against the schema of TS 24.379 annex F.1."""

import email

import pytest
from lxml import etree

from harness.mcptt import messages
from tests.support.live_ss import live_ss
from tests.support.outside import shared_data
from tests.support.protected import protection
from tests.support.raw_ue import GROUP_B, A, C, info

SELECTION = {"user": A, "other": C, "other_public_id": "sip:ue-c@ims.example", "group": GROUP_B}
MESSAGES = (
    messages.affiliation_request(user=A, asker=C, group=GROUP_B),
    messages.selection_request(**SELECTION),
    messages.selection_response(**SELECTION),
)


@pytest.fixture(scope="module")
def schema():
    text = shared_data("xsd/mcpttinfo-24379-hf0.xsd").read_bytes()
    # The one type from a schema that we do not have is in no body of the SS.
    return etree.XMLSchema(etree.fromstring(text.replace(b"mgktp:singleTypeGKTPsType", b"xs:anyType")))


def info_of(request):
    mime = email.message_from_bytes(
        f"Content-Type: {request['Content-Type']}\r\n\r\n".encode() + request.body
    )
    (part,) = [part for part in mime.walk() if part.get_content_type() == info()[0]]
    return etree.fromstring(part.get_payload(decode=True))


@pytest.mark.parametrize("protected", [False, True])
def test_each_mcptt_info_of_the_ss_is_valid(schema, protected):
    switches = {"confidentiality": protected, "integrity": protected}
    with live_ss(preamble="full" if protected else "sip", protection=switches) as ss:
        ue = ss.ue()
        ue.ask(ue.register())
        ss.server.state.protection = protection() if protected else None
        for message in MESSAGES:
            ss.settled(lambda message=message: ss.server.outbox.message(message))
            body = info_of(ue.accept())
            schema.assertValid(body)
            assert set(body.xpath("*/*/@type")) == {"Encrypted" if protected else "Normal"}
            assert (A.encode() in etree.tostring(body)) != protected
            body[0].insert(0, body[0][-1])
            assert not schema.validate(body), "the schema should notice a wrong order"
