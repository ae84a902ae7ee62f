"""What can break in a simulated plant: the probe, and the tubes from the pumps."""

import math
from collections.abc import Iterator

import numpy as np

from phloop.kernels.record import Array
from phloop.sim.plant.scenario import Event

SOUND, DRY, CRACKED = _STATES = 0.0, 1.0, 2.0
CRACKED_SLOPE, ISOPOTENTIAL = 0.05, 7.0  # a cracked bulb is nearly a short circuit


class Mishaps:
    def __init__(self, streams: int) -> None:
        self._state, self._offset, self._step = np.zeros((3, 1))
        self._last_wet = math.nan
        self._tubes, self._siphons = np.ones(streams), np.zeros(streams)

    def changes(self, event: Event, row: int) -> Iterator[tuple[Array, float]]:
        """Each target with its new value."""
        states = dict(zip(("sound", "dry", "cracked"), _STATES, strict=True))
        for target, value in (
            (self._state, event.probe and states[event.probe]),
            (self._offset, event.probe_offset),
            (self._step, event.probe_step),
            (self._tubes[row : row + 1], event.tube and float(event.tube == "full")),
            (self._siphons[row : row + 1], event.siphon),
        ):
            if value is not None:
                yield target, float(value)

    def flow(self, row: int, pumped: float) -> float:
        return float(pumped * self._tubes[row] + self._siphons[row])

    def reading(self, ph: float, noise: float) -> float:
        """A dry probe keeps what it last read."""
        state, step = self._state.item(), self._step.item()
        if state != DRY or math.isnan(self._last_wet):
            self._last_wet = ph
        ph = ISOPOTENTIAL + CRACKED_SLOPE * (ph - ISOPOTENTIAL) if state == CRACKED else self._last_wet
        ph += self._offset.item() + noise
        return float(step * round(ph / step) if step else ph)
