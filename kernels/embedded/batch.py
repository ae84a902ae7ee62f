"""The tank has been filled anew. As in `Law.new_batch`, a law that answers false is replaced by a fresh one."""

from phloop.kernels.auto.state import Auto
from phloop.kernels.embedded.restart import Saved
from phloop.kernels.embedded.tick import Loop
from phloop.kernels.guard.guard import Guard, new_batch
from phloop.kernels.jit import kernel
from phloop.kernels.record import Record


@kernel
def tell_guard(loop: Loop, saved: Saved, guard: Guard) -> None:
    """A save becomes due, or a power cut would bring back what the last liquid could bear."""
    new_batch(guard)
    loop.owed, saved.exists = 0.0, False


@kernel
def tell_auto(law: Auto) -> bool:
    law.is_in_doubt = True
    return True


@kernel
def tell_another_law(law: Record) -> bool:
    return False
