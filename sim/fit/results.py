"""What a fit gives its user: figures, and a curve file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from phloop.firmware_py.rig.curve import curve_text, read_curve
from phloop.inputs.errors import InputError
from phloop.inputs.units import ML
from phloop.sim.fit.acids import Reagent
from phloop.sim.fit.fit import Fit, rms


def describe(fit: Fit, setpoint: float) -> dict[str, Any]:
    points, mixture, (irbf, irbf_rms) = fit.points, fit.mixture, fit.irbf
    at, whole = np.array([setpoint]), np.arange(math.ceil(points.ph.min()), points.ph.max())
    excess, capacity = (float(each[0]) for each in mixture.imbalance(at))
    ratio = float(Reagent(points.titrant, at).needed(mixture)[0])
    return {
        "end_points_ml": [each.volume / ML for each in fit.end_points],
        "end_points_ph": [each.ph for each in fit.end_points],
        "acids": [
            {"pka": pka, "mol_l": c} for pka, c in zip(mixture.pka.tolist(), mixture.molarity.tolist(), strict=True)
        ],
        "strong_base_mol_l": float(mixture.strong),
        "irbf": {"centres": irbf.centres, "weights": irbf.weights, "rms_ph": irbf_rms},
        "points": len(points.ph),
        "rms_ph": rms(fit.misfit_ph(mixture)),
        "measured_ph": fit.measured,
        "holds_ph": fit.holds,
        "slips": [{"line": s.line, "ml": s.volume / ML, "ph": s.ph, "expected_ph": s.expected_ph} for s in fit.slips],
        "buffer_capacity": {"ph": whole.tolist(), "mol_l_ph": mixture.imbalance(whole)[1].tolist()},
        "setpoint": {
            "ph": setpoint,
            "strong_base_mol_l": -excess,
            "titrant_ml": ratio * points.sample / ML if ratio >= 0.0 and excess * points.side <= 0.0 else None,
            "buffer_capacity_mol_l_ph": capacity,
            "extrapolated": not any(low <= setpoint <= high for low, high in filter(None, [fit.holds, *fit.measured])),
        },
    }


def save_curve(fit: Fit, path: Path) -> None:
    if path.is_file() and path.stat().st_size:
        try:
            read_curve(path)
        except InputError as error:
            raise InputError(f"--save will not replace {error}") from None
    if not fit.holds:
        raise InputError("nothing is saved, as the curve holds nowhere; check the probe, --sample and --titrant")
    holds = f"holds from pH {fit.holds[0]:.1f} to {fit.holds[1]:.1f}"
    acids = list(zip(fit.mixture.pka, fit.mixture.molarity, strict=True))
    path.write_text(curve_text(fit.mixture.strong, acids, f"A liquid fitted by phloop fit. It {holds}."), "utf-8")
