"""Emulated chips between the real drivers and the simulated plant."""

from phloop.sim.emulators.emulator import Emulator

__all__ = ["Emulator"]
