"""Every right client passes, and draws just the warnings that its habits declare."""

import re

import pytest

from harness.engine.journal import payload
from harness.engine.live_test import LiveTest
from harness.settings.device import Security
from harness.virtual.client.habits import HABITS, WARNINGS
from tests.support.captures import assert_capture_agrees
from tests.support.live_ss import IP_ONLY, QUICK
from tests.support.runs import PLAIN, finish, make_run, merged, read, run_cases
from tests.support.verdicts import without_cell

MIXES = {
    "tcp": "refresh-storm final-notify-481 expires-in-contact reversed-parts no-content-id unquoted-boundary "
    "no-xml-declaration xml-white-space publish-in-one-call no-accept-on-publish no-filter sip-uri-client-id "
    "no-to-tag answers-everything content-length-first token-in-register no-accept-contact-on-command "
    "command-without-namespace bare-unsubscribe newest-group-only empty-status answers-twice "
    "repeats-publish subscribes-again filters-target",
    "udp": "large-datagrams duplicated-datagrams refresh-storm-with-body xml-latin-1 compact-headers "
    "xml-default-namespaces background-requests publish-before-200 capital-event no-hops-left "
    "lists-deactivated-alias unsubscribe-as-own-user fetches-first leaves-mcvideo",
    "tls": "invalid-contact tight-digest xml-prefixes xml-utf-16 p-id-first lone-part-in-multipart "
    "two-accept-contact-lines notify-only-from-psi waits-for-p-id unprefixed-command-only folded-headers "
    "odd-case-headers clear-pidf reports-location one-entity-tag forgets-target-client "
    "no-contact-in-dialog",
}
# Those that are slow, or need settings of their own.
ALONE = {
    "lost-datagrams": "6.1.4.2",
    "bytewise-tcp": "6.1.4.1",
    "xml-utf-8-bom": "5.8",
    "fix-to-the-east": "5.9",
    "keeps-removed-tag": "6.1.4.2",
    "closes-connections": "5.3",
    "pre-establishes": "6.1.4.1",
    "registers-anew": "5.5",
    "hopeful-screen": "5.3",
}
# Their warnings come some time after a step, so the run must last until they have acted.
LATE = {"merges-users": "5.3", "unsubscribes-when-done": "6.1.4.2"}
OTHER_FORMS = {
    "uid": "base64",
    "mikey_signature": "without-header",
    "mikey_identities": "hashed",
    "encrypted_uri_host": "mc1-encryption.3gppnetwork.org",
    "canonical_form": "exclusive",
    "kms_user_id": "hex",
    "kms_route": "direct",
    "group_key_signer": "xcap-root",
    "tls_ciphers": "ECDHE+AESGCM",
}


def passes(folder, *cases, habits=(), device=PLAIN, hold=0.01):
    station = without_cell(*(cases or ["5.9"])) | {"timeouts": {"hold": hold}}
    device = merged(device, {"virtual": {"habits": list(habits)}})
    outcome = run_cases(folder, *cases, station=station, device=device)
    assert [(case["verdict"], case["reason"]) for case in outcome.result["cases"]] == [("pass", "")] * (
        len(cases) or 6
    )
    warned = {finding["check"] for finding in outcome.findings("warning")}
    assert warned == {check for habit in habits for check in WARNINGS[habit]}
    assert_capture_agrees(outcome.folder)
    return outcome


def on_the_wire(outcome, direction):
    return b"".join(payload(record) for record in outcome.records("sip") if record["direction"] == direction)


def test_every_habit_is_tried():
    assert {*" ".join(MIXES.values()).split(), *ALONE, *LATE, "subscribes-at-start"} == set(HABITS)


@pytest.mark.parametrize("transport", MIXES)
def test_a_mix_of_habits_passes_the_six_cases(tmp_path, transport):
    device = ({} if transport == "tls" else PLAIN) | {"virtual": {"transport": transport}}
    outcome = passes(tmp_path, habits=MIXES[transport].split(), device=device)
    assert transport in {record["transport"] for record in outcome.records("sip")}


@pytest.mark.parametrize(("habit", "case"), ALONE.items())
def test_a_habit_passes(tmp_path, habit, case):
    passes(tmp_path, case, habits=[habit], hold=0.6 if habit == "hopeful-screen" else 0.01)


