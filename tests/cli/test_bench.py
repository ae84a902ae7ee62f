import json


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
