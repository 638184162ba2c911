from urllib.parse import quote

import pytest

from harness.security.xml import parse_xml
from harness.settings.station import SsAddresses
from harness.ss.http.documents import coded_point
from tests.support.http_servers import GROUPS, PIXIT, SCENARIO, USER, Log, running, web_services

PROFILE = f"org.3gpp.mcptt.user-profile/users/{USER}/"
SERVICE = "org.3gpp.mcptt.service-config/global/service-config.xml"
GROUP = "org.openmobilealliance.groups/global/byGroupID/"


def get(bench, path):
    return bench.http.get(f"/xcap/{path}", headers=bench.bearer())


def test_each_document_of_an_xcap_diff_is_served_with_that_etag(bench):
    selectors = ["org.3gpp.mcptt.ue-config/", PROFILE, f"{bench.url}/xcap/{SERVICE}", GROUP, "org.example/x"]
    diff, token = parse_xml(bench.services.xcap_diff(selectors)), bench.bearer()
    roots = []
    for document in diff:
        url, etag = "/".join((diff.get("xcap-root"), document.get("sel"))), f'"{document.get("new-etag")}"'
        answer = bench.http.get(url, headers=token | {"If-None-Match": '"stale"'})
        assert answer.headers["etag"] == etag
        assert bench.http.get(url, headers=token | {"If-None-Match": f'"x", W/{etag}'}).status_code == 304
        roots.append(parse_xml(answer.content))
    assert [root[0].get("uri") for root in roots[3:]] == GROUPS
    stages = ["UE configuration", "user profile", "service configuration", "group document"]
    assert bench.log.stages[2:] == stages
    assert diff.get("xcap-root") == bench.initial.findtext(".//{*}GMS-XCAP-root-URI")


def test_the_profile_holds_what_the_cases_need(bench):
    profile = parse_xml(get(bench, PROFILE + "mcptt-user-profile-1.xml").content)

    def listed(name):
        return [uri.text for uri in profile.iterfind(f".//{{*}}{name}/{{*}}entry/{{*}}uri-entry")]

    assert (listed("MCPTTGroupInfo"), listed("RemoteGroupSelectionURIList")) == (GROUPS, [PIXIT.user_c])
    assert listed("FunctionalAliasList") == [PIXIT.alias]
    for permission in (
        "request-affiliated-groups",
        "request-to-affiliate-other-users",
        "recommend-to-affiliate-other-users",
    ):
        assert profile.findtext(f".//{{*}}actions/{{*}}allow-{permission}") == "true"
    for criteria in "Activation/{*}Enter", "Deactivation/{*}Exit":
        area = profile.find(f".//{{*}}LocationCriteriaFor{criteria}SpecificArea/{{*}}PolygonArea")
        assert [(int(lat.text), int(lon.text)) for lon, lat in area] == list(
            map(coded_point, SCENARIO.alias_area)
        )


def test_points_are_coded_in_every_quadrant():
    assert [coded_point(p) for p in ((45, 90), (-45, -90))] == [(0x400000, 0x400000), (0xC00000, 0xC00000)]


def test_both_documents_carry_the_protection_switches():
    with running(protection={"confidentiality": True}, security={"kms_route": "direct"}) as bench:
        service = parse_xml(get(bench, SERVICE).content)
        initial = bench.http.get("/xcap/org.3gpp.mcptt.ue-init-config/users/sip:ue/ue")
    assert initial.content == bench.provisioning.initial_configuration
    assert bench.proxy == ""
    for root, name in (service, "{}-protection"), (bench.initial, "{}-protection-enabled"):
        switches = [root.findtext(".//{*}" + name.format(kind)) for kind in ("confidentiality", "integrity")]
        assert switches == ["true", "false"]


def test_a_labs_documents_are_served_octet_for_octet():
    own = {"user_profile": b"<broken", "group": f'<group><list-service uri="{GROUPS[0]}"/></group>'.encode()}
    with running(documents=own) as bench:
        assert get(bench, PROFILE + "x.xml").content == own["user_profile"]
        assert get(bench, GROUP + GROUPS[0].removeprefix("sip:")).content == own["group"]
        assert parse_xml(get(bench, GROUP + quote(GROUPS[2])).content)[0].get("uri") == GROUPS[2]


def test_a_bad_request_is_refused_and_reaches_no_stage(bench):
    assert bench.http.get(f"/xcap/{SERVICE}").status_code == 401
    assert bench.http.put(f"/xcap/{SERVICE}").status_code == 405
    assert [get(bench, path).status_code for path in (GROUP + "sip:x@y", "../keys", SERVICE + "/~~/a")] == [
        404
    ] * 3
    assert len(parse_xml(bench.services.xcap_diff(["org.3gpp.MCPTT-GKTP/global/byGroupID/sip:x@y"]))) == 0
    assert set(bench.log.stages) == {"sign-in", "token"}
    assert bench.log.refusals[0] == "service configuration: no bearer token in the Authorization header"
    assert bench.log.refusals[-1].startswith("group key: ")


def test_provisioning_needs_no_running_server_but_fixed_ports():
    fixed = web_services(Log(), SsAddresses(host="::1", https_port=8443, proxy_port=8444)).provisioning(
        5060, 5061
    )
    assert b"<http-proxy>https://[::1]:8444</http-proxy>" in fixed.initial_configuration
    assert (len(fixed.transport_key), len(fixed.transport_key_id)) == (32, 4)
    with pytest.raises(ValueError, match=r"ss\.https_port"):
        web_services(Log()).provisioning(5060, 5061)


def test_a_post_fetches_the_group_document_without_its_members(bench):
    def post(operation):
        body = f'<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0"><request><{operation}/></request></document>'
        return bench.http.post(f"/xcap/{GROUP}{GROUPS[0]}", content=body, headers=bench.bearer())

    assert [post(operation).status_code for operation in ("group-regroup-check", "<")] == [400, 400]
    assert "group document" not in bench.log.stages
    (service,) = parse_xml(post("get-excluding-memberlist").content)
    assert (service.get("uri"), service.find("{*}list")) == (GROUPS[0], None)
    assert service.find("{*}ruleset") is not None
    assert "group document" in bench.log.stages
    assert b"get-excluding-memberlist" in bench.log.of("http", "data")[-2]


def test_a_notify_spells_the_root_as_the_labs_initial_configuration_does():
    own = b"<c><GMS-XCAP-root-URI>https://gms.example/root/</GMS-XCAP-root-URI></c>"
    diff = web_services(Log(), documents={"initial_configuration": own}).xcap_diff([GROUP])
    assert parse_xml(diff).get("xcap-root") == "https://gms.example/root/"
