"""The two promises, judged by the true pH of a phosphate buffer. On a false reading, the law is greedy."""

import math
import random
from collections import deque

import pytest
from support_guard import ACID, HALF, MAX_FLOW, Guarded

from phloop.firmware_py.guard.guard import RESTING

LITRES, MOLAR, PKA, PERIOD, DEAD_TIME = 10.0, 0.1, 7.2, 2.0, 6.0
LOW, HIGH = 6.5, 7.5


class Tank(Guarded):
    """Closed and well mixed. `side` is 1 with a base pump against acid that forms, and -1 for the other way round."""

    def __init__(self, buffer=0.01, ph=6.7, load=2e-7, side=1, seed=0, limits=(), **changes):
        limits = {"ph_min": LOW, "ph_max": HIGH, "unanswered_base": None, "unanswered_acid": None, **dict(limits)}
        pumps = {"base": {}} if side > 0 else {"base": None, "acid": ACID}
        tank = {"volume": f"{LITRES} L", "flow": None, "dead_time": f"{DEAD_TIME} s"}
        super().__init__(
            **{"tank": tank, "control": {"period": f"{PERIOD} s"}, "pumps": pumps, "limits": limits} | changes
        )
        self.load, self.side, self._noise = load, side, random.Random(seed)
        self.fill(buffer, 7.0 + side * (ph - 7.0))
        self.history, self.ever_alarmed = [], set()

    def fill(self, buffer, ph):
        self.buffer, self.ph = buffer, ph
        self.cations, self.pipe = self.charge(ph), deque([0.0] * round(DEAD_TIME / PERIOD))

    def charge(self, ph):
        return self.buffer / (1.0 + 10 ** (PKA - ph)) + 10 ** (ph - 14.0) - 10**-ph

    def mix(self, litres):
        self.cations += litres * MOLAR / LITRES
        low, high = 0.0, 14.0
        for _ in range(20):
            self.ph = (low + high) / 2
            low, high = (self.ph, high) if self.charge(self.ph) < self.cations else (low, self.ph)

    def live(self, minutes, probe=None, tube=1.0, leak=0.0, gain=40.0, is_greedy=True, **more):
        """Gives the litres pumped. `probe(true pH, seconds)` is what it reads."""
        began, given = self.now, 0.0
        while self.now < began + 60 * minutes:
            reading = probe(self.ph, self.now - began) if probe else self.ph
            short = self.side * (self.setpoint - reading)
            holding = self.load * LITRES / MOLAR
            wanted = min(max(holding + gain * short * self.buffer * MAX_FLOW, 0.0), MAX_FLOW) if gain else 0.0
            wanted = MAX_FLOW if probe and is_greedy and short > 0.0 and gain else wanted
            flow = self.tick(reading, self.side * wanted, **more)
            given += abs(flow) * PERIOD
            self.pipe.append(tube * flow * PERIOD)
            self.mix(self.pipe.popleft() + self.side * (leak - holding) * PERIOD)
            self.history.append(self.ph)
            self.ever_alarmed |= set(self.alarms)
        return given

    @property
    def is_unharmed(self):
        return max(self.history) <= HIGH if self.side > 0 else min(self.history) >= LOW


def settled(**changes):
    tank = Tank(**changes)
    tank.live(40)
    assert (tank.ph, tank.faults, tank.ever_alarmed) == (pytest.approx(7.0, abs=0.05), [], set())
    return tank


def dead_probes(side):
    return {
        "dry, just short": lambda *_: 7.0 - side * 0.02,
        "dry, far short": lambda *_: 7.0 - side * 0.4,
        "cracked": lambda ph, _: 7.0 - side * 0.3 + 0.05 * (ph - 7.0),
        "drifting away": lambda _, seconds: 7.0 - side * (0.1 + 0.2 * seconds / 3600),
        "swaying": lambda _, seconds: 7.0 - side * (0.2 + 0.02 * math.sin(seconds / 40)),
        "with spikes": lambda _, seconds: 7.0 - side * (0.1 - 0.3 * (seconds % 120 == 60)),
    }


@pytest.mark.parametrize("kind", dead_probes(1))
@pytest.mark.parametrize(("buffer", "side", "seed"), [(0.001, 1, 0), (0.003, -1, 1), (0.02, 1, 2)])
def test_a_dead_probe_does_no_harm_is_told_and_latches(kind, buffer, side, seed):
    tank = settled(buffer=buffer, side=side, seed=seed, load=1e-5 * buffer)
    tank.live(10, dead_probes(side)[kind])
    assert (tank.alarms, tank.faults) == (["unanswered"], [])
    tank.live(100, dead_probes(side)[kind])
    assert (tank.is_unharmed, tank.faults) == (True, ["no-effect"])


