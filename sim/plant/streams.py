"""A scenario's streams, with all that it leaves out filled in from the rig."""

import math
from dataclasses import dataclass

from phloop.firmware_py.laws.base import know
from phloop.firmware_py.laws.liquids import tabulate
from phloop.inputs.species import Liquid
from phloop.inputs.toml import BadKey, under
from phloop.kernels.chemistry import imbalance
from phloop.kernels.law import strength
from phloop.sim.plant.scenario import Scenario, Stream

STAND_IN_LOAD = 0.4  # of the pump's range, or of its daily limit
STAND_IN_BATCH_TURNOVER = 600.0  # seconds in which a stand-in batch would use up its buffer


@dataclass
class Streams:
    flows: dict[str, float]
    liquids: dict[str, Liquid]
    makes: Liquid  # mol/s


def _stand_in(scenario: Scenario) -> tuple[Liquid, Liquid]:
    """A feed and a source for a rig that names no liquid: carbonate water that loads the pump moderately."""
    rig = scenario.rig
    known, setpoint = know(rig), rig.control.setpoint
    side, pump = next(iter(rig.pumps.reagents().items()))
    dose = STAND_IN_LOAD * min(pump.max_flow, (pump.daily_limit or math.inf) / 86400.0) * (1 if side == "base" else -1)
    load = dose * strength(known, dose, setpoint)
    demand = load / (known.flow or known.volume / STAND_IN_BATCH_TURNOVER)
    feed = rig.catalogue.combine({"H2CO3": min(max(abs(demand), 1e-3), 0.5)})
    chemistry, totals = tabulate([feed], rig.tank.temperature)
    feed.strong = -imbalance(chemistry, totals[0], setpoint)[0] - (demand if known.flow else 0.0)
    return feed, Liquid(strong=0.0 if known.flow else -load)


def resolve_streams(scenario: Scenario) -> Streams:
    """The feed comes first. Pumps are streams too, named as in the rig file."""
    rig, plant = scenario.rig, scenario.plant
    with under("plant.makes"):
        makes = rig.catalogue.combine(plant.makes)
    feed = rig.feed_liquid()
    if rig.feed is None and plant.start is None and plant.streams.get("feed", Stream()).contains is None:
        feed, source = _stand_in(scenario)
        makes = makes if plant.makes else source
    liquids = {"feed": feed} | {side: rig.reagent(side) for side in rig.pumps.reagents()}
    flows = dict.fromkeys(liquids, 0.0) | {"feed": 0.0 if rig.pumps.feed else rig.tank.flow}
    for name, stream in plant.streams.items():
        with under(f"plant.streams.{name}"):
            if stream.flow is not None and name in rig.pumps.fitted():
                raise BadKey("flow", "is set by the pump")
            if stream.flow is None and name not in flows:
                raise BadKey("flow", "is missing")
            flows[name] = flows[name] if stream.flow is None else stream.flow
            if stream.contains is not None or name not in liquids:
                with under("contains"):
                    liquids[name] = rig.catalogue.liquid(stream.contains or {})
    return Streams(flows, liquids, makes)
