"""A user's own law in the simulator: any object with `step(ph, setpoint)`, or a class of such in a file."""

import math
import runpy
import sys
import traceback
from numbers import Real
from pathlib import Path
from typing import Protocol

from phloop.firmware_py.control.controller import HIGHEST_READING, LOWEST_READING, Controller, Dose
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError, suggest
from phloop.inputs.units import ML_PER_MIN
from phloop.kernels.deliverable import deliverable


class OwnLaw(Protocol):
    def step(self, ph: float | None, setpoint: float, /) -> Dose: ...


def names_a_file(law: str) -> bool:
    return ":" in law or law.endswith(".py")


def _described(error: BaseException) -> str:
    """With the last line of the user's own file, as no traceback is shown."""
    frames = [each for each in traceback.extract_tb(error.__traceback__)[1:] if not each.filename.startswith("<")]
    frames = [each for each in frames if each.filename == frames[0].filename]
    return f"{type(error).__name__}: {error}" + (
        f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    )


def load_law(spec: str) -> OwnLaw:
    """A new instance of FILE.py:Class."""
    file, _, name = spec.rpartition(":")
    if not (file and name.isidentifier()):
        raise InputError(f"law {spec!r}: name the class too, as in mine.py:MyLaw")
    if not Path(file).is_file():
        raise InputError(f"law {spec!r}: there is no file {file!r}")
    if (folder := str(Path(file).resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it
    try:
        found = runpy.run_path(file)
        law = found[name]() if name in found else None
    except (Exception, SystemExit) as error:
        raise InputError(f"law {spec!r} cannot be made: {_described(error)}") from error
    if law is None:
        classes = [key for key, each in found.items() if isinstance(each, type) and hasattr(each, "step")]
        advice = suggest(name, classes) if classes else "it has no class with a method step"
        raise InputError(f"law {spec!r}: {file} has no {name}; {advice}")
    return law


def without_feed_pump(rig: Rig) -> Rig:
    """For a law that doses only reagent. The feed then runs at tank.flow."""
    return rig.model_copy(update={"pumps": rig.pumps.model_copy(update={"feed": None})})


def _fault(dose: object) -> str:
    flows = [getattr(dose, field, None) for field in ("base_ml_min", "acid_ml_min")]
    numbers = [float(flow) for flow in flows if isinstance(flow, Real)]
    if len(numbers) < len(flows):
        return "it must return Dose(base_ml_min, acid_ml_min), of two numbers"
    if not all(0.0 <= number < math.inf for number in numbers):
        return "each flow must be finite, and not below zero"
    return "it must not ask for base and acid together" if all(numbers) else ""


class OwnController(Controller):
    """Stands where a built-in law does: between the guard's two checks, and within the pumps' ranges."""

    def __init__(self, rig: Rig, law: OwnLaw) -> None:
        self._name = law.__name__ if isinstance(law, type) else type(law).__name__
        if isinstance(law, type) or not callable(getattr(law, "step", None)):
            advice = f"give an instance, {self._name}()" if isinstance(law, type) else "it needs step(ph, setpoint)"
            raise InputError(f"law {self._name} cannot be run: {advice}")
        super().__init__(rig.with_law("pid"))  # which asks least of a rig, and is never stepped
        self._own, self._steps = law, 0

    def advance(self, ph: float, delivered: float, flow: float, inlet_ph: float, level: float) -> float:
        reading = ph if LOWEST_READING <= ph <= HIGHEST_READING else None
        try:
            dose = self._own.step(reading, self.setpoint)
        except (Exception, SystemExit) as error:
            raise self._error(reading, f"raised {_described(error)}") from error
        if fault := _fault(dose):
            raise self._error(reading, f"returned {dose!r:.80}; {fault}")
        self._steps += 1
        wanted = float(dose.base_ml_min - dose.acid_ml_min) * ML_PER_MIN
        flow, self._owed = deliverable(0.0 if reading is None else wanted, self._owed, self._ranges)
        return flow

    def _error(self, reading: float | None, problem: str) -> InputError:
        call = f"step({'None' if reading is None else f'{reading:.3f}'}, {self.setpoint:g})"
        return InputError(f"law {self._name}, at {self._steps * self.rig.control.period:g} s: {call} {problem}")
