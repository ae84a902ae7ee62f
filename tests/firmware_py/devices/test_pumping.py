"""A pump's channel, on a driver that records what it is told."""

import math

import pytest
from support_devices import PUMPS

from phloop.drivers.errors import DeviceError, NoTimer, Unreachable
from phloop.drivers.hardware import Hardware
from phloop.firmware_py.devices.channels import ConnectionThread
from phloop.firmware_py.devices.pumping import BoundedPumpChannel, PumpChannel, TimedPumpChannel, channel_for
from phloop.firmware_py.signals import Order
from phloop.firmware_py.system.clock import SimulatedClock
from support import make_rig


class Driver:
    """Of both kinds. Each call takes `delay` seconds."""

    def __init__(self, clock):
        self.clock, self.told, self.broken, self.delay = clock, [], False, 0.0
        self.given, self.busy = None, False

    def write(self, level):
        self.clock.sleep_until(self.clock.now() + self.delay)
        if self.broken:
            raise DeviceError("no answer")
        self.told.append(level)

    def dispense(self, litres):
        self.write(litres)
        self.given, self.busy = None, True

    def run_for(self, seconds):
        self.write(f"{seconds} s")

    def check(self):
        pass

    def running(self):
        return self.busy

    is_on = running

    def halt(self):
        self.write("halt")
        self.busy = False

    def close(self):
        pass


def channel(kind=PumpChannel, clock=None, stopped=True):
    """A pump of 2 L/s, at second 100."""
    clock = clock or SimulatedClock()
    clock.sleep_until(100.0)
    pump = make_rig(pumps={"base": PUMPS["modbus"] | {"max_flow": "2 L/s"}}).pumps.base
    made, driver = kind("base pump", pump, ConnectionThread("port", threaded=False), Hardware(), clock), Driver(clock)
    made._driver_class = lambda _, hardware: isinstance(hardware, Hardware) and driver
    assert (made.label, made.running, made.obeys, made.stops_at) == ("base pump", True, False, math.inf)
    if stopped:
        made.stop()
    driver.told.clear()
    return made, driver, clock


def test_it_runs_until_the_count_reaches_the_order_or_the_order_expires():
    pump, driver, clock = channel()
    assert (pump.running, pump.obeys, pump.pumped()) == (False, True, 0.0)
    pump.run(Order(0.25, 0.5, 3.0, 100.0), 200.0)
    assert (driver.told, pump.stops_at, pump.running, pump.obeys) == ([0.25], 106.0, True, True)
    assert (pump.due(1.0), pump.due(60.0)) == (101.0, 106.0)
    clock.sleep_until(102.0)
    pump.run(Order(1.0, 2.0, 5.0, 102.0), 200.0)
    assert (pump.pumped(), pump.stops_at) == (1.0, 104.0)
    pump.run(Order(1.0, 2.0, 5.0, 102.0), 103.0)
    assert pump.stops_at == 103.0
    clock.sleep_until(103.0)
    pump.stop()
    clock.sleep_until(150.0)
    assert (driver.told[-1], pump.pumped(), pump.stops_at, pump.running) == (0.0, 3.0, math.inf, False)


@pytest.mark.parametrize(
    ("order", "expires"),
    [
        (None, 200.0),
        (Order(1.0, 2.0, 9.0, 0.0), 100.0),
        (Order(1.0, 2.0, 1e-9, 0.0), 200.0),
        (Order(1.0, 2.0, math.nan, 0.0), 200.0),
        *((Order(1.0, flow, 9.0, 0.0), 200.0) for flow in (0.0, -1.0, math.nan, math.inf)),
    ],
)
def test_an_order_that_is_done_expired_or_senseless_is_a_stop(order, expires):
    pump, driver, _ = channel()
    pump.run(Order(1.0, 2.0, 9.0, 0.0), 200.0)
    pump.run(order, expires)
    assert driver.told == [1.0, 0.0]


def test_while_a_write_is_under_way_the_faster_speed_is_counted():
    pump, driver, _ = channel()
    driver.delay = 1.0
    pump.run(Order(1.0, 2.0, 99.0, 0.0), 200.0)
    pump.run(Order(0.25, 0.5, 99.0, 0.0), 200.0)
    pump.stop()
    assert pump.pumped() == 2.0 + 2.0 + 0.5


