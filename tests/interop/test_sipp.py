"""SIPp is the UE, as a console client. It registers with AKA, and checks the SS's NOTIFY requests too."""

import re
import sys
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from drivers.mmi.vocabulary import ACTIONS
from tests.support.live_ss import console, run_on_ip_only
from tests.support.outside import program

HERE = Path(__file__).parent
# SIPp takes only printable keys.
K, OP, AMF = "0123456789abcdef", "operator-variant", "AB"

#: What the scenarios write as {{name}}. A piece may use those after it.
PIECES = {
    "hop": """Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
        Max-Forwards: 70
        Contact: <sip:ue-a@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt""",
    "initial": """From: <sip:ue-a@ims.example>;tag=sipp
        To: <sip:participating@mcptt.example>
        P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt""",
    "dialog": """<recv response="200" rrs="true"><action>
        <ereg regexp=".*" search_in="hdr" header="To:" check_it="true" assign_to="to"/></action></recv>""",
    "in_dialog": "From: <sip:ue-a@ims.example>;tag=sipp\nTo:[$to]",
    "own_info": "Content-Type: application/vnd.3gpp.mcptt-info+xml\nContent-Length: [len]\n\n{{own_id}}",
    "own_id": """<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
        <mcptt-request-uri type="Normal"><mcpttURI>sip:user-a@mcptt.example</mcpttURI></mcptt-request-uri>
        </mcptt-Params></mcpttinfo>""",
    "client": "urn:uuid:51990000-0000-4000-8000-000000000001",
    "k": K,
    "op": OP,
    "amf": AMF,
}
#: Two elements of our own, in SIPp's terms.
MACROS = {
    r'<user action="(\w+)"/>': r"""<sendCmd><![CDATA[
        Call-ID: [call_id]
        Action: \1
        End: here
        ]]></sendCmd><recvCmd/>""",
    r'<notified with="([^"]+)"/>': r"""<recv request="NOTIFY"><action>
        <ereg regexp="\1" search_in="msg" check_it="true" assign_to="seen"/></action></recv>
        <send><![CDATA[
        SIP/2.0 200 OK
        [last_Via:]
        [last_From:]
        [last_To:]
        [last_Call-ID:]
        [last_CSeq:]
        Content-Length: 0
        ]]></send><Reference variables="seen"/>""",
}


def write_scenario(folder, name, case="", change=("", "")):
    text = (HERE / "sipp" / name).read_text(encoding="utf-8").replace("{{case}}", case)
    assert change[0] in text
    text = text.replace(*change)
    for piece, value in PIECES.items():
        text = text.replace(f"{{{{{piece}}}}}", value)
    for macro, meaning in MACROS.items():
        text = re.sub(macro, meaning, text)
    (folder / name).write_text(f'<?xml version="1.0"?>\n{text}', encoding="utf-8")
    return folder / name


def run_sipp(folder, case, transport="u1", change=("", "")):
    body = (HERE / "sipp" / f"{case}.xml").read_text(encoding="utf-8")
    command = [
        *(sys.executable, "-S", HERE / "sipp_console.py", program("sipp"), "{ss_host}:{sip_port}"),
        *("-t", transport, "-sf", write_scenario(folder, "preamble.xml", body, change)),
        *("-oocsf", write_scenario(folder, "out-of-call.xml")),
    ]
    masked = Cipher(algorithms.AES(K.encode()), modes.ECB()).encryptor().update(OP.encode())
    opc = bytes(a ^ b for a, b in zip(masked, OP.encode(), strict=True))  # TS 35.206 4.1
    device = console(*command, actions={action: action for action in ACTIONS})
    device["mmi"]["actions"]["log_out"]["expect"] = r"SIPp ended with status \d+"
    device["sip"] = {"auth": "aka", "username": "ue-a@ims.example"}
    device["usim"] = {
        "algorithm": "milenage",
        "k": K.encode().hex(),
        "opc": opc.hex(),
        "amf": AMF.encode().hex(),
    }
    return run_on_ip_only(folder, case, device=device)


@pytest.mark.parametrize("transport", ["u1", "t1"])
@pytest.mark.parametrize(("case", "purposes"), [("5.5", 3), ("5.8", 4), ("6.1.4.1", 1)])
def test_a_right_scenario_passes(tmp_path, case, purposes, transport):
    outcome = run_sipp(tmp_path, case, transport)
    assert (outcome.case["verdict"], outcome.case["reason"], outcome.status) == ("pass", "", 0)
    assert list(outcome.case["test_purposes"].values()) == ["pass"] * purposes
    messages = outcome.records("sip")
    assert {message["transport"] for message in messages} == {"udp" if transport == "u1" else "tcp"}
    assert any("algorithm=AKAv1-MD5" in one["text"] for one in messages if one["direction"] == "rx")
    assert "SIPp ended with status 0" in [record["text"] for record in outcome.records("wire")]


@pytest.mark.parametrize("transport", ["u1", "t1"])
@pytest.mark.parametrize(
    ("case", "change", "step", "tp", "reason"),
    [
        ("5.5", ("CSeq: 12 ", "CSeq: 011 "), "7", 2, "CSeq is 011 SUBSCRIBE, expected more than 11"),
        ("5.8", ("Expires: 0\n  SIP-If", "Expires: 3600\n  SIP-If"), "3B", 3, "Expires is 3600, expected 0"),
        (
            "6.1.4.1",
            ("sip:user-c@", "sip:user-b@"),
            "2",
            1,
            "is sip:user-b@mcptt.example, expected sip:user-c@",
        ),
    ],
)
def test_a_wrong_scenario_fails_at_its_step(tmp_path, case, change, step, tp, reason, transport):
    outcome = run_sipp(tmp_path, case, transport, change)
    (failed,) = [one for one in outcome.case["steps"] if one["verdict"] == "fail"]
    assert (outcome.status, failed["id"], failed["tp"]) == (1, step, tp)
    assert reason in failed["reason"]
    assert [number for number, verdict in outcome.case["test_purposes"].items() if verdict != "pass"] == [
        str(tp)
    ]


def test_with_another_key_aka_does_not_complete(tmp_path):
    outcome = run_sipp(tmp_path, "6.1.4.1", change=("{{k}}", K[::-1]))
    assert outcome.case["verdict"] == "inconc"
    assert "MAC" in outcome.case["reason"]
    assert outcome.records("stage") == []
