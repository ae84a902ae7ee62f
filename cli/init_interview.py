"""The questions of `phloop init`, and the tables that their answers make."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from phloop.cli import init_answers as read
from phloop.cli.ask import ask, yes_or_no
from phloop.cli.show import note
from phloop.drivers.registry import find_driver
from phloop.firmware_py.rig.kinds import KINDS, Kind
from phloop.firmware_py.rig.spellings import plain_name
from phloop.firmware_py.rig.template import (
    COMMENTS,
    DEVICES,
    FILTER_KEYS,
    FILTERS,
    PROBE_KEYS,
    PUMP_KEYS,
    comment,
    literal,
    parse_tables,
)
from phloop.inputs.species import Catalogue
from phloop.inputs.toml import BadKey, under, validate
from phloop.inputs.units import FLOW, NORMALITY, TIME, VOLUME, format_volume
from phloop.sim.commissioning import usual

Answer = TypeVar("Answer")
Tables = dict[str, dict[str, Any]]

SIDES = ("base", "acid")
_DEVICE_KINDS = {"probe": "sensor", "pumps": "pump", "interlocks": "input"}
_EXAMPLES = {
    "hydroponic": ("KOH 5 %", "phosphoric acid 10 %"),
    "pool": ("soda ash 50 g/L", "muriatic acid 15 %"),
    "aquarium": ("", "CO2"),
}
# Keys that take another's place.
_INSTEAD = {
    "ads1115.board": {"neutral", "shunt", "signal"},
    "sysfs-pwm.pin": {"channel"},
    "pca9685.board": {"channel"},
    "pca9685.channel": {"board"},
}
_KEY_READERS: dict[str, Callable[[str], Any]] = {
    "active_low": yes_or_no,
    "pin": read.pin,
    "board": plain_name,
    "host": str,
    "field": str,
    "topic": str,
}


def _menu(title: str, choices: Mapping[str, str]) -> str:
    return "\n".join(
        [title, *(f"  {n} {name:<13} {what}" for n, (name, what) in enumerate(choices.items(), 1)), "Which"]
    )


class Interview:
    """Answers are kept by their key in the rig file, so one that is refused later can be asked for again alone."""

    def __init__(self, flags: Mapping[str, str], extra: Mapping[str, Any]) -> None:
        self._flags, self._extra = flags, extra
        self._answers: dict[str, Any] = {}
        with under("--kind"):
            kind = read.kind(flags["kind"]) if "kind" in flags else ""
        needed = ["volume", *["flow"] * (kind == "flow-through")]
        needed += [*["setpoint"] * (not (kind and KINDS[kind].setpoint)), "max-flow", *["daily-limit"] * (not kind)]
        self._missing = [flag for flag in needed if flag not in flags]
        self._missing += ["base or --acid"] * (kind != "aquarium" and not flags.keys() & SIDES)

    def forget(self, key: str) -> bool:
        """Whether an answer was to blame for this key, or for this device's wiring."""
        blamed = [name for name in self._answers if name == key] or [
            name
            for name in self._answers
            if name.rpartition(".")[2] in COMMENTS and name.startswith(f"{key}.")
            if name.rpartition(".")[2] not in ("max_flow", "daily_limit")
        ]
        for name in blamed:
            del self._answers[name]
        return bool(blamed)

    def _get(
        self,
        key: str,
        flag: str,
        question: str,
        check: Callable[[str], Answer],
        default: str | None,
        optional: bool = False,
    ) -> Answer:
        """With no `question` it is never asked."""
        if flag in self._flags:
            with under(f"--{flag}"):
                return check(self._flags[flag])
        if default is not None and not (self._missing and question):
            return check(default)
        if key not in self._answers:
            advice = ", ".join(f"--{name}" for name in self._missing) if flag else f"--set {key}=..."
            self._answers[key] = ask(question, check, f"give {advice}", default, patient=True, optional=optional)
        return self._answers[key]

    def _tank(self) -> tuple[dict[str, Any], Kind]:
        name = ""
        if self._missing or "kind" in self._flags:
            menu = _menu("What do you have?", {name: kind.what for name, kind in KINDS.items()})
            name = self._get("tank.kind", "kind", menu, read.kind, None)
        question = "How much liquid does it hold? Such as 100 L or 25 gal"
        volume = self._get("tank.volume", "volume", question, read.quantity(VOLUME), None)
        through = name == "flow-through"
        question = "How much flows through it? Such as 500 L/h" * through
        flow = self._get("tank.flow", "flow", question, read.quantity(FLOW, not through), None if through else "0 L/h")
        kind = KINDS[name or ("flow-through" if FLOW.parse(flow) else "other")]
        period = None
        if "control.period" in self._extra:
            with under("control.period"):
                period = abs(TIME.parse(self._extra["control.period"]))
        seconds = usual.dead_time(kind, VOLUME.parse(volume), period)
        dead_time = self._get("", "dead-time", "", read.quantity(TIME, zero=True), f"{seconds:g} s")
        return ({"kind": name} if name else {}) | {"volume": volume, "flow": flow, "dead_time": dead_time}, kind

    def _water(self, name: str | None) -> dict[str, str]:
        question = {
            "aquarium": "The water's carbonate hardness (KH), if you have tested it. Such as 4 dKH",
            "pool": "The water's total alkalinity, if you have tested it. Such as 100 ppm",
        }.get(name or "", "")
        if not (alkalinity := self._get("feed.NaHCO3", "alkalinity", question, read.alkalinity, "unknown")):
            return {}
        return {"NaHCO3": alkalinity, "CO2": f"{usual.tap_co2(NORMALITY.parse(alkalinity)):.2g} mg/L"}

    def _setpoint(self, kind: Kind, water: Mapping[str, str]) -> tuple[float, float]:
        offered = usual.setpoint(kind, NORMALITY.parse(water["NaHCO3"]) if water else None)
        question = "Which pH should it hold? One figure, or a range"
        default = f"{offered:.1f}" if offered else None
        ph, band = self._get("control.band", "setpoint", question, read.setpoint, default)
        return ph, band or kind.band

    def _limits(self, kind: Kind, ph: float, band: float) -> dict[str, float]:
        default = "{:.4g}-{:.4g}".format(*usual.safe_range(kind, ph, band))
        question = "The safe range: which pH would do no harm for a few hours?"
        low, high = self._get("limits.ph_min", "safe-range", question, read.safe_range(ph, band), default)
        return usual.limits(low, high, ph, band)

    def _reagents(self, name: str | None, ph: float) -> Tables:
        base, acid = _EXAMPLES.get(name or "", ("NaOH 0.1 M", "HCl 0.1 M"))
        found = {}
        for side, verb, example in (("acid", "lowers", acid), ("base", "raises", base)):
            question = f"What {verb} the pH? From its label, such as {example}" * (name != "aquarium")
            default = "CO2" if example == "CO2" else "none"
            found[side] = self._get(f"pumps.{side}.reagent", side, question, read.reagent(side, ph), default)
        if not any(found.values()):
            raise BadKey("pumps", "a rig needs a base, an acid or both")
        return {side: found[side] for side in SIDES if found[side]}

    def _max_flow(self, side: str, reagent: str, default: str | None) -> str:
        question = f"How much does the {side} pump give at full speed? Such as 60 mL/min"
        if Catalogue().find(reagent).is_co2:
            question = "How much gas flows with the valve open? Such as 2 bubbles/s or 12 mL/min"
        return self._get(f"pumps.{side}.max_flow", "max-flow", question, read.quantity(FLOW), default)

    def _driver(self, flag: str, title: str, choices: Mapping[str, object], default: str) -> str:
        menu = _menu(title, {name: DEVICES[name] for name in choices})
        return self._get(f"{flag}.driver", flag, menu, read.driver(choices), default)

    def _driver_keys(self, table: str, driver: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
        settings = find_driver(_DEVICE_KINDS[table.partition(".")[0]], driver).Settings
        given = {name.removeprefix(f"{table}."): value for name, value in self._extra.items()}
        keys: dict[str, Any] = {}

        def check(text: str) -> Any:
            if shown == "none" and text.casefold() in ("none", "no"):
                return None
            value = _KEY_READERS.get(key, read.any_value)(text)
            try:
                validate(settings, keys | {key: value})
            except BadKey as error:
                if error.key == key and text != shown:  # the others may not have been asked for yet
                    raise
            return value

        for key, default in defaults.items():
            if key in given:
                keys[key] = given[key]
            elif not _INSTEAD.get(f"{driver}.{key}", set()) & {*given, *keys} and (key != "motor" or "board" in keys):
                shown = default if default is None or isinstance(default, str) else literal(key, default)
                question = f"{table}.{key} ({comment(driver, key)})"
                if (value := self._get(f"{table}.{key}", "", question, check, shown)) is not None:
                    keys[key] = value
        return {"driver": driver} | keys

    def _daily_limit(self, side: str, tables: Tables) -> str:
        question, default = "", None
        if "daily-limit" not in self._flags:
            rig = parse_tables(tables)
            default = format_volume(usual.daily_limit(rig, side))
            reason = "is usual for this kind of tank" if rig.kind.daily_load else "allows for a refill"
            question = f"The most {side} that may be dosed in 24 hours; {default} {reason}"
        return self._get(f"pumps.{side}.daily_limit", "daily-limit", question, read.daily_limit, default)

    def _set_extra_keys(self, tables: Tables, but: str | None = None) -> None:
        for dotted, value in self._extra.items():
            table, _, key = dotted.rpartition(".")
            if table != but:
                tables.setdefault(table, {})[key] = value

    def _filter(self) -> Tables:
        menu = _menu("Acid must not go into a still pipe. What can tell that the filter is running?", FILTERS)
        driver = self._get("filter.driver", "filter", menu, read.driver(FILTERS), "none", optional=True)
        tables: Tables = {}
        if driver in FILTER_KEYS:
            tables["interlocks.filter"] = self._driver_keys("interlocks.filter", driver, FILTER_KEYS[driver])
        question = "When does the filter run? Such as 08:00-18:00"
        if hours := self._get("filter.hours", "filter-hours", question, read.hours, "always", optional=True):
            tables |= {"schedule.1": {"at": hours[0], "dosing": True}, "schedule.2": {"at": hours[1], "dosing": False}}
        return tables

    def with_extras(self, tables: Tables) -> Tables:
        """What a rig can do without. It is asked last, so answers that are piped in may end before it."""
        if "name" not in self._extra:
            question = "A name for it, on the dashboard and in messages"
            tables[""]["name"] = self._get("name", "name", question, str, tables[""]["name"], optional=True)
        for side in SIDES:
            pump = tables.get(f"pumps.{side}")
            if pump and "bottle" not in pump and not Catalogue().find(pump["reagent"]).is_co2:
                question = f"What does a full bottle of the {side} hold? You are told when it runs low"
                if bottle := self._get(
                    f"pumps.{side}.bottle", "bottle", question, read.bottle, "unknown", optional=True
                ):
                    pump["bottle"] = bottle
        if tables["tank"].get("kind") == "pool" or self._flags.keys() & {"filter", "filter-hours"}:
            tables |= self._filter()
        self._set_extra_keys(tables)
        return tables

    def tables(self, name: str) -> Tables:
        tank, kind = self._tank()
        water = self._water(tank.get("kind"))
        ph, band = self._setpoint(kind, water)
        limits = self._limits(kind, ph, band) if "kind" in tank or "safe-range" in self._flags else {}
        try:
            pumps = self._reagents(tank.get("kind"), ph)
        except BadKey as error:
            if error.key != "pumps" or not sum(self.forget(f"pumps.{side}.reagent") for side in SIDES):
                raise
            note(f"  {error.problem}")
            return self.tables(name)
        flow = None
        for side, pump in pumps.items():
            pump["max_flow"] = flow = self._max_flow(side, pump["reagent"], flow)
        driver = self._driver("probe", "What reads the pH probe?", PROBE_KEYS, "ads1115")
        probe = self._driver_keys("probe", driver, PROBE_KEYS[driver])
        driver = self._driver("pump", "What switches the pump or valve?", PUMP_KEYS, kind.pump)
        period = usual.period(kind, TIME.parse(tank["dead_time"]), (driver, probe["driver"]))
        tables: Tables = {
            "": {"name": name},
            "tank": tank,
            "control": {"law": "auto", "setpoint": ph, **({"band": band} if band else {}), "period": f"{period:g} s"},
            "probe": {"lag": f"{kind.probe_lag:g} s"} | probe,
        }
        for side, pump in pumps.items():
            keys = {
                k: each[SIDES.index(side)] if isinstance(each, tuple) else each for k, each in PUMP_KEYS[driver].items()
            }
            keys |= {"port": probe["port"]} if driver == probe["driver"] == "modbus" else {}
            tables[f"pumps.{side}"] = pump | self._driver_keys(f"pumps.{side}", driver, keys)
        tables |= {table: dict(keys) for table, keys in (("limits", limits), ("feed", water)) if keys}
        self._set_extra_keys(tables, but="interlocks.filter")
        for side in pumps:
            if "daily_limit" not in tables[f"pumps.{side}"]:
                tables[f"pumps.{side}"]["daily_limit"] = self._daily_limit(side, tables)
        return tables
