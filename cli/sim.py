"""`phloop sim`."""

import argparse
import sys
from contextlib import redirect_stdout
from typing import Any

from phloop.cli.options import add_json, output_file, plot_file, whole
from phloop.cli.show import note, print_json, print_table, progress_bar
from phloop.inputs.units import format_duration
from phloop.sim.plant.scenario import Scenario, built_in, load_scenario
from phloop.sim.runs.hindsight import HINDSIGHT, best_pid
from phloop.sim.runs.own_law import names_a_file
from phloop.sim.runs.plots import plot_spread, plot_traces
from phloop.sim.runs.simulation import Simulation
from phloop.sim.runs.trace import write_csv
from phloop.sim.runs.varied import digest, run_varied, write_rows


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default="demo", help="a built-in name or a file; default demo")
    parser.add_argument(
        "--law", action="append", metavar="NAME", help="a name, or your own as FILE.py:Class; repeat it to compare"
    )
    parser.add_argument("--hindsight", action="store_true", help="also the best fixed PID for each very run")
    parser.add_argument("--list", action="store_true", help="list the built-in scenarios")
    parser.add_argument("--seed", type=whole(0, 2**32), default=0, metavar="N")
    parser.add_argument("--runs", type=whole(1, 100_000), metavar="N", help="vary the plant at random, N times")
    parser.add_argument("--csv", type=output_file, metavar="FILE")
    parser.add_argument("--plot", type=plot_file, metavar="FILE")
    add_json(parser)


def _list(as_json: bool) -> None:
    descriptions = {name: load_scenario(name).plant.description for name in built_in()}
    if as_json:
        print_json({"scenarios": descriptions})
    else:
        print_table(["scenario", "description"], descriptions.items(), words=2)


def _row(law: str, result: dict[str, Any]) -> list[str]:
    settling = "never" if result["settling_s"] is None else format_duration(result["settling_s"])
    figures = f"{result['mean_abs_error']:.4f}", settling, f"{result['in_band']:.1%}"
    return [law, *figures, f"{result['base_ml']:.1f}", f"{result['acid_ml']:.1f}", f"{result['final_ph']:.3f}"]


def _many(scenario: Scenario, laws: list[str], args: argparse.Namespace) -> None:
    with progress_bar() as progress:
        jobs = run_varied(scenario, laws, range(args.seed, args.seed + args.runs))
        rows = list(progress.track(jobs, total=len(laws) * args.runs, description="simulating"))
    results = {law: digest([row for row in rows if row["law"] == law]) for law in laws}
    if args.csv:
        write_rows(rows, args.csv)
    if args.plot:
        errors = {law: [row["mean_abs_error"] for row in rows if row["law"] == law] for law in laws}
        plot_spread(f"{scenario.name}: {args.runs} random plants", errors, args.plot)
    if args.json:
        _print_laws(scenario, results, args)
        return
    table = [
        [
            law,
            f"{each['mean_abs_error']:.4f}",
            f"{each['worst_error']:.4f}",
            str(each["worst_seed"]),
            f"{each['in_band']:.1%}",
        ]
        + [f"{each[key]:.1f}" for key in ("base_ml", "acid_ml")]
        + [str(each["faults"])]
        for law, each in results.items()
    ]
    print_table(["law", "median error", "worst error", "at seed", "in band", "base mL", "acid mL", "faults"], table)


def _print_laws(scenario: Scenario, results: dict[str, dict[str, Any]], args: argparse.Namespace) -> None:
    only = next(iter(results.values())) if len(set(args.law or [""])) == 1 and not args.hindsight else {}
    print_json({"scenario": scenario.name, **only, "laws": results})


def main(args: argparse.Namespace) -> int:
    if args.list:
        _list(args.json)
        return 0
    scenario = load_scenario(args.scenario)
    laws = args.law or [scenario.rig.control.law]
    alone = all(map(names_a_file, laws))  # a user's law means little without a yardstick
    laws, hindsight = laws + [scenario.rig.control.law] * alone, args.hindsight or alone
    with redirect_stdout(sys.stderr):  # such a law may print
        runs = {law: Simulation(scenario, law, args.seed) for law in laws}
    if args.runs:  # only now, when every law is known to suit the rig and is in the kernel cache
        _many(scenario, [*runs, *[HINDSIGHT] * hindsight], args)
        return 0
    if hindsight:
        runs[HINDSIGHT] = best_pid(scenario, args.seed)
    with redirect_stdout(sys.stderr):
        traces = {law: run.run() for law, run in runs.items()}
    results = {law: run.summary() for law, run in runs.items()}
    for law, run in runs.items():
        if run.fault:
            note(f"{law}: the guard latched a fault: {run.fault}")
    if args.csv:
        write_csv(traces, args.csv)
    if args.plot:
        plot_traces(scenario.plant.description or scenario.name, traces, args.plot)
    if args.json:
        _print_laws(scenario, results, args)
    else:
        header = ["law", "mean error", "settling", "in band", "base mL", "acid mL", "final pH"]
        print_table(header, [_row(law, result) for law, result in results.items()])
    return 0
