"""Warnings about a rig that can run but should not: pumps of the wrong size, and risky wiring."""

import math
from collections.abc import Iterator

from phloop.firmware_py.laws.liquids import tabulate
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import devices_of
from phloop.inputs.address import is_loopback
from phloop.inputs.units import DAY, HOUR, ML, ML_PER_MIN, format_duration, rounded
from phloop.kernels.chemistry import imbalance, titrant_share

ASSUMED_BUFFER = 0.5e-3  # mol/L for each pH where the feed is not known: soft tap water
COARSEST_STEP = 0.1  # pH from the smallest dose
WIDEST_SWING = 10.0  # pH that one period at full speed would give, if the buffer held
SLOWEST = 4 * HOUR  # seconds to move a closed tank by one pH
HEADROOM, TURNDOWN = 0.8, 0.01  # shares of max_flow between which the steady dose should lie
PULLED_UP = range(9)  # the pins that are high from power-up until they are set


def dilute(times: float) -> str:
    """Advice to make a reagent at least this many times weaker, by a ratio that is easy to measure out."""
    decade = 10 ** max(math.floor(math.log10(times)), 0)
    parts = next(step * decade for step in (1, 2, 3, 5, 10) if step * decade >= max(times, 2.0))
    return f"dilute the reagent 1 in {parts} (add 1 part of it to {parts - 1} of water)"


def sizing_warnings(rig: Rig) -> Iterator[tuple[str, str]]:
    """The pump's name and the warning, for a rig that its law has accepted."""
    tank, period, setpoint = rig.tank, rig.control.period, rig.control.setpoint
    # A pool or an aquarium is never moved by a whole pH.
    slowest = tank.volume / tank.flow if tank.flow else 4.0 * rig.kind.first_hours if tank.kind else SLOWEST
    for name, pump in rig.pumps.reagents().items():
        side = 1.0 if name == "base" else -1.0
        water, contents = next(iter(rig.kind.waters.items())) if tank.kind else ("soft water", {})
        feed = rig.catalogue.combine(contents) if rig.feed is None else rig.feed_liquid()
        chemistry, (liquid, reagent) = tabulate([feed, rig.reagent(name)], tank.temperature)
        strength = side * imbalance(chemistry, reagent, setpoint)[0]
        buffer = max(imbalance(chemistry, liquid, setpoint)[1], ASSUMED_BUFFER if rig.feed is None else 0.0)
        ph_per_litre = strength / (buffer * tank.volume)
        basis = f" in {water} (give [feed] for a better figure)" if rig.feed is None else ""
        least = max(pump.least_dose(period), pump.max_flow * min(period, 0.2) / pump.wiring.steps)
        if least * ph_per_litre > COARSEST_STEP:
            step = f"its least dose, {least / ML:.2g} mL, moves the pH by about {least * ph_per_litre:.2g}{basis}"
            yield name, f"too coarse: {step}; {dilute(least * ph_per_litre / COARSEST_STEP)}, or use a smaller pump"
        elif rig.feed is None and pump.max_flow * period * ph_per_litre > WIDEST_SWING:
            cure = dilute(pump.max_flow * period * ph_per_litre / WIDEST_SWING)
            yield name, f"too large: one period at full speed swamps the tank{basis}; {cure}"
        if tank.flow and rig.feed is not None:
            share = titrant_share(chemistry, liquid, reagent, side, setpoint)
            if share > 0.0:
                steady = tank.flow * share / (1.0 - share)
                yield from ((name, text) for text in _against_load(steady, pump.max_flow, pump.daily_limit))
        elif (seconds := 1.0 / (pump.max_flow * ph_per_litre)) > slowest:
            pace = f"one pH takes {format_duration(seconds)} at full speed{basis}"
            yield name, f"too small: {pace}; use a stronger reagent or a larger pump"


