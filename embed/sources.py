"""The two headers that hold a rig: `phloop.h` for the caller, and `rig.h` for the wrapper round the kernels."""

import hashlib
import math
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from phloop.embed.bits import BITS, KINDS
from phloop.firmware_py.control.controller import pump_ranges
from phloop.firmware_py.guard.bounds import bounds_of
from phloop.firmware_py.guard.state import build_state
from phloop.firmware_py.laws.base import Law
from phloop.firmware_py.rig import Rig
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.embedded.restart import Saved
from phloop.kernels.embedded.tick import Loop
from phloop.kernels.law import PIPE_SLOTS
from phloop.kernels.precompiled import source_digest

C_FILES = Path(__file__).with_name("c")
HEADER_WORDS = 1  # of the state: the build's number


def _new_loop(rig: Rig) -> Loop:
    loop = Loop(ml_min=ML_PER_MIN, flow=rig.tank.flow, setpoint=rig.control.setpoint, reagent=math.nan)
    loop.base_min, loop.base_max, loop.acid_min, loop.acid_max = pump_ranges(rig)
    return loop


def _words(record: Any) -> list[int]:
    return np.frombuffer(record.tobytes(), "<u8").tolist()


def _listed(numbers: list[int]) -> str:
    return "{" + ",\n".join(f"{number:#x}u" for number in numbers) + "}"


class Sources:
    def __init__(self, rig: Rig, law: Law) -> None:
        self._rig = rig
        records = {
            "LOOP": _new_loop(rig),
            "SAVED": Saved(),
            "GUARD": build_state(rig, bounds_of(rig)),
            "LAW": law.state,
        }
        self._first_state, self._starts = [0] * HEADER_WORDS, {}
        for name, record in records.items():
            self._starts[name] = len(self._first_state)
            self._first_state += _words(record)
        made_of = f"{source_digest()} {rig.control.law} {self._first_state} {(C_FILES / 'phloop.c').read_text()}"
        self.build = hashlib.sha256(made_of.encode()).hexdigest()[:16]
        self.state_bytes = 8 * len(self._first_state)

    def rig_header(self) -> str:
        """Most of the first state is zero, so it is a table of the other words."""
        places = [place for place, word in enumerate(self._first_state) if word]
        numbers = self._starts | {"WORDS": len(self._first_state), "PAUSE_STEPS": PIPE_SLOTS}
        return (
            f"enum {{ {', '.join(f'{name} = {number}' for name, number in numbers.items())} }};\n"
            f"static const uint64_t BUILD = 0x{self.build}u;\n"
            f"static const uint32_t FIRST_PLACES[] = {_listed(places)};\n"
            f"static const uint64_t FIRST_WORDS[] = {_listed([self._first_state[place] for place in places])};\n"
            f"static const uint64_t FLAGS_OF_BITS[] = {_listed([bit.flags for bit in BITS])};\n"
        )

    def header(self) -> str:
        rig, (_, base_max, _, acid_max) = self._rig, pump_ranges(self._rig)
        bits = [f"#define PHLOOP_{bit.name:20} {1 << n:#010x}u /* {bit.meaning} */" for n, bit in enumerate(BITS)]
        masks = {kind: f"{sum(1 << n for n, bit in enumerate(BITS) if bit.kind == kind):#010x}u" for kind in KINDS}
        return Template((C_FILES / "phloop.h").read_text()).substitute(
            masks,
            law=rig.control.law,
            build=self.build,
            period=rig.control.period,
            setpoint=float(rig.control.setpoint),
            base_max=float(f"{base_max / ML_PER_MIN:.15g}"),
            acid_max=float(f"{acid_max / ML_PER_MIN:.15g}"),
            state_bytes=self.state_bytes,
            bits="\n".join(bits),
            bit_names=", \\\n    ".join(f'"{bit.name}"' for bit in BITS),
        )
