"""`phloop init`."""

import argparse
import re
import shlex
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from phloop.cli.ask import ask, yes_or_no
from phloop.cli.options import output_file
from phloop.firmware_py.control.controller import build_law
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.rig.device_list import check_wiring
from phloop.firmware_py.rig.template import COMMENTS, PROBE_KEYS, PUMP_KEYS, literal, render
from phloop.firmware_py.state.folder import write_bytes
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.species import Catalogue
from phloop.inputs.toml import BadKey, under, validate
from phloop.inputs.units import FLOW, TIME, VOLUME, Dimension, parse_number

SIDES = ("base", "acid")
RELAY_PERIOD = 10  # seconds, to spare its contacts


def _quantity(dimension: Dimension, zero: bool = False) -> Callable[[str], str]:
    def check(text: str) -> str:
        value = dimension.parse(text)
        if value < 0.0 or (value == 0.0 and not zero):
            raise InputError(f"must be above zero, not {text!r}")
        return text

    return check


def _setpoint(text: str) -> float:
    if not 0.0 <= (ph := parse_number(text)) <= 14.0:
        raise InputError(f"must be from 0 to 14, not {text!r}")
    return ph


def _reagent(text: str) -> dict[str, str]:
    if text.casefold() == "none":
        return {}
    name, equals, concentration = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"write it like NaOH=0.1M, not {text!r}")
    Catalogue().molarity(name, concentration)
    return {"reagent": name, "concentration": concentration}


def _one_of(choices: Iterable[str]) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text not in choices:
            raise InputError(f"unknown driver {text!r}; {suggest(text, choices)}")
        return text

    return check


def _value(text: str) -> Any:
    """A number, truth value or list as TOML writes it; anything else is text."""
    with suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text}")["value"]
        literal("", value)
        return value
    return text


# flag -> question, default, check
QUESTIONS: dict[str, tuple[str, str | None, Callable[[str], Any]]] = {
    "volume": ("Volume of the tank, such as 20 L", None, _quantity(VOLUME)),
    "flow": ("Flow through the tank", "0 L/h", _quantity(FLOW, zero=True)),
    "dead-time": ("Time until a dose shows at the probe; if unsure, guess long", "10 s", _quantity(TIME, zero=True)),
    "setpoint": ("pH to hold", None, _setpoint),
    "base": ("Base, such as NaOH=0.1M", "none", _reagent),
    "acid": ("Acid, such as HCl=0.1M", "none", _reagent),
    "max-flow": ("A pump's flow at full speed, such as 100 mL/min", None, _quantity(FLOW)),
    "daily-limit": ("The most that a pump may give in 24 hours, such as 500 mL", None, _quantity(VOLUME)),
    "probe": (f"Probe driver: {', '.join(PROBE_KEYS)}", "ads1115", _one_of(PROBE_KEYS)),
    "pump": (f"Pump driver: {', '.join(PUMP_KEYS)}", "gpio-pwm", _one_of(PUMP_KEYS)),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It asks no questions once the flags give all that has no default, and a reagent."
    parser.add_argument("rig", nargs="?", type=output_file, default="rig.toml", metavar="RIG", help="default rig.toml")
    for flag, (question, default, _) in QUESTIONS.items():
        parser.add_argument(f"--{flag}", metavar="X", help=question + (f"; default {default}" if default else ""))
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any key, such as probe.port=/dev/ttyUSB0"
    )
    parser.add_argument("--force", action="store_true", help="replace an existing file")


