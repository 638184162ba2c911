import re

import pytest

from tests.support.runs import PLAIN, run_cases


@pytest.mark.parametrize(
    ("virtual", "expected"),
    [
        ({}, ["volte 600000", "app 600000", "volte 0", "volte 600000", "app 0"]),
        ({"volte": False}, ["app 600000", "app 0"]),
    ],
)
def test_the_volte_stack_comes_and_goes_beside_the_app_unless_it_is_switched_off(tmp_path, virtual, expected):
    outcome = run_cases(tmp_path, "6.1.4.1", device=PLAIN | {"virtual": virtual})
    registers = [one["text"] for one in outcome.records("sip") if one["text"].startswith("REGISTER")]
    seen = [
        f"{'volte' if 'icsi.mmtel' in text else 'app'} {re.search('Expires: ([0-9]+)', text)[1]}"
        for text in registers
    ]
    assert (seen, outcome.case["verdict"], outcome.records("warning")) == (expected, "pass", [])
