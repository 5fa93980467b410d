from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wqopt.support.durations import to_seconds, to_text


@pytest.mark.parametrize(
    "text",
    [
        "90 min",
        "1.5h",
        "1 h 30 min",
        "1h30m",
        "1:30",
        "01:30:00",
        "5400 SECONDS",
        " 1 hour and 30 minutes ",
        timedelta(hours=1.5),
    ],
)
def test_durations_are_read_in_ordinary_spellings(text):
    assert to_seconds(text) == 5400


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.integers(1, 10**11))
def test_a_written_duration_reads_back(milliseconds):
    assert to_seconds(to_text(milliseconds / 1000)) == milliseconds / 1000
