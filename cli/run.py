"""`phloop run`. Whatever brings in NumPy or Numba is imported only after the pumps have been stopped."""

import argparse
import math
import os
import select
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from phloop.cli.options import add_json, add_state, plot_file, positive, whole
from phloop.cli.show import note_first_use, print_json
from phloop.firmware_py.devices.open_rig import open_real_rig
from phloop.firmware_py.reasons import texts
from phloop.firmware_py.rig.changes import RigFile
from phloop.firmware_py.run.remote_processes import plan_remote_processes
from phloop.firmware_py.signals import Tick
from phloop.firmware_py.state.folder import state_folder
from phloop.firmware_py.system.garbage import quick_imports
from phloop.firmware_py.system.priority import prioritise
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.toml import in_file
from phloop.inputs.units import ML, ML_PER_MIN, TIME, format_duration, rounded

PLOT_POINTS = 4096
LIVE_EVERY, LOGGED_EVERY = 0.2, 600.0  # seconds between status lines on a terminal, and in a log


def add_priority(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--realtime", action="store_true", help="run the loop at real-time priority, if allowed")
    parser.add_argument("--cpu", type=whole(0, 1023), metavar="N", help="pin the loop to this CPU")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", metavar="RIG", help="default rig.toml; with --emulate, a built-in rig")
    parser.add_argument("--emulate", action="store_true", help="emulated chips and a simulated tank, not hardware")
    parser.add_argument("--fast", action="store_true", help="with --emulate: on a simulated clock")
    parser.add_argument("--duration", type=positive(TIME), metavar="TIME", help="stop after this long, such as 30min")
    add_state(parser)
    parser.add_argument("--web", metavar="HOST:PORT", help="serve the dashboard")
    parser.add_argument("--plot", type=plot_file, metavar="FILE", help="draw the run when it ends")
    add_priority(parser)
    add_json(parser)


class _Screen:
    """Standard error. What it cannot take at once is dropped, so a stalled terminal or log stalls nothing."""

    def __init__(self, fast: bool) -> None:
        self._live = sys.stderr.isatty()
        self._due, self._shown = math.inf if fast and not self._live else 0.0, False

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            if select.select([], [2], [], 0.0)[1]:
                sys.stderr.write(f"\r\x1b[K{text}" if self._shown else text)
                sys.stderr.flush()
                self._shown = not text.endswith("\n") and bool(text)

    def say(self, text: str) -> None:
        self._write(f"{text}\n")

    def show(self, tick: Tick, elapsed: float) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + (LIVE_EVERY if self._live else LOGGED_EVERY)
        ph = f"{tick.ph:.2f}" if tick.ph == tick.ph else "unknown"
        dose = f"{'acid' if tick.dose < 0.0 else 'base'} {rounded(abs(tick.dose) / ML_PER_MIN)} mL/min"
        doing = "; ".join(texts(tick.blocked_by)) or (dose if tick.dose else "no dose")
        line = f"{format_duration(round(elapsed))}  pH {ph}  setpoint {tick.setpoint:.2f}  {tick.mode}  {doing}"
        if self._live:
            with suppress(OSError):
                self._write(line[: (os.get_terminal_size(2).columns or 80) - 1])
        else:
            self.say(line)

    def clear(self) -> None:
        self._write("")


class _Tally:
    """The summary, and an even sample of the ticks for a plot, in memory that does not grow."""

    def __init__(self, plotting: bool) -> None:
        self.ticks = self.measured = 0
        self.error, self.ph, self.began = 0.0, math.nan, math.nan
        self.sample: list[tuple[Tick, float]] = []
        self.stride = 1 if plotting else 0

    def add(self, tick: Tick, ph: float) -> None:
        if not self.ticks:
            self.began = tick.time
        if ph == ph:
            self.ph, self.error, self.measured = ph, self.error + abs(ph - tick.setpoint), self.measured + 1
        if self.stride and self.ticks % self.stride == 0:
            self.sample.append((tick, ph))
            if len(self.sample) > PLOT_POINTS:
                self.sample, self.stride = self.sample[::2], 2 * self.stride
        self.ticks += 1

    def plot(self, title: str, law: str, band: float, path: Path) -> None:
        from phloop.sim.runs.plots import plot_traces
        from phloop.sim.runs.trace import Trace

        trace = Trace(math.nan, band)
        for tick, ph in self.sample:
            trace.add(tick, ph)
        plot_traces(title, {law: trace}, path)


def _print_summary(result: dict[str, Any]) -> None:
    print(f"Ran for {format_duration(result['duration_s'])} with law {result['law']}.")
    print(f"  final pH     {result['final_ph']:.3f} (setpoint {result['setpoint']:g})")
    print(f"  mean error   {result['mean_abs_error']:.3f} pH")
    print(f"  reagent      {result['base_ml']:.1f} mL base, {result['acid_ml']:.1f} mL acid")
    print(f"  missed ticks {result['missed_ticks']}")
    for fault in result["faults"]:
        print(f"  fault        {fault}")


def main(args: argparse.Namespace) -> int:
    if args.fast and not args.emulate:
        raise InputError("--fast needs --emulate: a real tank cannot be hurried")
    if not (args.rig or args.emulate or Path("rig.toml").exists()):
        raise InputError("name a rig file (`phloop init` writes one), or try --emulate")
    name = args.rig or ("demo" if args.emulate else "rig.toml")
    screen, tally = _Screen(args.fast), _Tally(bool(args.plot))
    path, duration, emulator, title = Path(name), args.duration or math.inf, None, ""
    with ExitStack() as stack, in_file(name):
        if args.emulate:
            from phloop.sim.plant.scenario import built_in, load_scenario
            from phloop.sim.runs.emulated_rig import open_emulated_rig

            scenario, path = load_scenario(name), built_in().get(name, path)
            rig_file = RigFile.read(path)
            folder = args.state and state_folder(None, args.state)
            note_first_use()
            open_rig, emulator = stack.enter_context(open_emulated_rig(scenario, folder, args.fast))
            title = scenario.plant.description
            duration = args.duration or (scenario.plant.duration if args.fast else math.inf)
        else:
            rig_file = RigFile.read(path)
            folder = state_folder(path, args.state)
            open_rig = stack.enter_context(open_real_rig(rig_file.rig, folder, stays_up=not args.duration))
        remotes = plan_remote_processes(open_rig.rig, open_rig.folder, args.web)
        with quick_imports():
            from phloop.firmware_py.run.runner import Runner

            runner = Runner(open_rig, remotes, screen.say, rig_file)
        what = f"{'the built-in rig ' * (path != Path(name))}{name}{' on emulated hardware' * args.emulate}"
        screen.say(f"running {what}{f'; state in {open_rig.folder}' * (not args.fast)}")
        if args.emulate and not args.rig and Path("rig.toml").exists():
            screen.say("for your own rig: phloop run rig.toml --emulate")
        for remote in remotes:
            screen.say(f"{remote.name}: {remote.where}")
        for line in prioritise(args.realtime, args.cpu, open_rig.wait_until_ready()):
            screen.say(line)

        def after_tick(tick: Tick) -> None:
            tally.add(tick, emulator.true_ph() if emulator else tick.ph)
            screen.show(tick, tick.time - tally.began)
            if emulator and (setpoint := emulator.take_setpoint()) is not None:
                runner.controller.setpoint = setpoint

        stack.callback(screen.clear)
        if emulator:
            emulator.skip_idle_time()
        runner.run(duration, after_tick)

    control, guard = open_rig.rig.control, open_rig.guard
    pumped = {pump: each.pumped / ML for pump, each in guard.pumps.items()}
    result = {
        "final_ph": tally.ph,
        "setpoint": runner.controller.setpoint,
        "mean_abs_error": tally.error / tally.measured if tally.measured else math.nan,
        "base_ml": pumped.get("base", 0.0),
        "acid_ml": pumped.get("acid", 0.0),
        "compiled": runner.compiled,
        "law": control.law,
        "duration_s": (tally.ticks + runner.loop.missed) * control.period,
        "missed_ticks": runner.loop.missed,
        "mode": guard.mode,
        "faults": texts(guard.faults),
    }
    (print_json if args.json else _print_summary)(result)
    if args.plot and tally.sample:
        tally.plot(title or open_rig.rig.name, control.law, control.band, args.plot)
        screen.say(f"plot: {args.plot}")
    if runner.problems:
        raise RunError(f"a pump may still be running: {'; '.join(runner.problems)}")
    if tally.ticks and not tally.measured:
        raise RunError(f"there never was a usable pH reading: {'; '.join(texts(guard.blocked_by))}")
    return 0
