"""The steps of `phloop calibrate` that need hands. On an emulated rig they are done for the user."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager

from phloop.cli.ask import ask
from phloop.cli.rig_access import RigAccess
from phloop.cli.show import note, progress_bar
from phloop.firmware_py.operator.calibration_guide import Point, ProbeGuide, PumpGuide, buffer_ph
from phloop.firmware_py.operator.calibration_hold import CalibrationHold
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.units import ML, ML_PER_MIN, VOLUME, format_duration, parse_number, rounded

LOOK_EVERY = 0.5  # seconds
TRIM_READINGS = 10
PATIENCE, SILENCE = 300.0, 10.0  # for a steady reading, and for any


def _tell(access: RigAccess, step: str, pause: float | None) -> None:
    if access.scenario:
        note(f"{step}. (Emulated.)")
    elif pause:
        note(f"{step}. Going on in {format_duration(pause)}.")
        access.clock.sleep_until(access.clock.now() + pause)
    else:
        ask(f"{step}, then press Enter", str, "without a terminal, give --pause, --raw or --measured", default="")


@contextmanager
def on_hold(access: RigAccess, name: str, last_step: str, pause: float | None) -> Iterator[None]:
    """A running controller must not dose on a buffer, nor into a beaker. After a failure it stays on hold."""
    if not access.running:
        yield
        note(f"{last_step}.")
        return
    assert access.folder
    with closing(CalibrationHold(access.rig, access.folder, "command line", name)) as hold:
        try:
            yield
            _tell(access, last_step, pause)
        except BaseException:
            note(f"The controller is on hold. {last_step}, then run `phloop reset`.")
            raise
        status = hold.finish()
    left = f" for {format_duration(round(status['mode_left_s']))} more" if status["mode_left_s"] else ""
    note(f"The controller is in {status['mode']} mode{left}.")


def _dip(access: RigAccess, ph: float | None) -> None:
    if access.emulator:
        access.emulator.dip(ph)
    elif access.scenario:
        access.command("emulate", action="dip", ph=ph)


def _wait_until_steady(access: RigAccess, guide: ProbeGuide, name: str, celsius: float | None) -> None:
    clock, slack = access.clock, 10.0 * access.rig.control.period * access.running
    began = heard = clock.now()
    with progress_bar() as bar:
        task = bar.add_task("", total=None)
        while True:
            readings = access.readings()
            thermometer = readings["temperature"].value if "temperature" in readings else None
            progress = guide.feed(readings[name].at, readings[name].raw, thermometer if celsius is None else celsius)
            if progress.stable:
                return
            now = clock.now()
            heard = now if math.isfinite(readings[name].raw) else heard
            if now - heard > SILENCE + slack:
                raise RunError(f"{name}: {readings[name].reason}")
            if now - began > PATIENCE + slack:
                raise RunError(f"gave up after {format_duration(now - began)}, and saved nothing: {progress.message}")
            bar.update(task, description=f"pH {progress.ph:.2f}  {progress.message}")
            clock.sleep_until(now + LOOK_EVERY)


def tell_point(point: Point) -> None:
    note(f"  Recognised pH {point.ph:.2f} at {point.celsius:.1f} C; raw reading {point.raw:.4f}.")


def confirm_buffers(guide: ProbeGuide, set_named: bool) -> None:
    if not (doubt := guide.doubt(set_named)):
        return
    taken = " and ".join(f"{buffer:.2f}" for buffer in guide.points)
    advice = f"were the buffers {taken}? If not, {doubt}. If so, answer yes, or write each as --raw READING=BUFFER"
    if ask(f"Were the buffers {taken}, in that order? (yes or no)", str.lower, advice) not in ("y", "yes"):
        raise InputError(f"nothing is saved; {doubt}")


def _raw_reading(access: RigAccess, name: str) -> float:
    if (reading := access.readings().get(name)) is None:
        raise InputError(f"the running controller has no {name}; restart it with this rig file")
    if math.isnan(reading.raw):
        raise RunError(f"{name}: {reading.reason}")
    return reading.raw


def read_in_tank(access: RigAccess, name: str) -> tuple[list[float], float | None]:
    """Raw readings over a few seconds, and the thermometer's, if there is one that answers."""
    readings = []
    for _ in range(TRIM_READINGS):
        readings.append(_raw_reading(access, name))
        access.clock.sleep_until(access.clock.now() + LOOK_EVERY)
    thermometer = access.readings().get("temperature")
    return readings, thermometer.value if thermometer and not thermometer.reason else None


def measure_probe(
    access: RigAccess, guide: ProbeGuide, name: str, points: int, pause: float | None, celsius: float | None
) -> None:
    _raw_reading(access, name)
    for number, buffer in enumerate(guide.order(points), 1):
        _tell(access, f"Rinse the probe and put it in buffer {number} of {points}, such as pH {buffer:.2f}", pause)
        if access.scenario:
            _dip(access, buffer_ph(buffer, access.scenario.plant.temperature or access.rig.tank.temperature))
        guide.start_point()
        _wait_until_steady(access, guide, name, celsius)
        point = guide.accept()
        tell_point(point)
    _dip(access, None)


def _volume(text: str) -> float:
    litres = VOLUME.parse(text) if text[-1].isalpha() else parse_number(text) * ML
    if litres < 0.0:
        raise InputError("must be zero or more")
    return litres


def measure_pump(access: RigAccess, guide: PumpGuide, name: str, seconds: float, pause: float | None) -> None:
    guide.check_limit(seconds)
    for flow in guide.flows:
        run = f"{rounded(flow / ML_PER_MIN)} mL/min for {format_duration(seconds)}"
        _tell(access, f"Hold the primed tube over an empty measuring cylinder, for {run}", pause)
        before = access.emulator.delivered(name) if access.emulator else 0.0
        counted = access.run_pump(name, flow, seconds)
        if access.scenario:
            litres = access.emulator.delivered(name) - before if access.emulator else counted
            note(f"  {litres / ML:.1f} mL came out.")
        else:
            litres = ask("Millilitres that came out", _volume, "without a terminal, use `phloop prime` and --measured")
        guide.add(flow, counted / flow, litres)
