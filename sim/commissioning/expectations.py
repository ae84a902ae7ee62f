"""What `phloop check` says to expect of a rig. It is all worked out; no device is touched."""

from collections.abc import Iterator

from phloop.firmware_py.guard.bounds import bounds_of
from phloop.firmware_py.operator.inspection import OK, WARNING, Finding
from phloop.firmware_py.operator.rig_warnings import dilute
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import SIGNS
from phloop.inputs.units import DAY, HOUR, format_duration, format_volume
from phloop.sim.commissioning.usual import PRIMING, refill_day
from phloop.sim.runs.rehearsal import Rehearsal, rehearse, rehearse_mishap
from phloop.sim.runs.waters import Water, waters

MOST_CO2 = 40.0  # mg/L; fish are kept at up to about 30
SETTLED = 0.6  # of a rehearsal, by when a mishap must have come
ROUNDING = 1.1  # of a limit to two figures
MISHAPS = {"dry probe": "fit a second probe", "stopped stirrer": "give the stirrer an interlock"}
OVERSHOOT_MARGIN = 2.0  # so that the next overshoot takes half of the safe range


def _edge(rig: Rig, side: str) -> float:
    bounds = bounds_of(rig)
    return bounds.ph_max if side == "base" else bounds.ph_min


def _beyond(rig: Rig, side: str, ph: float) -> str:
    if SIGNS[side] * (round(ph, 1) - _edge(rig, side)) <= 0.0:
        return ""
    return f"{'above' if side == 'base' else 'below'} the safe pH {_edge(rig, side):g}"


def _time(seconds: float) -> str:
    step = 1.0 if seconds < 120.0 else 60.0 if seconds < 7200.0 else 360.0
    return format_duration(max(step * round(seconds / step), 1.0))


def _too_little(water: Water) -> str:
    """Advice, if the pump or its daily limit cannot bring this water to the setpoint."""
    tank, pump = water.rig.tank, water.rig.pumps.reagents()[water.side]
    daily = water.needed * DAY * tank.flow / tank.volume
    if daily > DAY * pump.max_flow:
        return "the pump is too small: use a stronger reagent or more flow"
    if not pump.daily_limit or (daily or water.needed) <= pump.daily_limit:
        return ""
    if tank.flow:
        return f"a day needs {format_volume(daily)}, more than daily_limit"
    need = f"a fresh fill needs {format_volume(water.needed)}, more than daily_limit"
    return f"{need}: bring it near the setpoint by hand first"


def _estimated(water: Water) -> Finding:
    tank, pump = water.rig.tank, water.rig.pumps.reagents()[water.side]
    if tank.flow:
        text = f"it takes {format_volume(HOUR * water.needed * tank.flow / tank.volume)} of {water.side} an hour"
    else:
        least = _time(water.needed / pump.max_flow + tank.dead_time)
        text = f"the setpoint takes {format_volume(water.needed)} of {water.side}, and at least {least}"
    advice = _too_little(water)
    return Finding(WARNING if advice else OK, water.name, f"from pH {water.ph:.1f} {text}{advice and '; '}{advice}")


def _rehearsed(water: Water, run: Rehearsal) -> Finding:
    troubles = []
    cut_short = run.seconds < water.rig.kind.first_hours and not (run.fault or run.out_of_reagent)
    if run.arrived is None and cut_short:  # a quick loop uses up the ticks before a slow tank has moved
        return _estimated(water)
    if run.arrived is None:
        course = f"gets no further than pH {run.furthest:.1f}"
    else:
        course = f"reaches the setpoint in about {_time(run.arrived)}"
    names = {side: "CO2" if water.rig.doses_co2(side) else side for side, litres in run.litres.items() if litres}
    used = [f"{format_volume(run.litres[side])} of {name}" for side, name in names.items()] or ["nothing"]
    if beyond := _beyond(water.rig, water.side, run.furthest):
        too_much, bearable = (water.bearable(water.side, ph) for ph in (run.furthest, _edge(water.rig, water.side)))
        cure = dilute(OVERSHOOT_MARGIN * too_much / max(bearable, 1e-12))
        troubles.append(f"it overshoots to pH {run.furthest:.1f}, {beyond}: {cure}")
    if run.fault:
        troubles.append(f"it stops with a fault: {run.fault}")
    elif (run.out_of_reagent or water.rig.tank.flow) and (advice := _too_little(water)):
        troubles.append(advice)
    elif run.out_of_reagent:
        troubles.append(f"daily_limit then stops it, and it ends at pH {run.final_ph:.1f}")
    elif run.arrived is None:
        troubles.append("if that is too slow, use a stronger reagent or more flow")
    text = f"from pH {water.ph:.1f} it {course}, and uses {' and '.join(used)} in the first {_time(run.seconds)}"
    return Finding(WARNING if troubles else OK, water.name, "; ".join([text, *troubles]))


