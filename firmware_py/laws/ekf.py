"""Law `ekf`."""

import math

import numpy as np
from pydantic import Field

from phloop.firmware_py.laws import learning
from phloop.firmware_py.laws.base import Learned, know
from phloop.firmware_py.laws.liquids import tabulate
from phloop.firmware_py.rig import Rig
from phloop.inputs.toml import BadKey, Table
from phloop.inputs.units import Duration, Flow, Molarity
from phloop.kernels import ekf
from phloop.kernels.chemistry import imbalance
from phloop.kernels.excitation import Excitation
from phloop.kernels.invariants import Invariants, output
from phloop.kernels.law import Known, total_lag

RESPONSE_LAGS = 1.5
PRBS_LAGS = 5.0
BUFFER_DRIFT = 0.015  # of its total, in one lag
FIXED_DRIFT = np.array([0.0, 0.0, 0.01, 0.05])  # in a minute: Wa1 by the pump's range, and Wb2 by its total
FIRST_DOUBT = 0.3


class EkfTuning(Table):
    response: Duration | None = Field(default=None, gt=0.0)
    published: bool = False  # the paper's own filter, and no trim of the gain
    prbs: Flow = Field(default=0.0, ge=0.0)
    prbs_hold: Duration | None = Field(default=None, gt=0.0, le=1e6)
    buffer_flow: Flow = Field(default=0.0, ge=0.0)  # the part of tank.flow that is a stream of buffer salt
    background: Molarity = Field(default=0.0, ge=0.0)  # buffer in the other streams: Wb1 and Wb3


def _model(rig: Rig, known: Known) -> tuple[Invariants, float]:
    """The buffer is the feed's mix of weak systems, or else carbonate. Also returns its total in the feed."""
    weak = {system: total for system, total in rig.feed_liquid().weak.items() if total > 0.0}
    buffer, total = rig.catalogue.combine({"H2CO3": 1.0}), sum(weak.values())
    if weak:
        buffer.weak = {system: each / total for system, each in weak.items()}
    chemistry, totals = tabulate([buffer], rig.tank.temperature)
    model = Invariants(chemistry=chemistry, buffer=totals[0], ph=rig.control.setpoint)
    per_total = imbalance(chemistry, totals[0], model.ph)[1] - output(model, model.ph)[2]
    # Far from its pKa carbonate hardly buffers, and no amount of it stands for an unknown liquid.
    return model, total or learning.guessed_capacity(known, model.ph) / max(per_total, 0.05)


class EkfLaw(learning.LearningLaw):
    Tuning = EkfTuning
    step = staticmethod(ekf.step)
    premises = (*learning.LearningLaw.premises, "buffer_flow", "feed_wb")
    remembered = ("model.kalman.state", "model.buffer_charge")

    def __init__(self, rig: Rig, tuning: EkfTuning) -> None:
        known, setpoint, background = know(rig), rig.control.setpoint, tuning.background
        blend, (model, wb4) = learning.new_blend(known), _model(rig, known)
        water, by_wb, _ = output(model, setpoint)
        if tuning.buffer_flow and tuning.buffer_flow >= known.flow:
            raise BadKey("laws.ekf.buffer_flow", "must be less than tank.flow, of which it is a part")
        q1, q2 = (known.flow - tuning.buffer_flow, tuning.buffer_flow) if tuning.buffer_flow else (blend.flow,) * 2
        wb2 = (blend.flow * wb4 - q1 * background) / q2
        if wb2 <= 0.0:
            raise BadKey("laws.ekf.background", "must be less than the buffer in [feed]")
        # A buffer stream is a salt like NaHCO3. Buffer in the feed is counted so that it does not change the load.
        model.buffer_charge = 1.0 if tuning.buffer_flow else by_wb
        wa = learning.feed_demand(known, setpoint) - water - wb4 * by_wb
        wa1 = (blend.flow * wa + q2 * wb2 * model.buffer_charge) / q1
        model.kalman.state[:] = -water - wb4 * by_wb, wb4, wa1, wb2
        # The buffer may be wrong all through at a known pH, and each state by a part on its own.
        reach = learning.full_pump(known, setpoint) / q1
        together = np.array([-by_wb * wb4, wb4, 0.0, wb2])
        alone = FIRST_DOUBT * np.array([0.1 * wb4, 0.1 * wb4, reach, wb2])
        model.kalman.covariance[:] = np.outer(together, together) + np.diag(alone**2)
        if tuning.published:
            model.published = True
            model.kalman.covariance[:] = np.diag(FIRST_DOUBT * np.array([wb4, wb4, reach, wb2])) ** 2
        model.kalman.drift[:] = FIXED_DRIFT**2 * known.period / 60.0 * np.square([0.0, 0.0, reach, wb2])
        base, acid = (
            ekf.Stream(wa=-imbalance(known.chemistry, reagent, setpoint)[0] - water - background, wb=background)
            for reagent in (known.base_reagent, known.acid_reagent)
        )
        trimming = not (tuning.published or tuning.prbs)  # the trim would take a PRBS for a swing
        hold = tuning.prbs_hold or PRBS_LAGS * total_lag(known)
        self.state = ekf.Ekf(
            known=known,
            blend=blend,
            watch=learning.new_watch(known, tuning.response, trimming),
            model=model,
            buffer_flow=tuning.buffer_flow,
            feed_wb=background,
            base_stream=base,
            acid_stream=acid,
            least_wb=(0.01 if rig.feed_liquid().weak else 1e-4) * wb2,
            buffer_drift=BUFFER_DRIFT**2 * learning.pace(known, tuning.response),
            response=tuning.response or RESPONSE_LAGS * total_lag(known),
            excitation=Excitation(register=1, hold=math.ceil(hold / known.period)),
            excitation_flow=tuning.prbs,
            expected_ph=math.nan,
        )

    def learned(self, setpoint: float) -> Learned:
        return learning.learned_curve(lambda ph: output(self.state.model, ph)[0], setpoint, self.state.load)
