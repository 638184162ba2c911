"""What a console client has taken back is no indication."""

import re

import pytest

from drivers.mmi.console.output import after_retraction


@pytest.mark.parametrize(
    ("text", "opposite", "standing"),
    [
        ("in D\nout D\n", "out D", ""),
        ("out D\nin D\n", "out D", "in D\n"),
        ("in D\nout D\nin D\n", "out D", "in D\n"),
        ("in D\n", "out D", "in D\n"),
        ("in D\n", "D", "in D\n"),
        ("in D\nother\n", "^(?!in)", "in D\nother\n"),
    ],
)
def test_only_what_follows_the_last_opposite_line_stands(text, opposite, standing):
    assert after_retraction(text, re.compile("in D"), re.compile(opposite, re.MULTILINE), "D") == standing