@pytest.mark.parametrize(("habit", "case"), LATE.items())
def test_a_habit_of_the_console_client_that_acts_between_the_steps_warns(tmp_path, monkeypatch, habit, case):
    command = [*read("device", "console-client").data["mmi"]["command"], "--habit", habit]
    run = make_run(tmp_path, case, station=QUICK, device={"mmi": {"command": command}}, shipped=IP_ONLY)
    step_after, step = {"5.3": "25", "6.1.4.2": "15"}[case], LiveTest.step

    def once_it_has_acted(test, number, *arguments, **options):
        bench, own = test._bench, {"user": test.pixit.user_a, "group": test.pixit.group_d}
        if number == step_after:
            assert bench.clock.poll(
                lambda: bench.mmi.glance("not_affiliated", own) or not bench.ss.status.subscriptions, 60
            )
        return step(test, number, *arguments, **options)

    monkeypatch.setattr(LiveTest, "step", once_it_has_acted)
    outcome = finish(run, tmp_path)
    assert outcome.case["verdict"] == "pass"
    assert [finding["check"] for finding in outcome.findings("warning")] == WARNINGS[habit]


def test_a_smaller_granted_expires_calms_the_refresh_storm(tmp_path):
    device = merged(PLAIN, {"sip": {"granted_expires": 86400}})
    outcome = passes(tmp_path, "5.8", habits=["refresh-storm"], device=device)
    assert set(re.findall(rb"\nExpires: (\d+)\r\nContact", on_the_wire(outcome, "tx"))) == {b"86400", b"0"}
    assert on_the_wire(outcome, "rx").count(b"PUBLISH sip:") == 4  # two at log-in and -out, two of the case


def test_refreshes_of_a_short_grant_are_never_taken_for_a_step(tmp_path):
    outcome = passes(tmp_path, "5.8", "6.1.4.2", device=merged(PLAIN, {"sip": {"granted_expires": 6}}))
    assert on_the_wire(outcome, "rx").count(b"PUBLISH sip:") > 8


@pytest.mark.parametrize("declared", [True, False])
def test_a_client_that_subscribes_by_itself_passes_and_the_setting_is_a_deviation(tmp_path, declared):
    device = {**PLAIN, "subscribes_by_itself": declared}
    outcome = passes(tmp_path, "5.3", "6.1.4.2", habits=["subscribes-at-start"], device=device)
    assert any("by itself" in text for text in outcome.result["deviations"]) == declared


def test_tel_identities_and_a_psi_without_a_user_part_pass_protected(tmp_path):
    names = "ID_User_A ID_User_B ID_User_C Group_A_ID Group_B_ID Group_D_ID"
    pixit = {f"px_MCPTT_{name}": f"tel:+1555010{n}" for n, name in enumerate(names.split())}
    pixit["px_MCPTT_PublicServiceId"] = "sip:participating.mcptt.example"
    outcome = passes(tmp_path, "5.3", "6.1.4.1", "6.1.4.2", device={"pixit": pixit})
    assert b"PUBLISH sip:participating.mcptt.example " in on_the_wire(outcome, "rx")
    assert "tel:+15550105" in str(outcome.records("decrypted"))


@pytest.mark.parametrize(
    "device",
    [
        {"usim": {"algorithm": "milenage", "opc": "cd63cb71954a9f4e48a5994e37a02baf"}},
        {"sip": {"auth": "digest", "username": "ue-a", "password": "open-sesame"}},
        {"virtual": {"authorisation": "register"}},
        {"protection": {"integrity": False}},
        {"protection": {"confidentiality": False}},
        {"security": OTHER_FORMS},
        {"security": {"uid": "hex", "kms_wrapping": False, "kms_uri": "kms.lab.example"}},
    ],
    ids=["milenage", "digest", "by-register", "unsigned", "unencrypted", "other-forms", "unwrapped"],
)
def test_each_way_into_the_service_passes(tmp_path, device):
    passes(tmp_path, "6.1.4.2", device=device)


def test_every_security_form_is_tried():
    assert {*OTHER_FORMS, "kms_wrapping", "kms_uri"} == set(Security.model_fields)


def test_a_notify_that_the_table_omits_belongs_to_the_step_that_accepts_the_subscribe(tmp_path):
    outcome = passes(tmp_path, "5.3")
    messages = {record["n"]: payload(record) for record in outcome.records("sip")}
    steps = {record["step"]: record["messages"] for record in outcome.records("step_end")}
    for step in ("13", "33"):
        assert [messages[number].split()[0] for number in steps[step]] == [b"SIP/2.0", b"NOTIFY"]


def test_a_pass_says_so_if_the_ss_has_dropped_traffic(tmp_path, monkeypatch):
    monkeypatch.setattr(LiveTest, "release", lambda test: test._bench.ss.on_limit("too many"))
    deviations = passes(tmp_path, "6.1.4.1").result["deviations"]
    assert "The SS dropped traffic, which no check has seen: too many" in deviations
