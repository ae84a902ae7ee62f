"""`phloop bench`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from phloop.cli.options import add_json, plot_file, positive, whole
from phloop.cli.run import add_priority
from phloop.cli.show import note, print_json, print_table, progress_bar
from phloop.firmware_py.rig.law_names import LAWS
from phloop.inputs.errors import InputError
from phloop.inputs.units import TIME, format_duration
from phloop.kernels.jit import COMPILED
from phloop.sim.runs.latency import measure
from phloop.sim.runs.plots import new_figure, save_figure

PARTS = {"kernel": "kernel", "tick": "whole tick", "jitter": "wake-up jitter"}
PERCENTILES = {"p50": 50.0, "p99": 99.0, "p99.9": 99.9, "max": 100.0}


def configure(parser: argparse.ArgumentParser) -> None:
    ticks = 300 if COMPILED else 30
    parser.add_argument("--law", action="append", choices=LAWS, metavar="NAME", help="by default, every law")
    parser.add_argument("--period", type=positive(TIME), metavar="TIME", help="default 10ms; longer if interpreted")
    parser.add_argument("--ticks", type=whole(10, 100_000), default=ticks, metavar="N", help=f"default {ticks}")
    parser.add_argument("--plot", type=plot_file, metavar="FILE", help="draw histograms")
    add_priority(parser)
    add_json(parser)


def _digest(times: dict[str, Any]) -> dict[str, Any]:
    spreads = {
        f"{part}_us": {name: 1e6 * float(np.percentile(times[part], rank)) for name, rank in PERCENTILES.items()}
        for part in PARTS
    }
    return spreads | {key: times[key] for key in ("period_s", "missed", "start_up_s", "memory_mb")}


def _histograms(measured: dict[str, dict[str, Any]], path: Path) -> None:
    figure, axes = new_figure("Latency", len(PARTS), sharex=True)
    edges = np.geomspace(0.1, 1e6, 141)
    for each, (part, title) in zip(axes, PARTS.items(), strict=True):
        for law, times in measured.items():
            counts, _ = np.histogram(np.clip(1e6 * np.array(times[part]), edges[0], edges[-1]), edges)
            each.stairs(counts, edges, label=law)
        each.set(xscale="log", yscale="log", ylabel=f"{title}, count")
    axes[-1].set_xlabel("µs")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, path)


def main(args: argparse.Namespace) -> int:
    if args.period is not None and not 0.001 <= args.period <= 10.0:
        raise InputError("--period: must be from 1 ms to 10 s")
    if not COMPILED:
        note("With neither Numba nor a precompiled wheel, the kernels run interpreted.")
    with progress_bar() as progress:
        laws = progress.track(args.law or list(LAWS), description="measuring")
        measured = {law: measure(law, args.ticks, args.period, args.realtime, args.cpu) for law in laws}
    for problem in {problem for times in measured.values() for problem in times["problems"]}:
        note(problem)
    results = {law: _digest(times) for law, times in measured.items()}
    if args.json:
        print_json({"compiled": COMPILED, "ticks": args.ticks, "laws": results})
    else:
        rows = []
        for law, each in results.items():
            for part, title in PARTS.items():
                rows.append([law, title, *(f"{value:,.1f}" for value in each[f"{part}_us"].values())])
            rows[-2] += [format_duration(each["period_s"]), str(each["missed"])]
            rows[-2] += [f"{each['start_up_s']:.2f} s", f"{each['memory_mb']:.0f} MB"]
        print_table(["law", "µs", *PERCENTILES, "period", "missed", "start-up", "memory"], rows, words=2)
    if args.plot:
        _histograms(measured, args.plot)
    return 0
