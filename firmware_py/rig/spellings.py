"""Everyday ways to write a rig file, turned into the one way that its tables read."""

import unicodedata
from typing import Any

from phloop.inputs.errors import InputError
from phloop.inputs.species import Catalogue
from phloop.inputs.toml import BadKey, under
from phloop.inputs.units import parse_ph_range, without_per_day


def plain_name(text: str) -> str:
    """Of a driver, a law or a kind."""
    return "-".join(unicodedata.normalize("NFKC", text).lower().replace("_", " ").split())


def _control(table: dict[str, Any]) -> dict[str, Any]:
    if isinstance(table.get("law"), str):
        table = table | {"law": plain_name(table["law"])}
    if not isinstance(table.get("setpoint"), str):
        return table
    with under("control.setpoint"):
        setpoint, band = parse_ph_range(table["setpoint"])
    if band and "band" in table:
        raise BadKey("control.band", "is already given by the range in control.setpoint; keep one of them")
    return table | {"setpoint": setpoint} | ({"band": band} if band else {})


def _device(key: str, table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    table = dict(table)
    for name, respell in (("driver", plain_name), ("daily_limit", without_per_day)):
        if isinstance(table.get(name), str):
            table[name] = respell(table[name])
    if isinstance(table.get("reagent"), str) and "concentration" not in table:
        try:
            table["reagent"], table["concentration"] = Catalogue().read_label(table["reagent"])
        except InputError as error:
            raise BadKey(f"{key}.concentration", f"is missing; {error}") from None
    return table


def respelled(data: dict[str, Any]) -> dict[str, Any]:
    """What is of the wrong type is left for its table to refuse."""
    data = dict(data)
    if isinstance(data.get("control"), dict):
        data["control"] = _control(data["control"])
    if "probe" in data:
        data["probe"] = _device("probe", data["probe"])
    for group in ("pumps", "sensors", "interlocks", "outputs"):
        if isinstance(data.get(group), dict):
            data[group] = {name: _device(f"{group}.{name}", table) for name, table in data[group].items()}
    return data
