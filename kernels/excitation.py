"""Repeatable test signals. Their state is a small integer, so compiled and interpreted code agree."""

from phloop.kernels.jit import kernel
from phloop.kernels.record import Record

_MODULUS = 2**31 - 1


class Excitation(Record):
    register: int  # never zero
    hold: int  # periods for each value
    left: int
    value: float


@kernel
def is_due(signal: Excitation) -> bool:
    """Count one period; true when the value has been held for long enough."""
    signal.left -= 1
    if signal.left > 0:
        return False
    signal.left = signal.hold
    return True


@kernel
def prbs(signal: Excitation) -> float:
    """1 or -1, from the 7-bit shift register x^7 + x^6 + 1, which repeats after 127 values."""
    if is_due(signal):
        bit = ((signal.register >> 6) ^ (signal.register >> 5)) & 1
        signal.register = ((signal.register << 1) | bit) & 127
        signal.value = 2.0 * bit - 1.0
    return signal.value


@kernel
def uniform(signal: Excitation) -> float:
    """A number between -1 and 1, from Park and Miller's generator."""
    signal.register = signal.register * 48271 % _MODULUS
    return 2.0 * signal.register / _MODULUS - 1.0
