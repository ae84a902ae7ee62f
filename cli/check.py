"""`phloop check`."""

import argparse
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from phloop.cli.ask import ask, yes_or_no
from phloop.cli.options import positive
from phloop.cli.rig_access import RigAccess, add_rig_options, find_rig, opened
from phloop.cli.show import note, print_json
from phloop.drivers.hardware import Hardware
from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.laws import find_law
from phloop.firmware_py.operator import inspection
from phloop.firmware_py.operator.bench_trials import Bench, Failed, try_cut_off, try_pumps
from phloop.firmware_py.operator.inspection import OK, PROBLEM, WARNING, Finding
from phloop.firmware_py.operator.rig_warnings import sizing_warnings, wiring_warnings
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.text import code_page_doubt
from phloop.inputs.toml import in_file
from phloop.inputs.units import TIME
from phloop.kernels.jit import COMPILED, awaits_cache
from phloop.sim.commissioning.expectations import expectations

_NO_WATCHER = "--test needs someone to watch the pumps"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if it could run, even with warnings; 1 for a problem; 2 for a bad rig file."
    add_rig_options(parser)
    parser.add_argument("--quick", action="store_true", help="estimate the first hours, and do not simulate them")
    parser.add_argument("--zero-dac", action="store_true", help="make each MCP4725 power up at zero")
    parser.add_argument("--test", choices=("pumps", "cut-off"), help="run the pumps briefly, and ask what you see")
    parser.add_argument(
        "--cut-off-time", type=positive(TIME), default=5.0, metavar="TIME", help="the longest it may take; default 5s"
    )


def _of_open_rig(access: RigAccess, zero_dac: bool) -> Iterator[Finding]:
    rig, devices, calibrations = access.rig, access.devices, access.calibrations()
    yield from inspection.of_install()
    if access.folder:
        yield from inspection.of_state(access.folder, access.running)
    yield from inspection.of_sensors(rig, access.readings(), calibrations)
    yield from (
        inspection.of_idle_devices(rig, devices) if devices else inspection.of_controller(access.command("status"))
    )
    yield from inspection.of_pump_calibrations(rig, calibrations)
    if devices:
        devices.problems()  # waits until the bus is free
        yield from inspection.of_dacs(rig, access.emulator.hardware if access.emulator else Hardware(), zero_dac)


def _subject(access: RigAccess) -> str:
    return access.name if Path(access.name).is_file() else f"the built-in rig {access.name}"


def _findings(access: RigAccess, zero_dac: bool, quick: bool) -> Iterator[Finding]:
    with in_file(access.name), opened(access, dosing=False) as access:  # first, because it stops the pumps
        build_law(access.rig)
        yield Finding(OK, "rig file", f"{_subject(access)}{', on emulated hardware' * bool(access.scenario)}")
        yield from _of_open_rig(access, zero_dac)
    if doubt := code_page_doubt(Path(access.name)):
        yield Finding(WARNING, "rig file", doubt)
    yield from inspection.of_notify(access.rig)
    if not access.scenario:
        yield from inspection.of_pwm_channels(access.rig)
    yield from (Finding(WARNING, f"{name} pump", text) for name, text in sizing_warnings(access.rig))
    yield from (Finding(WARNING, key, text) for key, text in wiring_warnings(access.rig))
    simulate = COMPILED and not quick  # an interpreted law would take minutes
    if simulate and awaits_cache(find_law(access.rig.control.law).step):
        note("Compiling the law for the rehearsal, once; --quick does without.")
    with in_file(access.name):
        yield from expectations(access.rig, simulate)


def _saw(question: str) -> bool:
    return ask(f"{question} (yes or no)", yes_or_no, _NO_WATCHER)


@contextmanager
def _open_bench(access: RigAccess, rig: Rig) -> Iterator[Bench]:
    if access.scenario or access.running:
        raise InputError("--test is for real pumps with no controller running; stop it, and leave out --emulate")
    if not _saw("This runs the pumps. Is water in each bottle, or each tube over a beaker?"):
        raise RunError("nothing was tested")
    with opened(replace(access, rig=rig), dosing=True) as access:
        yield Bench(access.run_pump, note, _saw)


def _guided(access: RigAccess, test: str, cut_off_time: float) -> Finding:
    rig, bench = access.rig, partial(_open_bench, access)
    try:
        return Finding(OK, test, try_pumps(rig, bench) if test == "pumps" else try_cut_off(rig, bench, cut_off_time))
    except Failed as failure:
        return Finding(PROBLEM, test, str(failure))


def _print(finding: Finding) -> None:
    line = f"{finding.level:<8} {finding.subject}: {finding.text}"
    if sys.stdout.isatty():
        line = textwrap.fill(
            line,
            shutil.get_terminal_size().columns,
            subsequent_indent=" " * 9,
            break_on_hyphens=False,
            break_long_words=False,
        )
    print(line, flush=True)


def _all_clear(access: RigAccess, findings: list[Finding]) -> str:
    if not Path(access.name).is_file():
        return f"That was {_subject(access)}, and no rig file of yours (`phloop init` writes one)"
    if any(finding.subject == inspection.NOT_IN_FORCE for finding in findings):
        return "The file is sound, but it has changed and is not in force"
    return "Ready to run"


def main(args: argparse.Namespace) -> int:
    access = find_rig(args)
    if args.zero_dac and access.running:
        raise InputError("--zero-dac: stop the controller first")
    if args.zero_dac and args.test:
        raise InputError("--zero-dac: run it before --test, not with it")
    findings = []
    found = (
        [_guided(access, args.test, args.cut_off_time)] if args.test else _findings(access, args.zero_dac, args.quick)
    )
    for finding in found:
        findings.append(finding)
        if not args.json:
            _print(finding)
    problems, warnings = (sum(finding.level == level for finding in findings) for level in (PROBLEM, WARNING))
    if args.json:
        print_json({"ok": not problems, "findings": [finding._asdict() for finding in findings]})
    elif not args.test:
        verdict = f"Not ready: {problems} to fix" if problems else _all_clear(access, findings)
        unread = f"{warnings} warning{'s' * (warnings != 1)}{' to read first' * bool(warnings)}"
        print(f"{verdict}; {unread}. Nothing was dosed.")
    return 1 if problems else 0