class _Interview:
    def __init__(self, args: argparse.Namespace) -> None:
        self.answers: dict[str, Any] = {}
        for flag, (_, _, check) in QUESTIONS.items():
            if (text := getattr(args, flag.replace("-", "_"))) is not None:
                with under(f"--{flag}"):
                    self.answers[flag] = check(text.strip())
        self.extra: dict[str, Any] = {}
        for text in args.set:
            if not (found := re.fullmatch(r"([\w-]+(?:\.[\w-]+)*) *= *(.+)", text, re.ASCII)):
                raise InputError(f"--set: write it like probe.channel=1, not {text!r}")
            self.extra[found[1]] = _value(found[2])
        self._missing = [flag for flag in QUESTIONS if QUESTIONS[flag][1] is None and flag not in self.answers]
        self._missing += [] if set(SIDES) & set(self.answers) else ["base or --acid"]

    def general(self) -> None:
        advice = f"give {', '.join(f'--{flag}' for flag in self._missing)}"
        for flag, (question, default, check) in QUESTIONS.items():
            if flag not in self.answers:
                self.answers[flag] = self._answer(question, default, check, advice)

    def _answer(self, question: str, default: str | None, check: Callable[[str], Any], advice: str) -> Any:
        return check(default) if default and not self._missing else ask(question, check, advice, default)

    def driver_keys(self, table: str, driver: str, defaults: dict[str, Any]) -> dict[str, Any]:
        keys = {"driver": driver}
        instead = {"board": {"neutral", "shunt", "signal"}, "pin": {"channel"}}  # keys that take another's place
        given = {name.removeprefix(f"{table}.") for name in self.extra}
        for key, default in defaults.items():
            name = f"{table}.{key}"
            if name in self.extra:
                keys[key] = self.extra[name]
            elif not instead.get(key, set()) & given:
                shown = default if default is None or isinstance(default, str) else literal(key, default)
                check = yes_or_no if key == "active_low" else _value
                keys[key] = self._answer(f"{name} ({COMMENTS[key]})", shown, check, f"give --set {name}=...")
        return keys


def _tables(interview: _Interview, name: str) -> dict[str, dict[str, Any]]:
    interview.general()
    given = interview.answers
    if not any(given[side] for side in SIDES):
        raise InputError("a rig needs a base, an acid or both")
    least = RELAY_PERIOD if given["pump"] == "relay" else 1
    period = max(least, round(TIME.parse(given["dead-time"]) / 20.0))
    probe = interview.driver_keys("probe", given["probe"], PROBE_KEYS[given["probe"]])
    tables: dict[str, dict[str, Any]] = {
        "": {"name": name},
        "tank": {"volume": given["volume"], "flow": given["flow"], "dead_time": given["dead-time"]},
        "control": {"law": "auto", "setpoint": given["setpoint"], "period": f"{period} s"},
        "probe": {"lag": "5 s"} | probe,
    }
    for index, side in enumerate(SIDES):
        if given[side]:
            keys = {
                key: each[index] if isinstance(each, tuple) else each for key, each in PUMP_KEYS[given["pump"]].items()
            }
            if given["pump"] == given["probe"] == "modbus":
                keys["port"] = probe["port"]
            sizes = {"max_flow": given["max-flow"], "daily_limit": given["daily-limit"]}
            tables[f"pumps.{side}"] = given[side] | sizes | interview.driver_keys(f"pumps.{side}", given["pump"], keys)
    for dotted, value in interview.extra.items():
        table, _, key = dotted.rpartition(".")
        tables.setdefault(table, {})[key] = value
    return tables


def main(args: argparse.Namespace) -> int:
    path: Path = args.rig
    if path.exists() and not args.force:
        raise InputError(f"{path} exists; name another file, or replace it with --force")
    text = render(_tables(_Interview(args), path.stem[:80]))
    try:
        content = text.encode()
        rig = validate(Rig, tomllib.loads(text))
    except (tomllib.TOMLDecodeError, UnicodeEncodeError) as error:
        raise BadKey("--set", f"does not make a TOML file: {error}") from None
    check_wiring(rig)
    build_law(rig)
    write_bytes(path, content)
    print(f"Wrote {path}. Compare its pins and ports with your wiring.")
    print(f"Next: phloop check {shlex.quote(str(path))}   (add --emulate to rehearse without hardware)")
    return 0