def test_a_start_that_failed_may_have_worked_and_a_stop_must_be_confirmed_first():
    pump, driver, clock = channel()
    order, driver.broken = Order(1.0, 2.0, 99.0, 0.0), True
    pump.run(order, 200.0)
    assert (pump.obeys, pump.running, pump.due(60.0)) == (False, True, pytest.approx(100.1))
    clock.sleep_until(105.0)
    driver.broken = False
    pump.request()
    assert (driver.told, pump.pumped(), pump.obeys, pump.running) == ([0.0], 10.0, True, False)
    driver.broken = True
    pump.stop()
    assert (pump.obeys, pump.running) == (False, False)  # it was known to be still
    driver.broken = False
    for told in (0.0, 1.0):
        pump.run(order, 200.0)
        assert driver.told[-1] == told


@pytest.mark.parametrize("kind", [PumpChannel, BoundedPumpChannel])
def test_a_pump_waits_until_its_opposite_has_stopped(kind):
    base, driver, clock = channel(kind)
    acid, acid_driver, _ = channel(clock=clock)
    base.opposite, acid.opposite = acid, base
    order = Order(1.0, 2.0, 999.0, 0.0)
    acid.run(order, 200.0)
    base.run(order, 200.0)
    assert (1.0 in driver.told, base.running, base.due(60.0)) == (False, True, pytest.approx(100.1))
    acid.run(order, 200.0)
    assert acid_driver.told == [1.0, 1.0]
    acid.stop()
    base.request()
    assert (driver.told[-1], base.due(60.0)) == (1.0, 160.0)
    acid.run(order, 200.0)
    assert acid_driver.told[-1] == 0.0


def test_a_stop_goes_ahead_of_other_work_only_while_the_pump_runs_and_answers():
    pump, driver, _ = channel()
    submit, urgent = pump.thread.submit, []
    pump.thread.submit = lambda *words: (urgent.append(words[1]), submit(*words))
    pump.stop()
    pump.run(Order(1.0, 2.0, 99.0, 0.0), 200.0)
    driver.broken = True
    pump.stop()
    pump.stop()
    assert urgent == [False, False, True, False]


def test_a_pump_that_is_given_a_volume_gets_each_order_once_and_is_counted_by_its_calibration():
    pump, driver, clock = channel(BoundedPumpChannel)
    order = Order(8.0, 1.5, 6.0, 100.0)  # it gives three quarters of what it is asked
    pump.run(order, 200.0)
    assert (pump.stops_at, pump.running, pump.pumped()) == (200.0, True, 0.0)
    for now, counted in ((102.0, 3.0), (150.0, 6.0)):
        clock.sleep_until(now)
        pump.run(order, 200.0)
        assert (driver.told, pump.pumped()) == ([8.0], counted)
    driver.busy = False  # and it has not said how much
    pump.run(order._replace(approved_at=150.0), 200.0)
    clock.sleep_until(151.0)
    driver.given = 4.0
    pump.stop()
    clock.sleep_until(199.0)
    assert (driver.told, pump.pumped(), pump.running) == ([8.0, 8.0, "halt"], 9.0, False)


@pytest.mark.parametrize(("given", "counted"), [(1.0, 2.0), (99.0, 8.0)])
def test_its_count_never_goes_back_nor_beyond_what_was_asked(given, counted):
    pump, driver, clock = channel(BoundedPumpChannel)
    pump.run(Order(8.0, 2.0, 8.0, 100.0), 200.0)
    clock.sleep_until(101.0)
    assert pump.pumped() == 2.0
    driver.given = given
    pump.stop()
    assert pump.pumped() == counted


def test_a_stop_counts_only_once_the_pump_has_confirmed_it():
    pump, driver, _ = channel()
    pump.run(Order(1.0, 2.0, 99.0, 0.0), 200.0)
    seen = []
    driver.write = lambda _: seen.append((pump.running, pump.obeys))
    pump.stop()
    assert (seen, pump.running, pump.obeys) == ([(True, False)], False, True)


def test_a_pump_claims_its_turn_before_it_looks_at_its_opposite():
    """Or two threads could each see the other stopped."""

    class Opposite:
        @property
        def _stopped(self):
            seen.append(pump._stopped)
            return True

    (pump, _, _), seen = channel(), []
    pump.opposite = Opposite()
    pump.run(Order(1.0, 2.0, 99.0, 0.0), 200.0)
    assert seen == [False]


def test_a_volume_that_is_still_waiting_to_be_sent_is_tried_again_soon():
    pump, _, _ = channel(BoundedPumpChannel)
    pump.run(Order(8.0, 2.0, 8.0, 100.0), 200.0)
    pump.thread.submit = lambda *_: None  # its port is busy
    pump.run(Order(8.0, 2.0, 16.0, 101.0), 200.0)
    assert pump.due(60.0) == pytest.approx(100.1)


def test_an_endless_flow_is_not_sent_to_a_pump_that_is_given_a_volume():
    pump, driver, _ = channel(BoundedPumpChannel)
    pump.run(Order(8.0, math.inf, 8.0, 100.0), 200.0)
    assert driver.told == []


