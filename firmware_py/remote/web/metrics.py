"""The status in Prometheus' text format, in its base units."""

from collections.abc import Mapping
from typing import Any

from phloop.inputs.units import DAY, ML, ML_PER_MIN

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MODES = ("auto", "manual", "hold", "off", "fault")


def _family(name: str, meaning: str, values: Mapping[str, float | None]) -> list[str]:
    """`values` is by labels. What is not known is left out, so that it is never drawn as a number."""
    return [
        f"# HELP phloop_{name} {meaning}",
        f"# TYPE phloop_{name} {'counter' if name.endswith('_total') else 'gauge'}",
        *(f"phloop_{name}{labels} {float(value)!r}" for labels, value in values.items() if value is not None),
    ]


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'


def render_metrics(status: Mapping[str, Any]) -> str:
    def by_pump(key: str, unit: float) -> dict[str, float]:
        pumps = status["pumps"].items()
        return {f'{{pump="{name}"}}': pump[key] * unit for name, pump in pumps if pump[key] is not None}

    schedule = status["schedule"] or {}
    interlocks = {f"{{interlock={_quoted(name)}}}": each["open"] for name, each in status["interlocks"].items()}
    identity = f"{{rig={_quoted(status['name'])},law={_quoted(status['law'])}}}"
    families: list[tuple[str, str, Mapping[str, float | None]]] = [
        ("info", "The rig's name and control law.", {identity: 1}),
        ("ph", "The trusted pH reading.", {"": status["ph"]}),
        ("setpoint", "The pH aimed for.", {"": status["setpoint"]}),
        ("temperature_celsius", "The liquid's temperature.", {"": status["temperature_c"]}),
        ("mode", "1 for the present mode.", {f'{{mode="{mode}"}}': mode == status["mode"] for mode in MODES}),
        ("blocked", "1 while something blocks dosing.", {"": bool(status["blocked_by"])}),
        ("alarms", "Alarms that are raised.", {"": len(status["alarms"])}),
        ("faults", "Faults that are latched.", {"": len(status["faults"])}),
        ("pump_flow_liters_per_second", "The flow asked of a pump.", by_pump("flow_ml_min", ML_PER_MIN)),
        ("pump_used_liters", "Pumped in the last 24 hours.", by_pump("used_ml", ML)),
        ("pump_limit_liters", "The most that may be pumped in 24 hours.", by_pump("limit_ml", ML)),
        ("pumped_liters_total", "Pumped since the controller started.", by_pump("pumped_ml", ML)),
        ("bottle_left_liters", "What is left in a pump's bottle.", by_pump("bottle_left_ml", ML)),
        ("bottle_left_seconds", "Until it is empty, at the last day's pace.", by_pump("bottle_days_left", DAY)),
        ("schedule_dosing", "1 while the schedule allows dosing.", {"": schedule.get("dosing")}),
        ("batch_seconds", "Time since the batch began.", {"": schedule.get("batch_s")}),
        ("mixing", "1 while the mixer runs.", {"": status["mixing"]}),
        ("discharge_open", "1 while the discharge is open.", {"": (status["discharge"] or {}).get("open")}),
        ("interlock_open", "1 while an interlock is open.", interlocks),
        ("advice", "Pieces of advice that are waiting.", {"": len(status["advice"])}),
        ("tick_age_seconds", "Time since the loop last ran.", {"": status["tick_age_s"]}),
        ("missed_ticks_total", "Periods skipped after an overrun.", {"": status["missed_ticks"]}),
    ]
    return "".join(f"{line}\n" for family in families for line in _family(*family))
