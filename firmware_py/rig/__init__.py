"""The rig file. Reading it imports neither NumPy nor Numba."""

from phloop.firmware_py.rig.rig import Rig, load_rig

__all__ = ["Rig", "load_rig"]
