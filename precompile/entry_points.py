"""Find the kernels that Python calls, and with what, by running every law and listening."""

import io
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any
from unittest import mock

from numba.core.registry import CPUDispatcher

from phloop.embed.entry_code import Call
from phloop.kernels import jit

TICKS = 5


def exercise() -> None:
    """All that a board does with kernels, and the simulated plant. Imports are late, to come after the listener."""
    from phloop.cli.main import main
    from phloop.firmware_py.rig.law_names import LAWS
    from phloop.sim import mixture_ph
    from phloop.sim.plant.scenario import built_in, load_scenario
    from phloop.sim.runs.latency import scenario_for
    from phloop.sim.runs.simulation import Simulation

    for scenario in (*map(scenario_for, LAWS), *map(load_scenario, built_in())):
        plant = scenario.plant.model_copy(update={"duration": TICKS * scenario.rig.control.period})
        simulation = Simulation(replace(scenario, plant=plant))
        simulation.run()
        simulation.controller.learned()
        simulation.controller.restore(simulation.controller.save())
    watched = Simulation(load_scenario("hydroponic"))  # the status asks how long a test dose will be watched
    watched.run(lambda _: watched.loop.stop() if watched.controller.test_dose_wait_s is not None else None)
    mixture_ph({"HCl": [0.001, 0.002], "NaOH": 0.001})
    for command in ("ph HCl=1mM", "ph HCl=1mM --activities"):
        with redirect_stdout(io.StringIO()):
            if main(command.split()):
                raise RuntimeError(f"`phloop {command}` failed")


def find_calls() -> list[Call]:
    if "phloop.firmware_py.laws.base" in sys.modules:
        raise RuntimeError("the laws are already imported, so what they bind would go unheard")
    calls: list[Call] = []

    def heard(original: Callable[..., Any]) -> Callable[..., Any]:
        def listen(kernel: Any, *arguments: Any, **named: Any) -> Any:
            if named:
                raise TypeError(f"give {kernel.__name__} its arguments by position, or a wheel would interpret it")
            calls.append(Call(kernel, arguments))
            return original(kernel, *arguments)

        return listen

    with (
        mock.patch.object(jit, "bind", heard(jit.bind)),
        mock.patch.object(CPUDispatcher, "__call__", heard(CPUDispatcher.__call__)),
    ):
        exercise()
    return calls
