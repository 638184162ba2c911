"""Whom a failure is due to, decided on a stand-in bench without sockets or threads."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from drivers.errors import DriverError
from harness.engine.judge import Judge
from harness.engine.score import CaseOver, Score, StepScore
from harness.engine.test import StepPlan
from harness.mcptt import conduct, tables
from harness.sip.errors import SipSyntaxError
from harness.sip.parser import parse_message
from harness.sip.salvage import Malformed
from harness.ss.exchange import Arrival, Change, Exchange, Remark, Sent
from harness.ss.expectations import Expectations, nearest_miss
from tests.support.offline_ue import OWN, OfflineUe
from tests.support.raw_ue import GROUP_A, GROUP_B, GROUP_D, PSI, A, B, C, Sip, info, pidf

BROKEN = DriverError("the cell simulator", "has lost the UE")


def garbage(raw=b"PUBLISH", *, is_response=False):
    return Malformed(raw, None, 9, SipSyntaxError("no colon"), "PUBLISH", is_response)


class Rig:
    """Stands in for the bench, and has the judge with one running step."""

    def __init__(self):
        self.ue, self.queue, self.fault, self.fragments = OfflineUe(), Expectations(), None, []
        self.queue.strict = True
        self.findings, self.deviations = [], []
        status = SimpleNamespace(
            registered=True, subscribed_by_itself=False, armed=False, limit=None, subscriptions=()
        )
        self.ss = SimpleNamespace(
            status=status,
            next_offence=self.queue.next_offence,
            next_unjudged=self.queue.next_unjudged,
            fragments=lambda: self.fragments,
        )
        scenario = SimpleNamespace(metres_inside=lambda position: position[0])
        self.settings = SimpleNamespace(pixit=SimpleNamespace(user_a=A), scenario=scenario)
        self.timeouts, self.gnss = SimpleNamespace(message=30), SimpleNamespace(over_the_air=False)
        self.journal = SimpleNamespace(record=lambda kind, findings, **_: self.findings.extend(findings))
        self.clock = SimpleNamespace(wait=lambda done, _: done(), poll=lambda done, _: done())
        self.deviate, self.keep_screen = self.deviations.append, lambda: None
        self.printed = set()
        self.mmi = SimpleNamespace(runs_by_itself=False, glance=lambda name, _: name in self.printed)
        self.score = Score({})
        self.judge = Judge(self, self.score)
        self.step = self.judge.step = StepScore(StepPlan("1", "", 1))

    def check(self):
        if self.fault:
            raise self.fault

    def arm(self, table):
        self.ue.model.asked_for(table)
        self.queue.arm(exchange := Exchange(table))
        return exchange

    def send(self, raw, status=200, record=1, dialog=None):
        """Offers a request as the SS does, and returns it."""
        seen = self.ue.seen(raw)
        arrival = Arrival(seen.request.method, record, seen, status=status, dialog=dialog)
        if exchange := self.queue.offer(arrival):
            exchange.arrival, arrival.taken = arrival, True
        return arrival

    def outcome(self, exchange):
        """Judges as a step does when its time is up. Returns the verdict, and whether the case goes on."""
        if exchange.arrival is None and (arrival := nearest_miss(exchange)):
            exchange.arrival, exchange.nearest, arrival.taken = arrival, True, True
        try:
            self.judge.request(exchange)
        except CaseOver:
            return self.step.verdict, "over"
        return self.step.verdict, "goes on"

    def found(self):
        return [one["check"] + "?" * (one["result"] == "warning") for one in self.findings if one["text"]]


@pytest.fixture
def rig():
    return Rig()


def join():
    return tables.affiliation(A, GROUP_D, own=True)


def of_b():
    return tables.affiliation_subscribe(B, own=False)


def listing(ue, *groups, **changes):
    return ue.publish(info(), pidf(*groups), **changes)


@pytest.mark.parametrize(
    ("table", "build", "status", "verdict", "then", "found"),
    [
        (join, lambda ue: listing(ue, GROUP_A, GROUP_D), 200, "pass", "goes on", ""),
        (join, lambda ue: listing(ue, GROUP_D, Accept=None), 200, "pass", "goes on", "accept?"),
        (join, lambda ue: listing(ue, GROUP_D, Expires=60), 200, "fail", "goes on", "expires"),
        (join, lambda ue: listing(ue, GROUP_B), 200, "fail", "goes on", "pidf-adds pidf-lists"),
        (join, lambda ue: listing(ue, GROUP_D, Event="x"), 489, "fail", "over", "event"),
        (join, lambda ue: listing(ue, GROUP_D, SIP_If_Match="x"), 412, "fail", "over", "entity-tag"),
        (join, lambda ue: listing(ue, GROUP_A), 200, "fail", "over", "request-in-time pidf-lists"),
        (join, lambda ue: ue.publish(SIP_If_Match="x"), 412, "fail", "over", "request-in-time"),
        (join, lambda ue: ue.subscribe(info()), 200, "fail", "over", "request-in-time"),
        (join, lambda ue: ue.publish((info()[0], "<")), 400, "fail", "over", "xml-syntax"),
        (of_b, lambda ue: ue.subscribe(info(B)), 200, "pass", "goes on", ""),
        (of_b, lambda ue: ue.subscribe(info(B), Expires=60), 200, "fail", "goes on", "expires"),
        (of_b, lambda ue: ue.subscribe(info(B), Expires=0), 200, "fail", "over", "expires"),
        (of_b, lambda ue: ue.subscribe(info(C)), 200, "fail", "over", "mcptt-request-uri"),
    ],
)
def test_a_step_judges_its_request_and_the_case_goes_on_where_it_can(
    rig, table, build, status, verdict, then, found
):
    exchange = rig.arm(table())
    rig.send(build(rig.ue), status)
    assert (rig.outcome(exchange), rig.found()) == ((verdict, then), found.split())


def test_the_case_goes_on_after_a_subscription_is_ended(rig):
    first = rig.ue.ask(rig.ue.subscribe(info(B)))
    request = rig.ue.subscribe(info(B), within=first, Expires=0)
    key = rig.ue.seen(request).dialog.key
    exchange = rig.arm(tables.affiliation_unsubscribe(B, key))
    assert not rig.send(request, dialog=("another", "", "")).taken
    rig.send(request, dialog=key)
    assert rig.outcome(exchange) == ("pass", "goes on")


def test_a_publish_for_the_wrong_user_fails_and_the_case_goes_on(rig):
    exchange = rig.arm(join())
    rig.send(rig.ue.publish(info(B), pidf(GROUP_D)))
    assert rig.outcome(exchange) == ("fail", "goes on")


def test_a_near_miss_without_a_mismatch_does_not_pass(rig):
    table = tables.any_request("MESSAGE")
    exchange = rig.arm(table)
    rig.send(rig.ue.request("MESSAGE", info()))
    assert (rig.outcome(exchange), rig.found()) == (("fail", "over"), ["request-in-time"])


def test_a_publish_that_does_what_the_user_asked_is_the_steps_even_if_the_ue_had_listed_nothing(rig):
    exchange = rig.arm(tables.deaffiliation(B, GROUP_D, own=False))
    assert not rig.send(listing(rig.ue, GROUP_A)).taken
    assert rig.send(rig.ue.publish(info(B), pidf(user=B), Expires=0)) is exchange.arrival


def test_a_step_takes_one_request_and_waits_for_the_fresh_start_after_412(rig):
    rig.arm(join())
    taken = [rig.send(listing(rig.ue, GROUP_D), status).taken for status in (412, 200, 200)]
    assert taken == [False, True, False]


def test_a_real_attempt_is_nearer_than_a_refresh_and_a_small_mistake_nearer_than_two(rig):
    exchange, ue = rig.arm(join()), rig.ue
    rig.send(listing(ue, GROUP_A))
    rig.send(listing(ue, GROUP_D, SIP_If_Match="x", Expires=1, From=f"<{A}>"), 412)
    nearest = rig.send(listing(ue, GROUP_D, SIP_If_Match="x", Expires=1, Accept=None, Max_Forwards=0), 412)
    assert nearest_miss(exchange) is nearest


@pytest.mark.parametrize("table", [join, of_b])
def test_the_ss_refusing_a_right_request_is_an_error_of_the_bench(rig, table):
    exchange = rig.arm(table())
    rig.send(listing(rig.ue, GROUP_D) if table is join else rig.ue.subscribe(info(B)), 503)
    with pytest.raises(DriverError, match="answered 503 to a right"):
        rig.outcome(exchange)
    assert rig.step.verdict == "pass"


def test_the_bench_is_checked_before_a_near_miss_is_judged(rig):
    exchange, rig.fault = rig.arm(of_b()), BROKEN
    rig.send(rig.ue.subscribe(info(C)))
    with pytest.raises(DriverError, match="has lost the UE"):
        rig.outcome(exchange)
    assert rig.findings == []


@pytest.mark.parametrize(
    "failure",
    [
        lambda rig: rig.outcome(rig.arm(join())),
        lambda rig: rig.judge.response(Sent("NOTIFY")),
        lambda rig: (rig.send(rig.ue.select()), rig.judge.offences()),
        lambda rig: rig.judge.position(Arrival("PUBLISH", 1, position=(-40, 0)), inwards=True),
    ],
    ids=["no request", "no answer", "unasked request", "wrong place"],
)
def test_the_bench_is_checked_before_the_ue_is_blamed_for_what_the_bench_could_cause(rig, failure):
    rig.fault = BROKEN
    with pytest.raises(DriverError):
        failure(rig)
    assert rig.step.verdict == "pass"
    rig.fault = None
    failure(rig)
    assert rig.step.verdict == "fail"


def test_a_wrong_request_fails_however_the_bench_is(rig):
    exchange, rig.fault = rig.arm(join()), BROKEN
    rig.send(listing(rig.ue, GROUP_D, Expires=60))
    assert rig.outcome(exchange) == ("fail", "goes on")


def test_a_malformed_request_fails_the_step_that_awaits_one(rig):
    exchange = rig.arm(join())
    arrival = exchange.arrival = Arrival(None, 9, malformed=garbage())
    assert rig.queue.offer(arrival) is exchange
    assert (rig.outcome(exchange), rig.found()) == (("fail", "over"), ["sip-syntax"])


def test_a_request_that_the_ss_turned_away_is_named(rig):
    exchange = rig.arm(join())
    rig.send(rig.ue.publish(uri="sip:video.example", P_Preferred_Service=None))
    rig.outcome(exchange)
    assert "it took a PUBLISH to sip:video.example for another service's" in rig.step.reason


def test_once_the_operator_has_left_the_table_a_failure_is_inconclusive(rig):
    rig.score.off_script = "the operator skipped a step"
    assert rig.outcome(rig.arm(join())) == ("inconc", "over")


@pytest.mark.parametrize("proxied", [False, True])
def test_a_proxy_is_a_deviation(rig, proxied):
    exchange = rig.arm(join())
    vias = ["SIP/2.0/TCP proxy.example;branch=z9hG4bKp"] * proxied + [
        "SIP/2.0/TCP ue.example;branch=z9hG4bKu"
    ]
    rig.send(listing(rig.ue, GROUP_D, Via=", ".join(vias)))
    assert (rig.outcome(exchange), len(rig.deviations)) == (("pass", "goes on"), proxied)


def test_an_unasked_message_fails_and_an_unasked_publish_also_ends_the_case(rig):
    rig.send(rig.ue.select())
    rig.judge.offences()
    assert (rig.step.verdict, rig.found()) == ("fail", ["unasked"])
    rig.send(listing(rig.ue, GROUP_B))
    rig.send(rig.ue.select())
    with pytest.raises(CaseOver):
        rig.judge.offences()


def test_a_change_is_no_offence_before_the_body_or_if_it_was_refused(rig):
    rig.send(listing(rig.ue, GROUP_B), 412)
    rig.queue.strict = False
    rig.send(listing(rig.ue, GROUP_B))
    rig.judge.offences()
    assert rig.step.verdict == "pass"


@pytest.mark.parametrize(
    ("cause", "effect", "verdict"), [(1, 2, "pass"), (2, 1, "fail"), (None, 1, "fail"), (1, None, "pass")]
)
def test_a_result_before_its_cause_fails(rig, cause, effect, verdict):
    first, second = Exchange(join()), Exchange(tables.selection_response(C, GROUP_D))
    second.must_follow(first)
    first.arrival, second.arrival = (number and Arrival("", number) for number in (cause, effect))
    rig.judge.order(first)
    rig.judge.order(second)
    assert rig.step.verdict == verdict


@pytest.mark.parametrize(
    ("depth", "inwards", "over_the_air", "verdict"),
    [
        (-24.9, True, False, "pass"),
        (-25, True, False, "fail"),
        (-25, True, True, "inconc"),
        (50, True, True, "pass"),
        (25, False, False, "fail"),
        (-50, False, False, "pass"),
        (None, True, False, "pass"),
    ],
)
def test_an_alias_that_changes_25_m_short_of_the_edge_fails(rig, depth, inwards, over_the_air, verdict):
    rig.gnss.over_the_air = over_the_air
    rig.judge.position(Arrival("PUBLISH", 1, position=depth and (depth, 0)), inwards=inwards)
    assert rig.step.verdict == verdict


def answered(ue, status="200 OK"):
    request = ue.request("NOTIFY", To=f"<{PSI}>;tag=ue")
    response = parse_message(ue.answer(Sip(request), status))
    return Sent("NOTIFY", request=parse_message(request), record=1, done=True, response=response)


@pytest.mark.parametrize(
    ("build", "in_a_step", "in_the_background"),
    [
        (answered, [], []),
        (lambda ue: answered(ue, "481 Gone"), ["response-status"], ["unlisted-notify?"]),
        (lambda ue: replace(answered(ue), response=None), ["response-in-time"], ["unlisted-notify?"]),
        (lambda ue: Sent("NOTIFY", record=1), ["response-in-time"], ["unlisted-notify?"]),
        (
            lambda ue: Sent("NOTIFY", record=1, done=True, malformed=garbage()),
            ["sip-syntax"],
            ["sip-syntax?"],
        ),
    ],
)
def test_a_bad_answer_fails_in_a_step_and_warns_in_the_background(build, in_a_step, in_the_background):
    for judged, found in ((True, in_a_step), (False, in_the_background)):
        rig = Rig()
        rig.queue.leave_unjudged(sent := build(rig.ue))
        rig.judge.offences()
        if judged:
            rig.judge.response(sent)
        rig.judge.background.finish("1")
        assert (rig.found(), rig.step.verdict) == (found, "fail" if judged and found else "pass")


def test_an_answer_that_is_still_incomplete_is_no_silence(rig):
    rig.fragments = [garbage(is_response=True)]
    rig.judge.response(Sent("NOTIFY"))
    assert rig.found() == ["sip-syntax"]


def test_the_background_warns_once_of_each_thing_and_fails_nothing(rig):
    for _ in range(3):
        rig.send(listing(rig.ue, GROUP_A, Expires=60))
    rig.queue.offer(Arrival("OPTIONS", 9, malformed=garbage()))
    rig.queue.leave_unjudged(Remark("De-registration", conduct.deregistration(), 3))
    rig.judge.warnings(last=False)
    assert (rig.found(), rig.step.verdict) == (
        ["expires-fits-list?", "sip-syntax?", "stays-registered?"],
        "pass",
    )


def test_a_near_miss_that_a_step_judges_is_not_warned_of_as_well(rig):
    exchange, rig.ss.status.armed = rig.arm(of_b()), True
    rig.send(rig.ue.subscribe(info(C), Accept=None))
    rig.send(listing(rig.ue, GROUP_A, Expires=60))
    rig.judge.warnings(last=False)
    rig.outcome(exchange)
    rig.judge.warnings(last=True)
    assert rig.found() == ["mcptt-request-uri", "accept", "expires-fits-list?"]


def test_what_is_left_unfinished_at_the_end_warns_and_dropped_traffic_is_a_deviation(rig):
    rig.fragments = [garbage(b"SIP/2.0", is_response=True)]
    rig.judge.leftovers()
    assert (rig.found(), rig.deviations) == ([], [])
    rig.fragments, rig.ss.status.limit = [garbage(b"SIP/2.0", is_response=True), garbage()], "too many"
    rig.send(rig.ue.select())
    rig.judge.leftovers()
    assert (rig.found(), len(rig.deviations)) == (["sip-syntax?", "unasked"], 1)


def test_nothing_counts_against_the_ue_until_the_body_begins():
    assert not Expectations().strict


def test_an_exchange_waits_until_it_is_disarmed_or_a_new_step_arms_alone(rig):
    def awaited():
        for exchange in exchanges:
            exchange.passed_over = ""
        rig.queue.note_passed_over("PUBLISH", "why")
        return [bool(exchange.passed_over) for exchange in exchanges]

    exchanges = [rig.arm(join()) for _ in range(3)]
    rig.queue.disarm(exchanges[0])
    assert awaited() == [False, True, True]
    rig.queue.arm(exchanges[0], alone=True)
    assert awaited() == [True, False, False]
    rig.queue.disarm()
    assert not rig.queue.waiting


def test_any_publish_that_changes_state_or_cannot_be_read_is_the_awaited_one(rig):
    tag = rig.ue.ask(listing(rig.ue, GROUP_A))["SIP-ETag"]
    for table, request in (
        (join(), listing(rig.ue, GROUP_B)),
        (join(), rig.ue.publish((info()[0], "<"))),
        (replace(join(), wish=None), listing(rig.ue, GROUP_D)),
    ):
        rig.arm(table)
        assert not rig.send(rig.ue.publish(SIP_If_Match=tag)).taken
        assert not rig.send(listing(rig.ue, GROUP_A)).taken
        assert rig.send(request).taken


def test_a_step_waits_for_a_better_subscribe_than_one_that_was_refused_or_is_about_something_else(rig):
    exchange = rig.arm(of_b())
    rig.send(rig.ue.subscribe(info(C)))
    rig.send(rig.ue.subscribe(info(C)))
    refused = rig.send(rig.ue.subscribe(info(B), Accept=None, Expires=60), 500)
    rig.send(rig.ue.subscribe(info(C)))
    assert (exchange.arrival, nearest_miss(exchange)) == (None, refused)


def test_the_end_of_the_body_reports_each_warning_that_is_left(rig):
    late, never_sent = answered(rig.ue), Sent("NOTIFY", done=True)
    response, late.response, late.done = late.response, None, False
    judged, refused = Sent("NOTIFY", record=1), answered(rig.ue, "481 Gone")
    for sent in (refused, answered(rig.ue, "500 No"), late, never_sent, judged):
        rig.queue.leave_unjudged(sent)
    rig.send(listing(rig.ue, GROUP_A, Expires=60))
    judged.done = True

    def wait(all_answered, _):
        judged.judged = True
        if not all_answered():
            late.response, late.done = response, True

    rig.clock.wait = wait
    rig.judge.background.finish("1")
    assert rig.found() == ["expires-fits-list?", "unlisted-notify?", "unlisted-notify?"]


def test_a_request_that_is_only_slow_to_finish_draws_no_warning(rig):
    rig.fragments = [garbage()]
    rig.clock.poll = lambda finished, _: finished() or rig.fragments.clear()
    rig.judge.leftovers()
    assert rig.found() == []


@pytest.mark.parametrize(
    ("shown", "then", "printed", "screen", "warns"),
    [
        ("affiliated", None, {"not_affiliated"}, False, True),
        ("not_affiliated", None, {"affiliated"}, False, True),
        ("affiliated", None, set(), False, False),
        ("affiliated", None, {"affiliated", "not_affiliated"}, False, False),
        ("affiliated", None, {"not_affiliated"}, True, False),
        ("affiliation_requested", None, {"affiliated"}, False, False),
        (
            "affiliated",
            lambda: Exchange(join(), (Change(OWN, GROUP_D, None),)),
            {"not_affiliated"},
            False,
            False,
        ),
        (
            "affiliated",
            lambda: Exchange(tables.affiliation_unsubscribe(A, None)),
            {"not_affiliated"},
            False,
            False,
        ),
        (
            "affiliated",
            lambda: Exchange(tables.affiliation_unsubscribe(B, None)),
            {"not_affiliated"},
            False,
            True,
        ),
        ("affiliated", lambda: Exchange(join()), {"not_affiliated"}, False, True),
    ],
)
def test_taking_back_a_status_that_still_holds_warns(rig, shown, then, printed, screen, warns):
    background, rig.printed, rig.mmi.runs_by_itself = rig.judge.background, printed, screen
    background.shown(shown, {"user": A, "group": GROUP_D})
    if then:
        background.expecting(then())
    background.finish("1")
    assert rig.found() == ["indication-kept?"] * warns


@pytest.mark.parametrize(
    ("tables_run", "came", "active", "warns"),
    [
        ([of_b], True, False, True),
        ([of_b], True, True, False),
        ([of_b], False, False, False),
        ([of_b, lambda: tables.affiliation_unsubscribe(B, None)], True, False, False),
        ([join], True, False, False),
    ],
)
def test_a_subscription_that_has_ended_without_the_user_warns(rig, tables_run, came, active, warns):
    for table in tables_run:
        rig.judge.background.expecting(Exchange(table(), arrival=Arrival("", 1) if came else None))
    rig.ss.status.subscriptions = (of_b().topic,) * active
    rig.judge.background.finish("1")
    assert rig.found() == ["subscription-kept?"] * warns