def test_a_rest_an_interlock_a_hold_or_a_lower_setpoint_renews_nothing():
    tank, stuck = settled(load=0.0), lambda *_: 6.9
    for _ in range(12):
        tank.live(4, stuck)
        tank.live(1, stuck, interlocks=("lid",))
        tank.guard.set_rest(RESTING)
        tank.live(1, stuck)
        tank.guard.set_rest(None)
        tank.guard.hold(tank.now, 30.0)
        tank.guard.reset() if not tank.faults else None
        tank.setpoint = 6.8
        tank.live(2, stuck)
        tank.setpoint = 7.0
    assert tank.is_unharmed


def test_a_dead_probe_latches_though_the_pump_never_runs_for_a_whole_response_time():
    tank = settled(load=0.0)
    for _ in range(12):
        tank.live(8, lambda *_: 6.9)
        tank.live(2, lambda *_: 6.9, interlocks=("filter",))
    assert (tank.faults, tank.is_unharmed) == (["no-effect"], True)


def test_the_reset_of_another_fault_renews_nothing():
    tank, stuck = settled(load=0.0, limits={"probe_timeout": "20 s"}), lambda *_: 6.9
    for _ in range(12):
        tank.live(1.5, stuck)
        tank.run(15, "no answer")
        assert tank.faults == ["probe-timeout"]
        tank.guard.reset()
    assert tank.is_unharmed


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_probe_that_jumps_is_not_taken_for_a_load(seed):
    tank, noise = Tank(load=1e-7), random.Random(seed)
    tank.live(40, lambda ph, _: ph + noise.gauss(0.0, 0.012), is_greedy=False)
    tank.live(60, lambda *_: 6.7 + noise.gauss(0.0, 0.012))
    assert (tank.faults, max(tank.history) < 7.25) == (["no-effect"], True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("meter", ["holds its value", "is shifted now and then", "has one decimal"])
def test_a_cheap_meter_stops_no_sound_tank(meter, seed):
    tank, noise, shown = Tank(load=1e-6), random.Random(seed), {}
    probe = {
        "holds its value": lambda ph, seconds: shown.setdefault(seconds // 6, ph + noise.gauss(0.0, 0.01)),
        "is shifted now and then": lambda ph, seconds: ph + noise.gauss(0.0, 0.003) + 0.2 * (seconds % 600 > 480),
        "has one decimal": lambda ph, _: round(ph + noise.gauss(0.0, 0.01), 1),
    }[meter]
    tank.live(150, probe, is_greedy=False, noise=0.0)
    assert (tank.faults, tank.history[-1500:]) == ([], pytest.approx([7.0] * 1500, abs=0.2))


def test_air_in_the_tube_costs_little_of_the_count_and_control_comes_back_by_itself():
    tank = settled(load=1e-6, ph=7.0)
    assert tank.live(15, tube=0.0) < 2 * 15 * 60 * 1e-6 * LITRES / MOLAR
    tank.live(15, tube=0.0)
    assert tank.alarms == ["unanswered"]
    tank.live(40, gain=400.0)
    assert (tank.ph, tank.faults, tank.alarms, tank.is_unharmed) == (pytest.approx(7.0, abs=0.05), [], [], True)


def test_the_wrong_reagent_latches():
    tank = Tank(ph=6.9, load=0.0)
    tank.live(70, tube=-1.0)
    assert (tank.faults, tank.ph > 6.0) == (["no-effect"], True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("buffer", [0.0005, 0.05])
def test_a_sound_tank_is_measured_with_no_alarm_and_no_dip_that_matters(buffer, seed):
    tank = settled(buffer=buffer, seed=seed, ph=6.9, load=3e-5 * buffer)
    tank.live(240)
    assert (tank.ever_alarmed, min(tank.history[1200:]) > 6.9) == (set(), True)


def test_a_load_that_comes_in_a_rush_is_met():
    tank = settled(buffer=0.001, load=0.0)
    tank.load = 5e-6  # 0.5 pH a minute
    tank.live(6, gain=4000.0)
    assert (tank.ph, min(tank.history[1200:]) > LOW, tank.ever_alarmed) == (pytest.approx(7.0, abs=0.1), True, set())


@pytest.mark.parametrize(("load", "is_too_small"), [(1.15, True), (0.6, False)])
def test_only_a_pump_that_is_too_small_is_called_so(load, is_too_small):
    tank = settled(buffer=0.05, ph=6.95)
    tank.load = load * MAX_FLOW * MOLAR / LITRES
    tank.live(40)
    assert (tank.faults, "pump-too-small" in tank.alarms) == ([], is_too_small)


def test_what_was_measured_of_a_strong_liquid_is_not_trusted_in_a_new_fill():
    given = {}
    for is_told in (False, True):
        tank = settled(buffer=0.05, ph=6.9)
        tank.fill(0.001, 7.0)
        tank.guard.new_batch() if is_told else None
        tank.live(1, lambda *_: 6.8)
        given[is_told] = tank.is_unharmed
    assert given == {False: False, True: True}


def test_a_stronger_fill_after_a_gap_in_the_readings_is_found_out_without_a_fault():
    tank = settled(buffer=0.002)
    tank.run(100, "no answer")
    tank.fill(0.01, 6.7)
    tank.live(90)
    assert (tank.faults, tank.ph) == ([], pytest.approx(7.0, abs=0.05))


def test_an_owner_can_state_the_amount():
    tank = Tank(limits={"unanswered_base": "30 mL"})
    assert tank.live(60, lambda *_: 6.7) == pytest.approx(0.030, abs=0.001)
    assert tank.faults == ["no-effect"]
    tank.guard.reset()
    assert tank.live(60, lambda *_: 6.7) == pytest.approx(0.030, abs=0.001)


def test_a_relay_whose_least_run_is_more_than_the_tank_can_bear_gives_it_once():
    relay = {"base": {"min_flow": "100 mL/min", "min_on": "10 s"}}
    tank = Tank(limits={"unanswered_base": "5 mL"}, pumps=relay)
    assert 10 * MAX_FLOW <= tank.live(60, lambda *_: 6.7) <= 10 * MAX_FLOW + 0.005


def test_a_dose_by_hand_is_not_held_back_but_counts():
    tank = Tank(limits={"unanswered_base": "10 mL"})
    tank.tick(6.7, 0.0)
    tank.by_hand("base", HALF, 30.0)
    assert tank.live(20, lambda *_: 6.7) == pytest.approx(30 * HALF, rel=0.01)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("is_resting", [False, True])
def test_a_siphon_alarms_at_the_limit_then_latches_and_stops_the_heartbeat(side, is_resting):
    tank = settled(side=side)
    tank.guard.set_rest(RESTING if is_resting else None)
    while abs(tank.ph - 7.0) < 0.51:
        assert tank.command.heartbeat
        tank.live(PERIOD / 60, leak=HALF / 2)
    tank.live(PERIOD / 60, leak=HALF / 2)
    assert ("past-ph-max" if side > 0 else "past-ph-min") in tank.alarms
    tank.live(4, leak=HALF / 2)
    assert (tank.faults, tank.command.heartbeat) == (["runaway"], False)
    tank.guard.reset()
    tank.live(1)
    assert (tank.faults, tank.command.heartbeat) == ([], True)
    tank.live(4, leak=HALF / 2)
    assert tank.faults == ["runaway"]


def test_a_fill_that_starts_beyond_the_limit_is_an_alarm_and_no_fault():
    tank = Tank(ph=7.6)
    tank.live(10, leak=HALF / 4)
    assert ("past-ph-max" in tank.alarms, tank.faults, tank.ph > 7.8) == (True, [], True)
    tank.fill(0.01, 7.0)
    tank.live(2)
    tank.guard.new_batch()
    tank.fill(0.01, 7.6)
    tank.live(10, leak=HALF / 4)
    assert tank.faults == []


def test_a_probe_in_a_calibration_buffer_is_neither_an_alarm_nor_a_fault():
    tank = settled()
    tank.guard.set_attended(True)
    tank.guard.take_out("calibration")
    tank.live(3, lambda _, seconds: 10.0 - 3.0 * math.exp(-seconds / 40))
    tank.guard.put_back(tank.now, "probe", 120.0)
    tank.live(2, lambda ph, seconds: ph + 3.0 * math.exp(-seconds / 20))
    assert (tank.ever_alarmed, tank.faults) == (set(), [])