def test_each_kind_of_pump_gets_its_channel():
    tables = PUMPS["relay"], PUMPS["ezo-pmp"], {"driver": "shelly", "host": "plug.invalid"}
    kinds = [channel_for(make_rig(pumps={"base": table}).pumps.base) for table in tables]
    assert kinds == [PumpChannel, BoundedPumpChannel, TimedPumpChannel]


@pytest.mark.parametrize(("litres", "timer"), [(0.5, "1 s"), (5.0, "3 s"), (100.0, "10 s")])
def test_a_plugs_timer_covers_the_dose_in_whole_seconds_up_to_ten_and_is_renewed_in_time(litres, timer):
    pump, driver, _ = channel(TimedPumpChannel)
    assert pump.due(60.0) == 160.0
    pump.run(Order(1.0, 2.0, litres, 100.0), 200.0)
    assert (pump.due(0.125), pump.due(60.0)) == (100.125, min(100.0 + litres / 2.0, 105.0))
    pump.stop()
    assert driver.told == [timer, 0.0]


@pytest.mark.parametrize("stopped", [True, False])
@pytest.mark.parametrize(("error", "seconds"), [(Unreachable, 25.0), (DeviceError, 100.0)])
def test_a_plug_is_counted_until_its_timer_ends_if_out_of_reach_and_without_end_if_it_disobeys(error, seconds, stopped):
    def fail(level):
        raise error("trouble")

    pump, driver, clock = channel(TimedPumpChannel, stopped=stopped)
    pump.run(Order(1.0, 2.0, 100.0, 100.0), 200.0)
    driver.write = fail
    for moment in (101.0, 150.0, 200.0):
        clock.sleep_until(moment)
        pump.stop()
    assert (pump.pumped(), pump.running) == (2.0 * seconds, True)  # the timeout, the timer, a boot, the timer


@pytest.mark.parametrize(("error", "tried_again"), [(DeviceError, True), (NoTimer, False)])
def test_a_plug_that_refuses_to_start_is_left_for_a_minute_and_one_with_no_timer_for_good(error, tried_again):
    def refuse(_):
        raise error("it will not")

    pump, driver, clock = channel(TimedPumpChannel)
    order, driver.run_for = Order(1.0, 2.0, 999.0, 100.0), refuse
    pump.run(order, 999.0)
    del driver.run_for
    for moment in (100.0, 159.0, 159.9):
        clock.sleep_until(moment)
        pump.run(order, 999.0)
        assert (driver.told[-1], pump.running, pump.failure.endswith(": it will not")) == (0.0, False, True)
    clock.sleep_until(160.0)
    for _ in range(2):  # the first only confirms the stop
        pump.run(order, 999.0)
    assert driver.told[-1] == ("10 s" if tried_again else 0.0)


def test_a_plug_that_is_unfit_to_run_is_still_stopped_but_never_started():
    def check():
        raise DeviceError("it is set to come on at power-up")

    pump, driver, _ = channel(TimedPumpChannel)
    driver.check = check
    pump.stop()
    pump.run(Order(1.0, 2.0, 100.0, 100.0), 200.0)
    assert (driver.told, pump.running, pump.failure.endswith("at power-up")) == ([0.0, 0.0], False, True)


def test_a_plug_that_is_stopped_just_as_it_is_switched_on_gets_the_shortest_timer():
    class Opposite:
        @property
        def _stopped(self):
            pump.thread.submit = lambda *_: None  # its thread is busy with this very start
            pump.stop()
            return True

    pump, driver, _ = channel(TimedPumpChannel)
    pump.opposite = Opposite()
    pump.run(Order(1.0, 2.0, 100.0, 100.0), 200.0)
    assert driver.told == ["1 s"]


def test_a_short_timer_that_is_lost_on_the_way_leaves_the_long_one_counted():
    def lose(_):
        raise Unreachable("no answer")

    pump, driver, clock = channel(TimedPumpChannel)
    pump.run(Order(1.0, 2.0, 100.0, 100.0), 200.0)
    driver.write = lose
    pump.run(Order(1.0, 2.0, 1.0, 100.0), 200.0)
    clock.sleep_until(200.0)
    assert pump.pumped() >= 2.0 * 10.0


def test_a_volume_is_not_sent_if_a_stop_came_while_the_pump_was_answering():
    pump, driver, _ = channel(BoundedPumpChannel)

    def running():
        pump.thread.submit = lambda *_: None  # its thread is busy with this very question
        pump.stop()

    driver.running = running
    pump.run(Order(8.0, 2.0, 8.0, 100.0), 200.0)
    assert (driver.told, pump.running) == ([], False)
