from hypothesis import given
from hypothesis import strategies as st

from phloop.firmware_py.remote.rate_limit import RateLimit


def test_a_lane_lets_its_burst_through_and_then_its_rate():
    limit = RateLimit(5.0, burst=40)
    assert [limit.book(100.0) for _ in range(41)] == [0.0] * 40 + [None]
    assert [limit.book(101.0) for _ in range(6)] == [0.0] * 5 + [None]


def test_clients_that_wait_for_each_answer_are_slowed_but_never_refused():
    limit, due = RateLimit(300.0, burst=300, patience=1.0), [0.0] * 20
    for _ in range(3300):
        client = due.index(min(due))
        due[client] += limit.book(due[client]) + 1e-6
    assert 9.9 < min(due) <= max(due) < 10.1  # 3,000 beyond the burst, at 300 a second


@given(st.lists(st.floats(0.0, 0.3), min_size=1, max_size=200))
def test_no_pattern_of_arrivals_beats_the_rate(gaps):
    limit, now, admitted = RateLimit(5.0, burst=3), 0.0, 0
    for gap in gaps:
        now += gap
        admitted += limit.book(now) is not None
    assert admitted <= 3.5 + 5.0 * now
