"""The interface that all laws share, and what most need to set themselves up."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from phloop.firmware_py.laws.liquids import tabulate
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError
from phloop.inputs.toml import BadKey, Table
from phloop.inputs.units import Duration
from phloop.kernels.chemistry import imbalance
from phloop.kernels.jit import bind
from phloop.kernels.law import Known, Now, total_lag
from phloop.kernels.pi import Pi

CURVE_PH = np.linspace(2.0, 12.0, 101)


@dataclass(frozen=True)
class Learned:
    """A law's present idea of the plant; None for what it does not estimate."""

    ph: list[float]
    base_needed: list[float]  # mol/L of strong base that take the tank from the setpoint to each pH
    base_needed_low: list[float] | None = None  # one standard deviation either way
    base_needed_high: list[float] | None = None
    load: float | None = None  # mol/s of strong base that hold the setpoint; negative for acid
    dead_time: float | None = None
    probe_lag: float | None = None


class Law:
    """Builds a kernel's record from a rig, and raises BadKey if the rig does not suit it."""

    Tuning: ClassVar[type[Table]] = Table  # the rig file's [laws.NAME]
    remembered: ClassVar[tuple[str, ...]] = ()  # fields of `state` that are worth keeping over a restart
    drives_feed: ClassVar[bool] = False  # if so, each step leaves the feed pump's flow in `state.feed_flow`
    step: Callable[[Any, Now], float]
    state: Any

    def __init__(self, rig: Rig, tuning: Any) -> None:
        raise NotImplementedError

    def bind(self) -> Callable[[Now], float]:
        """`step` on this law's state, compiled now."""
        return bind(self.step, self.state, Now(0.0, 0.0, 0.0, 0.0))

    def learned(self, setpoint: float) -> Learned | None:
        return None

    def recoveries(self) -> int:
        """How often it has thrown away an estimate that went bad."""
        return 0

    def new_batch(self) -> bool:
        """The liquid is new. True if the law has allowed for that; otherwise it is replaced by a fresh one."""
        return False

    def use_band(self, band: float) -> None:
        """For a law that goes by `control.band`, which may be changed while it runs."""

    def test_dose_wait(self) -> float | None:
        """About how many more seconds it will watch a test dose; None if it is watching none."""
        return None

    def save(self) -> dict[str, Any]:
        return {name: np.asarray(self.state[name]).tolist() for name in self.remembered}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name in self.remembered:
            self.state[name] = saved_array(saved, name, np.shape(self.state[name]))


def saved_array(saved: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> Any:
    try:
        values = np.array(saved[name], dtype=float)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the saved state has no usable {name!r}") from None
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"the saved state's {name!r} does not fit this law")
    return values


def know(rig: Rig) -> Known:
    chemistry, liquids = tabulate([rig.reagent("base"), rig.reagent("acid"), rig.feed_liquid()], rig.tank.temperature)
    known = Known(
        period=rig.control.period,
        volume=rig.tank.volume,
        flow=rig.tank.flow,
        dead_time=rig.tank.dead_time,
        probe_lag=rig.probe.lag,
        base_max=rig.pumps.base.max_flow if rig.pumps.base else 0.0,
        acid_max=rig.pumps.acid.max_flow if rig.pumps.acid else 0.0,
        chemistry=chemistry,
        base_reagent=liquids[0],
        acid_reagent=liquids[1],
        feed=liquids[2],
    )
    setpoint = rig.control.setpoint
    for side, pump in rig.pumps.reagents().items():
        if not can_reach(known, side, setpoint):
            verb = "raise" if side == "base" else "lower"
            raise BadKey(
                f"pumps.{side}.reagent", f"{pump.concentration} {pump.reagent} cannot {verb} pH to {setpoint:g}"
            )
    return known


def can_reach(known: Known, side: str, ph: float) -> bool:
    reagent, sign = (known.base_reagent, 1.0) if side == "base" else (known.acid_reagent, -1.0)
    return sign * imbalance(known.chemistry, reagent, ph)[0] > 0.0


def require_feed(rig: Rig) -> None:
    if rig.feed is None:
        raise BadKey("feed", f"is missing: law {rig.control.law!r} must know the liquid, from [feed] or control.curve")


class PiTuning(Table):
    response: Duration | None = Field(default=None, gt=0.0)  # the closed loop's time constant
    reset_time: Duration | None = Field(default=None, gt=0.0)


def simc_pi(known: Known, tuning: PiTuning) -> Pi:
    """Skogestad's SIMC rule for the tank's balance, from mol/L lacking to mol/s dosed."""
    lag = total_lag(known)
    horizon = lag + (tuning.response or lag)
    residence = known.volume / known.flow if known.flow > 0.0 else math.inf
    return Pi(gain=known.volume / horizon, reset_time=tuning.reset_time or min(residence, 4.0 * horizon))
