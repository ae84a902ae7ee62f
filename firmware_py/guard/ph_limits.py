"""The hard limits, which stop the pump that makes things worse, and the alarms for a low or a high pH."""

from phloop.firmware_py.guard.bounds import MARGIN, Bounds
from phloop.firmware_py.rig import Rig


def beyond_limit(bounds: Bounds, pump: str, ph: float) -> str:
    if pump == "base" and ph >= bounds.ph_max:
        return f"no base above pH {bounds.ph_max:g}"
    if pump == "acid" and ph <= bounds.ph_min:
        return f"no acid below pH {bounds.ph_min:g}"
    return ""


def ph_trouble(rig: Rig, ph: float, setpoint: float) -> str:
    limits, margin = rig.limits, rig.control.band + MARGIN
    if ph != ph:
        return "there is no trusted pH reading"
    if ph < (setpoint - margin if limits.alarm_low is None else limits.alarm_low):
        return "the pH is low"
    if ph > (setpoint + margin if limits.alarm_high is None else limits.alarm_high):
        return "the pH is high"
    return ""
