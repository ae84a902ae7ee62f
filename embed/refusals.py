"""What a rig file may ask for, and the C library cannot do."""

from collections.abc import Iterator

from phloop.firmware_py.laws import find_law
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.wiring import SensorInterlock
from phloop.inputs.toml import BadKey

_REMOVE = "remove it, and let your program"


def _lacking(rig: Rig) -> Iterator[tuple[str, str]]:
    if rig.pumps.feed or find_law(rig.control.law).drives_feed:
        yield "pumps.feed" if rig.pumps.feed else "control.law", "drives only acid and base, so not law 'ph-level'"
    if rig.schedule:
        yield "schedule", f"has no calendar; {_REMOVE} give the setpoint, and open the interlock for a rest"
    for name in ("probe2", "probe3"):
        if getattr(rig.sensors, name):
            yield f"sensors.{name}", f"takes one reading; {_REMOVE} compare the probes"
    for name, interlock in rig.interlocks.items():
        if isinstance(interlock, SensorInterlock):
            yield f"interlocks.{name}.sensor", f"watches no sensor; {_REMOVE} say when the interlock is open"
        if interlock.open_for:
            yield f"interlocks.{name}.open_for", f"stops at once; {_REMOVE} say when the interlock counts as open"
    for name in ("mixer", "discharge"):
        if getattr(rig.outputs, name):
            yield f"outputs.{name}", f"drives no {name}; {_REMOVE} do that"


def check_rig(rig: Rig) -> None:
    for key, problem in _lacking(rig):
        raise BadKey(key, f"the C library {problem}")


def left_to_caller(rig: Rig) -> list[str]:
    """The keys that bear on no dose, and that the library knows nothing of."""
    tables = {
        "sensors.temperature": rig.sensors.temperature,
        **{f"interlocks.{name}": each for name, each in rig.interlocks.items()},
        **{f"outputs.{name}": each for name, each in rig.outputs},
        **{f"pumps.{name}.bottle": pump.bottle for name, pump in rig.pumps.fitted().items()},
        **{name: getattr(rig, name) for name in ("mqtt", "modbus_server", "notify")},
    }
    return [key for key, table in tables.items() if table]
