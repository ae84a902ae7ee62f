"""`phloop replay`."""

import argparse
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phloop.cli.options import add_json, plot_file, positive
from phloop.cli.show import note, print_json, print_table, progress_bar
from phloop.cli.tables import add_table, check_outputs, electrode_of, offers_commands, tell_columns
from phloop.firmware_py.rig import Rig, load_rig
from phloop.inputs.errors import InputError
from phloop.inputs.tables.table import DataTable
from phloop.inputs.tables.values import Progress
from phloop.inputs.toml import in_file
from phloop.inputs.units import TIME, format_duration
from phloop.sim.replay.doubts import forecast_doubt, load_doubt, remarks
from phloop.sim.replay.log import Reading, read_log
from phloop.sim.replay.log_columns import choose_columns
from phloop.sim.replay.plot import plot_replay
from phloop.sim.replay.replay import Plan, Replay, Ticks, estimates, replay, to_ticks

if TYPE_CHECKING:
    import rich.progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rig", type=Path, required=True, help="the tank and reagents of the logged run")
    parser.add_argument("--law", action="append", metavar="NAME", help="default: the rig's; repeat it to compare")
    parser.add_argument("--horizon", type=positive(TIME), default=10.0, metavar="TIME", help="default 10s")
    parser.add_argument("--flows-before", action="store_true", help="a row's flows ran up to its time, not from it")
    parser.add_argument("--plot", type=plot_file, metavar="FILE")
    add_json(parser)
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="the log, and any others with its doses")
    stream = "a flow, a switch or a running total; or a constant flow, such as 33mL/min"
    add_table(parser, time="clock times, dates or a count", base=stream, acid=stream, feed="likewise, of the feed")


def _laws(rig: Rig, names: list[str] | None) -> list[str]:
    for name in names or ():
        if not estimates(rig.with_law(name)):
            raise InputError(f"--law {name} has no model that forecasts from pH and flows alone; try auto")
    return list(dict.fromkeys(names or [rig.control.law if estimates(rig) else "auto"]))


def _stage(bar: "rich.progress.Progress", name: str) -> Progress:
    task = bar.add_task(name, total=1.0)
    return lambda share: bar.update(task, completed=share)


def _describe(ticks: Ticks, plan: Plan, run: Replay, load_in_doubt: bool) -> dict[str, Any]:
    errors, learned = plan.errors(ticks, run.forecasts), asdict(run.learned[-1][1]) if run.learned else {}
    return {
        "mean_abs_error": errors.mean_abs,
        "rms_error": errors.rms,
        "load_mol_s": learned.get("load"),
        "load_in_doubt": load_in_doubt,
        "dead_time_s": learned.get("dead_time"),
        "probe_lag_s": learned.get("probe_lag"),
        "curve": {"ph": learned.get("ph"), "strong_base_mol_l": learned.get("base_needed")},
        "recoveries": run.recoveries,
        "failed_forecasts": run.failures,
    }


def _print(result: dict[str, Any]) -> None:
    def row(name: str, each: dict[str, Any]) -> list[str]:
        load, *times = (each.get(key) for key in ("load_mol_s", "dead_time_s", "probe_lag_s"))
        learned = [
            "" if load is None else "cannot tell" if each["load_in_doubt"] else f"{load * 6e4:.3g}",
            *("" if t is None else format_duration(t) for t in times),
        ]
        return [name, f"{each['mean_abs_error']:.4f}", f"{each['rms_error']:.4f}", *learned]

    span, horizon = format_duration(result["duration_s"]), format_duration(result["horizon_s"])
    print(f"pH error of {result['forecasts']:,} forecasts {horizon} ahead, in a log of {span}")
    rows = [row(name, each) for name, each in (result["laws"] | {"no change": result["no_change"]}).items()]
    print_table(["law", "mean error", "RMS error", "load, mmol/min", "dead time", "probe lag"], rows)


def _tables(files: list[Path], sheets: list[str], series: list[str]) -> list[DataTable]:
    """One workbook gives a table for each sheet named. Several files take the names in turn."""
    if len(files) > 1 and len(sheets) > len(files):
        raise InputError("more sheets are named than files; give one --sheet for each")
    files = files * len(sheets) if len(files) == 1 and sheets else files
    return [DataTable(file, sheet, series) for file, sheet in zip_longest(files, sheets)]


@offers_commands
def main(args: argparse.Namespace) -> int:
    for file in args.files:
        check_outputs(file, args.plot)
    rig, how = load_rig(args.rig), Reading(args.series, args.flows_before, args.increments)
    chosen = choose_columns(_tables(args.files, args.sheet, args.series), rig, vars(args), electrode_of(args))
    columns = tell_columns(chosen.describe())
    with progress_bar() as bar:
        log = read_log(chosen, rig, how, _stage(bar, "reading"))
    del chosen  # its tables' text is most of the memory in use
    with in_file(args.rig):
        ticks = to_ticks(log, rig)
        laws = _laws(ticks.rig, args.law)
    plan = Plan.of(ticks, args.horizon)
    notes = log.notes + remarks(rig, ticks, plan, args.horizon)
    with progress_bar() as bar, in_file(args.rig):
        runs = {law: replay(ticks, plan, law, _stage(bar, law)) for law in laws}
    notes += [
        f"{law} failed {run.failures:,} forecasts, scored as no change" for law, run in runs.items() if run.failures
    ]
    doubts = {law: load_doubt(ticks, run) for law, run in runs.items()}
    notes += [f"this log cannot tell the load: {why}" for why in dict.fromkeys(doubts.values()) if why]
    results = {law: _describe(ticks, plan, run, log.in_doubt or bool(doubts[law])) for law, run in runs.items()}
    still = plan.errors(ticks, ticks.ph[plan.origins])
    notes += [doubt for law, run in runs.items() if (doubt := forecast_doubt(ticks, plan, law, run))]
    for each in notes:
        note(f"note: {each}")
    if args.plot:
        plot_replay(args.files[0].name, ticks, plan, runs, args.plot)
    result = {
        **({"law": laws[0], **results[laws[0]]} if len(laws) == 1 else {}),
        "no_change": {"mean_abs_error": still.mean_abs, "rms_error": still.rms},
        "horizon_s": plan.ahead * ticks.period,
        "period_s": ticks.period,
        "duration_s": float(log.time[-1]) - log.padding,
        "rows": len(log.time),
        "forecasts": len(plan.origins),
        "laws": results,
        "columns": columns,
        "notes": notes,
    }
    if args.json:
        print_json(result)
    else:
        _print(result)
    return 0
