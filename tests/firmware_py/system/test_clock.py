"""The kernel's answers are those of adjtimex(2)."""

import time
from types import SimpleNamespace

import pytest

from phloop.firmware_py.system import clock as clocks
from phloop.firmware_py.system.clock import SystemClock

UNSYNCHRONISED = 5, 16_000_000


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = SimpleNamespace(kernel=UNSYNCHRONISED, battery=tmp_path / "since_epoch")

    def adjtimex(timex):
        assert not any(timex), "it must only ask"
        state, timex[3] = machine.kernel
        return state

    monkeypatch.setattr("ctypes.CDLL", lambda _: SimpleNamespace(adjtimex=adjtimex))
    monkeypatch.setattr(clocks, "TIME_SYNC", tmp_path / "timesync")
    monkeypatch.setattr(clocks, "BATTERY_CLOCK", machine.battery)
    return machine


@pytest.mark.parametrize("synchronised", [(0, 500), (1, 500), (5, 500)], ids=["ntp", "leap second", "chrony"])
def test_the_time_is_trusted_from_when_the_kernel_says_so_through_any_later_outage(machine, synchronised):
    clock = SystemClock()
    assert "network" in clock.doubt()
    for machine.kernel in (synchronised, UNSYNCHRONISED):
        assert clock.doubt() == ""


@pytest.mark.parametrize(("off_by", "trusted"), [(2.0, True), (6 * 3600.0, False), (-1.7e9, False)])
def test_a_battery_clock_counts_if_the_time_was_set_from_it(machine, off_by, trusted):
    machine.battery.write_text(f"{time.time() + off_by:.0f}\n")
    assert (SystemClock().doubt() == "") == trusted


def test_timesyncd_remembers_for_the_whole_boot_and_no_one_vouches_for_1970(machine, monkeypatch):
    clocks.TIME_SYNC.mkdir()
    (clocks.TIME_SYNC / "synchronized").touch()
    assert SystemClock().doubt() == ""
    monkeypatch.setattr("time.time", lambda: 93.0)
    assert "date" in SystemClock().doubt()