def _mishaps(water: Water, run: Rehearsal) -> Iterator[Finding]:
    if run.arrived is None or run.fault or run.arrived > SETTLED * run.seconds:
        return
    for kind, cure in MISHAPS.items():
        mishap = rehearse_mishap(water, kind, min(2.0 * run.arrived + 0.1 * run.seconds, SETTLED * run.seconds))
        beyond = _beyond(water.rig, water.side, mishap.furthest)
        text = f"if that happened in {water.name}, the tank would go to pH {mishap.furthest:.1f}"
        text += f", {beyond}: set a small limits.unanswered_{water.side}, or {cure}" if beyond else ""
        text += f"; the alarm would come after {_time(mishap.told_after)}" if mishap.told_after else ""
        yield Finding(WARNING if beyond else OK, kind, text)


def _whole_limit(rig: Rig, side: str, liquids: list[Water]) -> Iterator[Finding]:
    pump, subject = rig.pumps.reagents()[side], f"{side} limit"
    litres = min(pump.daily_limit or DAY * pump.max_flow, DAY * pump.max_flow)
    ends = {water: water.overdosed(side, litres) for water in liquids}
    results = " and ".join(f"pH {ph:.1f} in {water.name}" for water, ph in ends.items())
    text = f"a whole day's {format_volume(litres)} at once would give {results}"
    is_gas = rig.doses_co2(side)
    beyond = next(filter(None, (_beyond(rig, side, ph) for ph in ends.values())), "")
    is_needed = litres <= ROUNDING * refill_day(rig, side)
    if beyond and is_needed:
        text += "; a refill needs that much, and the guard holds back doses that the probe does not answer"
        text += ". If your water is soft, a lower daily_limit is safer" * (len(liquids) > 1)
    elif beyond:
        bearable = format_volume(min(water.bearable(side, _edge(rig, side)) for water in liquids))
        other = "turn the gas down" if is_gas else "fit a second probe, so that one bad probe cannot cause this"
        text += f", {beyond}; the tank bears about {bearable}. Lower daily_limit, or if it needs that much, {other}"
    yield Finding(WARNING if beyond and not is_needed else OK, subject, text)
    if not is_gas and litres < PRIMING * pump.max_flow:
        short = f"the pump gives it in {_time(litres / pump.max_flow)}, too little to prime and calibrate with"
        yield Finding(
            WARNING, subject, f"{short}; {dilute(PRIMING * pump.max_flow / litres)}, and raise daily_limit to match"
        )


def expectations(rig: Rig, simulate: bool) -> Iterator[Finding]:
    liquids = list(waters(rig))
    for water in liquids:
        if water.side not in rig.pumps.reagents():
            yield Finding(
                WARNING, water.name, f"it is at pH {water.ph:.1f}, so the setpoint needs a pump for {water.side}"
            )
            continue
        run = rehearse(water) if simulate else None
        yield _rehearsed(water, run) if run else _estimated(water)
        if run and water is liquids[0]:  # the least buffered
            yield from _mishaps(water, run)
        if rig.tank.kind == "aquarium" and rig.doses_co2(water.side) and water.co2 > MOST_CO2:
            harm = f"pH {rig.control.setpoint:g} takes {water.co2:.0f} mg/L of CO2, which can suffocate fish"
            yield Finding(WARNING, water.name, f"{harm}; measure the KH, and choose a higher setpoint")
    for side in rig.pumps.reagents():
        yield from _whole_limit(rig, side, liquids)