def _against_load(steady: float, max_flow: float, daily_limit: float | None) -> Iterator[str]:
    need = f"the feed needs {rounded(steady / ML_PER_MIN)} mL/min, {steady / max_flow:.1%} of max_flow"
    if steady > HEADROOM * max_flow:
        yield f"too small: {need}; use a stronger reagent or a larger pump"
    elif steady < TURNDOWN * max_flow:
        yield f"too large: {need}; {dilute(TURNDOWN * max_flow / steady)}, or use a smaller pump"
    if daily_limit and steady * DAY > daily_limit:
        reached = format_duration(daily_limit / steady)
        yield f"the feed needs {steady * DAY:.3g} L a day, so dosing stops at daily_limit after {reached}"


def _discharge_warnings(rig: Rig) -> Iterator[str]:
    if not (discharge := rig.outputs.discharge):
        return
    (low, high), band = discharge.range, rig.control.band
    if not any(low <= setpoint - band and setpoint + band <= high for setpoint in rig.setpoints):
        yield f"its range, {low:g} to {high:g}, does not take in control.setpoint, so it may never open"
    if not rig.tank.flow and not band:
        yield 'in a batch each dose shuts it; give control.setpoint as a range, such as "7-8", so that dosing ends'
    if discharge.driver == "gpio" and "active_low" not in discharge.wiring.model_fields_set:
        yield "active_low is not given, and on most relay boards a low pin would open the discharge"
    if not (rig.outputs.heartbeat or discharge.wiring.timed):
        yield "if this computer freezes, it stays open unless a cut-off on [outputs.heartbeat] takes its power"


def wiring_warnings(rig: Rig) -> Iterator[tuple[str, str]]:
    """The device's key and the warning."""
    devices = devices_of(rig)
    buses = {device.wiring.connection for device in devices.values()}
    reserved = {pin: bus for bus, pins in (("I2C", (2, 3)), ("1-Wire", (4,))) if bus in buses for pin in pins}
    for key, device in devices.items():
        wiring, pin = device.wiring, getattr(device.wiring, "pin", None)
        if pin in reserved:
            yield key, f"GPIO{pin} normally belongs to {reserved[pin]}; choose another pin"
        if device.kind == "pump" and device.driver == "relay" and "active_low" not in wiring.model_fields_set:
            cure = "if it is running now, cut its power and set active_low = true; then run `phloop check --test pumps`"
            yield key, f"active_low is not given, and on most relay boards a low pin runs the pump: {cure}"
        if (
            device.kind in ("pump", "discharge")
            and pin is not None
            and (pin in PULLED_UP) != getattr(wiring, "active_low", False)
        ):
            pull, cure = ("high", "pull-down") if pin in PULLED_UP else ("low", "pull-up")
            harm = "run the pump" if device.kind == "pump" else "open the discharge"
            yield key, f"GPIO{pin} is pulled {pull} at power-up, which may {harm}; fit a 4.7 kohm {cure}"
        if rig.control.period < wiring.least_period:
            cure = f"set control.period to {format_duration(wiring.least_period)} or more"
            yield key, f"its commands take much of each period, so it gives less than it is asked for; {cure}"
        if amplifier := wiring.amplifier():
            top = amplifier[0] + 7.0 * abs(amplifier[1])
            if top > 3.3:
                yield key, f"it gives up to {top:.1f} V, too much for an ADS1115 on 3.3 V; use 5 V and a level shifter"
    yield from (("outputs.discharge", text) for text in _discharge_warnings(rig))
    if (server := rig.modbus_server) and server.writable and not is_loopback(server.endpoint[0]):
        yield "modbus_server", "Modbus has no password, so anyone who can reach it can move the setpoint or stop dosing"
    if rig.tank.kind == "pool" and not rig.interlocks:
        yield "interlocks", "none; acid that meets chlorine in a still pipe makes chlorine gas, so fit a flow switch"
    if not rig.outputs.heartbeat and not all(
        pump.wiring.bounded or pump.wiring.timed for pump in rig.pumps.fitted().values()
    ):
        cure = "a cut-off on its heartbeat, or a timeout in the Modbus device"
        yield "outputs.heartbeat", f"none; if this computer freezes, a pump stays on unless there is {cure}"
