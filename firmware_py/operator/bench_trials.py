"""`phloop check --test`: what no wire can tell, asked of the owner. Pumps run as for `prime`, under the guard."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from phloop.drivers.errors import DeviceError, explain
from phloop.drivers.hardware import Hardware
from phloop.drivers.registry import find_driver
from phloop.firmware_py.devices.device_set import pumps_off
from phloop.firmware_py.rig import Rig
from phloop.inputs.errors import InputError, RunError

BEAT, ARMING, RUNNING = 0.25, 1.0, 2.0  # seconds: between edges, for a cut-off to close, and of each run


class Bench(NamedTuple):
    """The open pumps, and the owner who watches them."""

    run_pump: Callable[[str, float, float], float]  # its name, the flow and the seconds
    tell: Callable[[str], None]
    saw: Callable[[str], bool]


OpenBench = Callable[[Rig], AbstractContextManager[Bench]]


class Failed(Exception):
    """What the owner saw, and what to do about it."""


class _Heartbeat:
    """Driven from here and not by the keeper, so that it can be held at either level while a pump is told to run."""

    def __init__(self, rig: Rig) -> None:
        output = rig.outputs.heartbeat
        self._driver: Any = find_driver("output", str(output.driver))(output.wiring, Hardware()) if output else None

    def hold(self, level: float) -> None:
        if self._driver:
            self._driver.write(level)

    @contextmanager
    def beating(self) -> Iterator[None]:
        done = threading.Event()

        def beat() -> None:
            level = 1.0
            while not done.wait(BEAT):
                self.hold(level := 1.0 - level)

        self.hold(1.0)
        (thread := threading.Thread(target=beat, daemon=True)).start()
        try:
            time.sleep(ARMING)
            yield
        finally:
            done.set()
            thread.join()

    def close(self) -> None:
        if self._driver:
            self.hold(0.0)
            self._driver.close()


@contextmanager
def _on_the_bench(rig: Rig, open_bench: OpenBench) -> Iterator[tuple[Bench, _Heartbeat]]:
    without_heartbeat = rig.model_copy(update={"outputs": rig.outputs.model_copy(update={"heartbeat": None})})
    with ExitStack() as stack:
        bench = stack.enter_context(open_bench(without_heartbeat))
        try:
            yield bench, stack.enter_context(closing(_Heartbeat(rig)))
        except DeviceError as error:
            raise RunError(f"the heartbeat output: {explain(error)}") from None


def _run(rig: Rig, bench: Bench, name: str) -> None:
    bench.tell(f"Watch the {name} pump now.")
    bench.run_pump(name, rig.pumps.fitted()[name].max_flow, RUNNING)


def _stop_the_other_way(rig: Rig, name: str) -> str:
    """For a pump that runs when it is told to stop."""
    pump = rig.pumps.fitted()[name]
    if pump.driver != "relay":
        return f"the {name} pump runs while it is told to stop: cut its power, and check its wiring"
    wiring = pump.wiring.model_copy(update={"active_low": not pump.wiring.active_low})
    alone = dict.fromkeys(rig.pumps.fitted()) | {name: pump.model_copy(update={"wiring": wiring})}
    problems = pumps_off(rig.model_copy(update={"pumps": rig.pumps.model_copy(update=alone)}))
    now = "; ".join(problems) or "its pin has been set the other way"
    cure = f"set pumps.{name}.active_low = {str(wiring.active_low).lower()}, and test again"
    return f"the {name} pump runs while it is told to stop ({now}; if it still runs, cut its power): {cure}"


def try_pumps(rig: Rig, open_bench: OpenBench) -> str:
    names = list(rig.pumps.fitted())
    with _on_the_bench(rig, open_bench) as (bench, heartbeat):
        bench.tell("Every pump has been told to stop. Watch them now.")
        with heartbeat.beating():  # or a cut-off would hide a pump that is on
            time.sleep(RUNNING)
        running = [name for name in names if not bench.saw(f"Did the {name} pump stay still?")]
        for name in [] if running else names:
            with heartbeat.beating():
                _run(rig, bench, name)
                time.sleep(ARMING)
            if not bench.saw(f"Did the {name} pump, and no other, turn and then stop?"):
                raise Failed(f"the {name} pump did not obey: check its supply, and that its wires match the rig file")
    if running:  # only now, because closing the rig tells each pump to stop in the wrong way once more
        raise Failed("; ".join([_stop_the_other_way(rig, name) for name in running]))
    return "each is still when off, and turns when on"


def try_cut_off(rig: Rig, open_bench: OpenBench, seconds: float) -> str:
    """The pump is told to run in every trial, so only the cut-off can keep it still."""
    names = [name for name, pump in rig.pumps.fitted().items() if not pump.wiring.bounded]
    if not (rig.outputs.heartbeat and names):
        raise InputError("--test cut-off needs [outputs.heartbeat], and a pump that does not stop by itself")
    with _on_the_bench(rig, open_bench) as (bench, heartbeat):
        for name in names:
            for level, word in ((1.0, "on"), (0.0, "off")):
                with heartbeat.beating():
                    _run(rig, bench, name)
                if not bench.saw(f"Did the {name} pump turn?"):
                    raise Failed(f"the {name} pump has no power with a heartbeat; run `phloop check --test pumps`")
                with heartbeat.beating():  # again, or a slow answer would give the cut-off more time
                    bench.tell("The heartbeat will now stop.")
                heartbeat.hold(level)
                time.sleep(seconds)
                _run(rig, bench, name)
                if bench.saw(f"Did the {name} pump turn?"):
                    stuck = f"{seconds:g} s after the heartbeat stuck {word}"
                    raise Failed(f"the {name} pump still had power {stuck}; do not leave this rig alone")
    return f"within {seconds:g} s it takes each pump's power, with the heartbeat stuck on or off"
