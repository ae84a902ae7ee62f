"""Law `ph-level`."""

import math

from pydantic import Field

from phloop.firmware_py.laws import learning
from phloop.firmware_py.laws.base import Learned, know
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import BadKey, Number, Table
from phloop.inputs.units import Duration, Length
from phloop.kernels import ph_level
from phloop.kernels.chemistry import STRONG, imbalance
from phloop.kernels.law import total_lag

RESPONSE_LAGS = 6.0
RESPONSE_RESIDENCE = 0.125  # the paper's 60 s in 468 s
QUICK_LAGS, QUICK_SHARE = 2.5, 0.1  # for an unmeasured upset: so many lags, or this share of the response if longer
ERROR_RATE = 5.0  # lambda, per second
WEIGHT_SCALE = 12.5  # gives the paper's w2 / w1 of 1,000 on its rig, and the same trade on any other


class PhLevelTuning(Table):
    level: Length | None = Field(default=None, ge=0.02, le=100.0)  # tank.volume and tank.flow hold at this level
    response: Duration | None = Field(default=None, gt=0.0)
    level_response: Duration | None = Field(default=None, gt=0.0)
    density: Number = Field(default=1.0, ge=0.5, le=2.5)
    published: bool = False


class PhLevelLaw(learning.LearningLaw):
    Tuning = PhLevelTuning
    step = staticmethod(ph_level.step)
    drives_feed = True
    remembered = ("level.offset", "ions.offset")

    def __init__(self, rig: Rig, tuning: PhLevelTuning) -> None:
        if not (rig.pumps.feed and rig.sensors.level and tuning.level and rig.tank.flow and _knows_inlet(rig)):
            raise _lack(rig, tuning)
        known, setpoint, level = know(rig), rig.control.setpoint, tuning.level
        if rig.pumps.feed.max_flow < known.flow:
            raise BadKey("pumps.feed.max_flow", "is below tank.flow, so it cannot hold the level")
        for key in ("response", "level_response"):
            if (getattr(tuning, key) or math.inf) < 2.0 * known.period:
                raise BadKey(f"laws.ph-level.{key}", "must be at least twice control.period")
        response = max(RESPONSE_LAGS * total_lag(known), RESPONSE_RESIDENCE * known.volume / known.flow)
        ph_response = tuning.response or response
        quick = min(max(QUICK_LAGS * total_lag(known), QUICK_SHARE * ph_response, 2.0 * known.period), ph_response)
        base, acid = (
            ph_level.net_ions(known, setpoint) - imbalance(known.chemistry, reagent, setpoint)[0]
            for reagent in (known.base_reagent, known.acid_reagent)
        )
        self.state = ph_level.PhLevel(
            known=known,
            blend=learning.new_blend(known),
            level_setpoint=level,
            litres_per_metre=known.volume / level,
            drain=known.flow / math.sqrt(level),
            density=tuning.density,
            most_feed=rig.pumps.feed.max_flow,
            root_weight=WEIGHT_SCALE * level * known.flow / learning.full_pump(known, setpoint),
            following=-math.expm1(-ERROR_RATE * known.period),
            published=tuning.published,
            quick=0.0 if tuning.published or rig.sensors.inlet else quick,
            level=ph_level.Output(response=tuning.level_response or response * 2.0 / 3.0, value=math.nan),
            ions=ph_level.Output(response=ph_response, value=math.nan),
            inlet_ions=-known.feed[STRONG],
            base_ions=base,
            acid_ions=acid,
            tank=known.feed,
            expected_ph=math.nan,
        )

    def learned(self, setpoint: float) -> Learned:
        known, ions = self.state.known, self.state.ions
        load = known.flow * (self.state.inlet_ions - ph_level.net_ions(known, setpoint))
        load -= known.volume * ions.offset / ions.response
        return learning.learned_curve(lambda ph: -ph_level.net_ions(known, ph), setpoint, load)


def _knows_inlet(rig: Rig) -> bool:
    return rig.sensors.inlet is not None or rig.feed is not None


def _lack(rig: Rig, tuning: PhLevelTuning) -> BadKey:
    needs = {
        "[pumps.feed]": rig.pumps.feed,
        "[sensors.level]": rig.sensors.level,
        "[sensors.inlet] or [feed]": _knows_inlet(rig),
        "the level to hold as laws.ph-level.level": tuning.level,
        "the outflow at that level as tank.flow": rig.tank.flow,
    }
    return BadKey("control.law", "'ph-level' needs " + ", ".join(name for name, given in needs.items() if not given))
