import json

import pytest

from phloop.firmware_py.control.warm_up import INTERPRETED_SHARE
from phloop.sim.runs import latency


def test_it_reports_each_part_in_rising_percentiles(phloop, tmp_path):
    status, out, _ = phloop("bench", "--law", "pid", "--ticks", 20, "--plot", tmp_path / "latency.png", "--json")
    result = json.loads(out)["laws"]["pid"]
    assert status == 0
    for part in ("kernel_us", "tick_us", "jitter_us"):
        assert list(result[part]) == ["p50", "p99", "p99.9", "max"]
        assert list(result[part].values()) == sorted(result[part].values())
        assert result[part]["p50"] > 0
    assert result["start_up_s"] > 0 <= result["missed"] <= 20 < result["memory_mb"]
    assert (tmp_path / "latency.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("step", [1e-4, 0.16, 3.0])
def test_without_numba_the_default_period_is_one_that_the_loop_accepts(monkeypatch, step):
    monkeypatch.setattr(latency, "COMPILED", False)
    assert step < INTERPRETED_SHARE * latency.usable_period(step)
