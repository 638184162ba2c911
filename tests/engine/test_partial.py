import pytest

from harness.settings.errors import SettingsError
from tests.support.runs import PLAIN, make_run, run_cases

NO_CELL = {"cell": {"driver": "none"}}


def without(id, *purposes):
    return PLAIN | {"modem": None, "not_applicable": [f"{id}/TP{number}" for number in purposes]}


def test_a_client_without_the_other_users_functions_earns_the_remaining_verdicts(tmp_path):
    device = without("5.3", 3, 4, 5, 6, 7)
    device["mmi"] = {"actions": {"request_affiliation": None, "unsubscribe_affiliation": None}}
    outcome = run_cases(tmp_path, "5.3", station=NO_CELL, device=device)
    expected = dict.fromkeys("1289", "pass") | dict.fromkeys("34567", "skipped")
    assert (outcome.status, outcome.case["test_purposes"]) == (0, expected)
    assert outcome.records("verdict")[0]["partial"]
    assert sum("TP 3, 4, 5, 6, 7 of 5.3" in text for text in outcome.result["deviations"]) == 1
    assert not any("user-b" in record["text"] for record in outcome.records("wire"))


def test_a_partial_client_still_fails_what_remains(tmp_path):
    device = without("5.8", 4)
    outcome = run_cases(
        tmp_path, "5.8", station=NO_CELL, device=device, faults=["alias-deactivation-expires"]
    )
    assert outcome.case["test_purposes"] == {"1": "pass", "2": "pass", "3": "fail", "4": "skipped"}


@pytest.mark.parametrize(
    ("id", "purposes"),
    [("5.3", (4, 5)), ("5.3", (6,)), ("5.3", (9,)), ("5.3", (2, 8)), ("5.5", (2,)), ("5.9", (2,))],
)
def test_a_test_purpose_that_nothing_depends_on_can_be_left_out(tmp_path, id, purposes):
    verdicts = run_cases(tmp_path, id, station=NO_CELL, device=without(id, *purposes)).case["test_purposes"]
    assert {int(number) for number, verdict in verdicts.items() if verdict != "pass"} == set(purposes)


def test_a_case_without_any_test_purpose_is_skipped(tmp_path):
    outcome = run_cases(tmp_path, "5.5", station=NO_CELL, device=without("5.5", 1, 2, 3))
    assert (outcome.status, outcome.case["verdict"]) == (3, "skipped")


@pytest.mark.parametrize(
    ("id", "purposes", "cause"),
    [
        ("5.3", (1,), "TP 2 depends on TP 1"),
        ("5.3", (3,), "TP 7 depends on TP 3"),
        ("5.3", (2,), "TP 8 depends on TP 2"),
        ("5.3", (8,), "TP 9 depends on TP 8"),
        ("5.3", (5,), "TP 6 depends on TP 5"),
        ("5.3", (2, 8, 9), "TP 1 depends on TP 2"),
        ("5.3", (4, 5, 6), "TP 3 depends on TP 4"),
        ("5.5", (1,), "TP 3 depends on TP 1"),
        ("5.8", (2,), "TP 3 depends on TP 2"),
        ("5.9", (1,), "TP 2 depends on TP 1"),
        ("6.1.4.2", (2,), "TP 3 depends on TP 2"),
        ("6.1.4.2", (3,), "TP 4 depends on TP 3"),
        ("5.8", (5,), "there is no TP 5"),
    ],
)
def test_leaving_out_what_another_test_purpose_needs_is_refused(tmp_path, id, purposes, cause):
    with pytest.raises(SettingsError, match=rf"device\.yaml, line \d+.*in {id}, {cause}"):
        make_run(tmp_path, id, station=NO_CELL, device=without(id, *purposes))
