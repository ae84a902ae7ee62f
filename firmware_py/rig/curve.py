"""The curve file that `phloop fit --save` writes and `control.curve` reads: a fitted liquid."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from phloop.inputs.errors import InputError
from phloop.inputs.species import Catalogue, Species
from phloop.inputs.toml import BadKey, Table, in_file, read_toml, under, validate

VERSION = 1


class Curve(Table):
    version: int
    feed: dict[str, Any]
    species: dict[str, Species] = Field(default_factory=dict)


def curve_text(strong: float, acids: Sequence[tuple[float, float]], comment: str) -> str:
    """`strong` is mol/L of strong base, negative for acid; `acids` are monoprotic, each a pKa and its mol/L."""
    feed = [f'{"NaOH" if strong > 0.0 else "HCl"} = "{abs(strong):.8g} M"']
    feed += [f'fitted-{number} = "{molarity:.8g} M"' for number, (_, molarity) in enumerate(acids, 1)]
    species = [f"fitted-{number} = {{ pka = [{pka:.5f}] }}" for number, (pka, _) in enumerate(acids, 1)]
    return "\n".join([f"# {comment}", f"version = {VERSION}", "", "[feed]", *feed, "", "[species]", *species, ""])


def read_curve(path: Path) -> Curve:
    data = read_toml(path)
    version = data.get("version")
    if version != VERSION:
        newer = isinstance(version, int) and version > VERSION
        raise InputError(f"{path}: {'written by a newer phloop' if newer else 'not a file from phloop fit --save'}")
    with in_file(path):
        curve = validate(Curve, data)
        with under("feed"):
            Catalogue(curve.species).liquid(curve.feed)
    return curve


def with_curve(rig: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A rig file's tables, with `feed` and `species` filled in from the curve file that it names, if any."""
    control, own = rig.get("control"), rig.get("species", {})
    if not (isinstance(control, dict) and isinstance(control.get("curve"), str) and isinstance(own, dict)):
        return rig
    if "feed" in rig:
        raise BadKey("control.curve", "describes the liquid, and so does [feed]; keep one of them")
    with under("control.curve"):
        curve = read_curve(folder / control["curve"])
    if taken := sorted(own.keys() & curve.species.keys()):
        raise BadKey(f"species.{taken[0]}", "is also defined by control.curve; give it another name")
    return rig | {"feed": curve.feed, "species": own | curve.species}
