"""`phloop fit`."""

import argparse
import importlib.util
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

from phloop.cli.options import add_json, option, output_file, plot_file, positive
from phloop.cli.show import note, print_json
from phloop.cli.tables import add_table, check_outputs, electrode_of, offers_commands, tell_columns
from phloop.firmware_py.rig import load_rig
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.species import Catalogue, Liquid
from phloop.inputs.tables.table import DataTable
from phloop.inputs.units import ML, ML_PER_MIN, parse_number
from phloop.sim.fit.titration import PORTION, Reading, read_titration

MOST_SLIPS_SHOWN = 20


@option
def _titrant(text: str) -> Liquid:
    name, equals, concentration = text.partition("=")
    if not equals:
        raise InputError(f"{text!r}: write it like NaOH=0.1M")
    molarity = Catalogue().molarity(name, concentration.replace("mol/kg", "mol/L"))
    if molarity == 0.0:
        raise InputError(f"must be above zero, not {text!r}")
    return Catalogue().combine({name: molarity})


@option
def _setpoint(text: str) -> float:
    if not 0.0 <= parse_number(text) <= 14.0:
        raise InputError(f"must be a pH from 0 to 14, not {text!r}")
    return parse_number(text)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sample", type=positive(PORTION), required=True, metavar="VOLUME", help="such as 25mL")
    parser.add_argument("--titrant", type=_titrant, required=True, metavar="NAME=CONCENTRATION", help="as in NaOH=0.1M")
    parser.add_argument("--setpoint", type=_setpoint, metavar="PH", help="default: the rig's, or 7")
    parser.add_argument("--save", type=output_file, metavar="FILE", help="write the curve, for control.curve")
    parser.add_argument("--rig", type=Path, help="advise on this rig's reagent and pump")
    parser.add_argument("--plot", type=plot_file, metavar="FILE")
    add_json(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="delimited text or a workbook")
    add_table(parser, volume="the titrant added so far")


def _reach(ranges: list[tuple[float, float]]) -> str:
    gaps = " or ".join(f"{below[1]:.1f} and {above[0]:.1f}" for below, above in pairwise(ranges))
    return f"from pH {ranges[0][0]:.1f} to {ranges[-1][1]:.1f}" + f", with a gap between {gaps}" * bool(gaps)


def _holds(holds: tuple[float, float] | None, ranges: list[tuple[float, float]]) -> str:
    if not holds:
        return "nowhere: check the figures given"
    narrower = holds[0] > ranges[0][0] or holds[1] < ranges[-1][1]
    why = " as saved for a rig, which takes the liquid as ideal; the figures above fit all the points"
    return f"from pH {holds[0]:.1f} to {holds[1]:.1f}" + why * narrower


def _lines(result: dict[str, Any]) -> list[tuple[str, str]]:
    ends = [
        f"{ml:.4g} mL (pH {ph:.1f})" for ml, ph in zip(result["end_points_ml"], result["end_points_ph"], strict=True)
    ]
    acids = [f"{each['mol_l'] * 1e3:.4g} mM at pKa {each['pka']:.2f}" for each in result["acids"]]
    capacities = [f"pH {ph:g}: {each * 1e3:.3g}" for ph, each in zip(*result["buffer_capacity"].values(), strict=True)]
    goal = result["setpoint"]

    def strong(base: float) -> str:
        return f"{abs(base) * 1e3:.4g} mM of strong {'base' if base > 0.0 else 'acid'}"

    needs = strong(goal["strong_base_mol_l"])
    needs += "" if goal["titrant_ml"] is None else f", or {goal['titrant_ml']:.4g} mL of the titrant for this sample"
    needs += f"; buffer capacity {goal['buffer_capacity_mol_l_ph'] * 1e3:.3g} mM/pH"
    misfits = f"{result['rms_ph']:.3f} pH as acids, {result['irbf']['rms_ph']:.3f} pH as IRBF"
    return [
        ("End points", ", ".join(ends) or "none"),
        ("Weak acids", ", ".join(acids) or "none"),
        ("Beside them", strong(result["strong_base_mol_l"])),
        ("Capacity, mM/pH", ", ".join(capacities)),
        (f"To reach pH {goal['ph']:g}", needs + " (extrapolated: not to be trusted)" * goal["extrapolated"]),
        ("RMS misfit", f"{misfits}, over {result['points']} points"),
        ("The points reach", _reach(result["measured_ph"])),
        ("The curve holds", _holds(result["holds_ph"], result["measured_ph"])),
        *(("Advice", each) for each in result.get("sizing", {}).get("advice", ())),
    ]


@offers_commands
def main(args: argparse.Namespace) -> int:
    if importlib.util.find_spec("scipy") is None:
        raise RunError("fitting needs scipy: pip install scipy, or fit on a desktop and copy the curve file")
    check_outputs(args.file, args.save, args.plot)
    how = Reading(args.volume, args.ph, electrode_of(args), args.series, args.increments)
    table = DataTable(args.file, args.sheet[-1] if args.sheet else None, args.series)
    measured, chosen, notes = read_titration(table, args.sample, args.titrant, how)
    columns = tell_columns({role: str(choice) for role, choice in chosen.items()})

    from phloop.sim.fit.fit import fit_titration  # only now, so that a bad file is refused without waiting for scipy
    from phloop.sim.fit.plot import plot_fit
    from phloop.sim.fit.results import describe, save_curve
    from phloop.sim.fit.sizing import size_rig

    try:
        fit = fit_titration(measured)
    except InputError as error:
        raise table.error(str(error)) from None
    notes += fit.remarks()
    for each in notes:
        note(f"note: {each}")
    for slip in fit.slips[:MOST_SLIPS_SHOWN]:
        expected = "" if math.isnan(slip.expected_ph) else f", where the curve has {slip.expected_ph:.2f}"
        note(f"left out as a likely slip: line {slip.line}, pH {slip.ph:g} at {slip.volume / ML:g} mL{expected}")
    if len(fit.slips) > MOST_SLIPS_SHOWN:
        note(f"and {len(fit.slips) - MOST_SLIPS_SHOWN} more, which --json lists")
    if args.save:  # before the rig is read, which may name this very file
        save_curve(fit, args.save)
    if args.plot:
        plot_fit(args.file.name, fit, args.plot)
    rig = load_rig(args.rig) if args.rig else None
    setpoint = args.setpoint if args.setpoint is not None else rig.control.setpoint if rig else 7.0
    result = describe(fit, setpoint) | {"columns": columns, "notes": notes}
    if rig:
        sizing = size_rig(rig, fit.mixture, setpoint)
        figures = {"reagent_ml_l": sizing.ratio / ML, "good_max_flow_ml_min": sizing.good_max_flow / ML_PER_MIN}
        result["sizing"] = {"pump": sizing.pump, **figures, "advice": sizing.advice}
    if args.json:
        print_json(result)
    else:
        print("\n".join(f"{label:<18}{text}" for label, text in _lines(result)))
    return 0
