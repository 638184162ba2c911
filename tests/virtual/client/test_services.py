import re

import pytest

from harness.virtual.client import names
from tests.support.scripted_network import eventually, shows, tap

FOREVER = "4294967295"


def pidf(user, client, groups, p_id=""):
    entries = "".join(f'<m:affiliation group="{group}" status="{state}"/>' for group, state in groups.items())
    return (
        f'<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0"'
        f' entity="{user}"><tuple id="{client}"><status>{entries}</status></tuple>'
        f"<m:p-id>{p_id}</m:p-id></presence>"
    )


def groups_of(publish):
    return re.findall(r'group="(.*?)"', publish.text)


def subscribe(bench, user, client, groups):
    tap(bench.app, "subscribe_affiliation", user=user)
    request = bench.network.serve("SUBSCRIBE")
    assert bench.network.notify(request, pidf(user, client, groups)) == 200
    return request


def test_affiliating_lists_every_wanted_group_and_shows_only_what_was_notified(launch, pixit):
    bench, user = launch(), pixit.user_a
    subscription = subscribe(bench, user, bench.client_id, {pixit.group_a: "affiliated"})
    assert f'tuple[@id="{bench.client_id}"]' in subscription.text
    tap(bench.app, "affiliate", user=user, group=pixit.group_d)
    publish = bench.network.serve("PUBLISH")
    assert (publish.uri, publish.get_header("Expires")) == (pixit.psi, FOREVER)
    assert groups_of(publish) == [pixit.group_a, pixit.group_d]
    assert not shows(bench.app, f"is affiliated to {pixit.group_d}")
    bench.network.notify(subscription, pidf(user, bench.client_id, {pixit.group_d: "affiliated"}))
    eventually(lambda: shows(bench.app, f"{user} is affiliated to {pixit.group_d}"))
    eventually(lambda: shows(bench.app, f"{user} is no longer affiliated to {pixit.group_a}"))


def test_another_user_leaves_the_last_group_with_expires_0_and_that_users_client(launch, pixit):
    bench = launch()
    subscription = subscribe(bench, pixit.user_b, "urn:uuid:b", {pixit.group_d: "affiliated"})
    assert names.FILTER not in subscription.text
    tap(bench.app, "deaffiliate", user=pixit.user_b, group=pixit.group_d)
    publish = bench.network.serve("PUBLISH")
    assert publish.get_header("Expires") == "0"
    assert '<tuple id="urn:uuid:b"/>' in publish.text


def test_desubscribing_stays_in_the_dialog(launch, pixit):
    bench = launch()
    first = subscribe(bench, pixit.user_b, "urn:uuid:b", {})
    tap(bench.app, "unsubscribe_affiliation")
    last = bench.network.serve("SUBSCRIBE")
    assert (last.uri, last.call_id, last.cseq.seq) == ("sip:dialog@net.example", first.call_id, 2)
    assert (last.to_addr.tag, last.get_header("Expires")) == ("net", "0")
    assert bench.network.notify(first, "", "terminated") == 200


def test_a_stale_entity_tag_is_dropped_after_412(launch, pixit):
    bench = launch()
    tap(bench.app, "affiliate", user=pixit.user_a, group=pixit.group_d)
    tap(bench.app, "deaffiliate")
    bench.network.serve("PUBLISH", SIP_ETag="first")
    assert bench.network.serve("PUBLISH", 412).get_header("SIP-If-Match") == "first"
    again = bench.network.serve("PUBLISH")
    assert (again.get_header("SIP-If-Match"), groups_of(again)) == (None, [pixit.group_a])


def test_a_short_grant_is_refreshed_without_a_body(launch, pixit):
    bench = launch()
    tap(bench.app, "affiliate", user=pixit.user_a, group=pixit.group_d)
    bench.network.serve("PUBLISH", SIP_ETag="short", Expires="4")
    refresh = bench.network.serve("PUBLISH")
    assert (refresh.get_header("SIP-If-Match"), refresh.body) == ("short", b"")


def test_an_affiliation_command_waits_for_the_user(launch, pixit):
    bench = launch()
    command = (
        '<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">'
        f"<affiliate><group>{pixit.group_d}</group></affiliate></command-list>"
    )
    bench.network.request("MESSAGE", names.COMMAND, command, P_Asserted_Service="")
    assert bench.network.receive().status_code == 403
    bench.network.request("MESSAGE", names.COMMAND, command)
    assert bench.network.receive().status_code == 200
    tap(bench.app, "request_affiliation", user=pixit.user_b, group=pixit.group_b)
    bench.network.serve("MESSAGE")  # and no PUBLISH before it
    tap(bench.app, "accept")
    assert pixit.group_d in groups_of(bench.network.serve("PUBLISH"))
    assert not shows(bench.app, "Request to")


@pytest.mark.parametrize("outcome", ["success", "fail"])
def test_a_remote_selection_is_reported_after_the_notify_with_its_p_id(launch, pixit, outcome):
    bench, user, group = launch(), pixit.user_a, pixit.group_b
    subscription = subscribe(bench, user, bench.client_id, {})
    info = (
        '<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>'
        f"<mcptt-calling-user-id><mcpttURI>{pixit.user_c}</mcpttURI></mcptt-calling-user-id>"
        f"<mcptt-calling-group-id><mcpttURI>{group}</mcpttURI></mcptt-calling-group-id>"
        "<anyExt><request-type>group-selection-change-request</request-type>"
        "<affiliation-required>true</affiliation-required></anyExt></mcptt-Params></mcpttinfo>"
    )
    bench.network.request("MESSAGE", names.INFO, info)
    assert bench.network.receive().status_code == 200
    p_id = re.search(r"p-id>(.*?)<", bench.network.serve("PUBLISH").text)[1]
    last = {group: "affiliated"} if outcome == "success" else {}
    for groups, echo in (({group: "affiliated"}, "other"), ({group: "affiliating"}, p_id), (last, p_id)):
        assert bench.network.notify(subscription, pidf(user, bench.client_id, groups, echo)) == 200
    result = bench.network.serve("MESSAGE").text
    assert f"outcome>{outcome}<" in result
    assert f'uri="{pixit.user_c}"' in result


@pytest.mark.parametrize(
    ("user", "notice"),
    [("sip:stranger@mcptt.example", "not authorised"), ("a\r\nb", "must be a sip: or tel: URI")],
)
def test_a_request_that_cannot_be_made_is_explained(launch, pixit, user, notice):
    bench = launch()
    tap(bench.app, "change_selected_group", user=user, group=pixit.group_b)
    eventually(lambda: shows(bench.app, notice))


def test_the_alias_follows_crossings_but_not_the_first_fix_or_a_lost_one(launch, pixit):
    bench = launch()
    inside, outside = (1.5, 1.5), (1.5, 3)

    def drive(*fixes):
        route = list(fixes)
        bench.world.sky.signal = lambda: route.pop(0) if route else None
        eventually(lambda: not route)

    drive(inside, None, inside, outside, None, outside)
    tap(bench.app, "request_affiliation", user=pixit.user_b, group=pixit.group_b)
    bench.network.serve("MESSAGE")  # and no PUBLISH before it
    drive(inside)
    activation = bench.network.serve("PUBLISH")
    assert activation.get_header("Expires") == FOREVER
    assert f'functionalAliasID="{pixit.alias}"' in activation.text
    drive(None, outside)
    assert bench.network.serve("PUBLISH").get_header("Expires") == "0"
