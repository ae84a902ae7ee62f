"""Switch the pumps off without the controller's help. It imports neither NumPy nor Numba, so it starts quickly."""

from contextlib import suppress
from pathlib import Path

from phloop.firmware_py.devices.device_set import pumps_off
from phloop.firmware_py.devices.hung_keeper import end_keeper
from phloop.firmware_py.rig import Rig
from phloop.firmware_py.state.command_socket import NoAnswer, request
from phloop.firmware_py.state.folder import is_locked, make_folder, set_off
from phloop.inputs.errors import InputError

ANSWER_TIME = 0.5  # seconds


def latch_off(folder: Path) -> list[str]:
    """Gives the problems met."""
    try:
        make_folder(folder)
        set_off(folder, True)
    except (OSError, InputError) as error:
        return [f"the off mode cannot be stored, so the next run may dose: {error}"]
    return []


def _answers(folder: Path) -> bool:
    with suppress(NoAnswer, InputError):
        return bool(request(folder, {"command": "status"}, ANSWER_TIME))
    return False


def stop_pumps(rigs: list[Rig], folder: Path) -> list[str]:
    """A hung keeper keeps its pins and ports from us, and the thread of its software PWM may outlive its loop."""
    problems = [problem for rig in rigs for problem in pumps_off(rig)]
    pulsing = any(pump.driver == "gpio-pwm" for rig in rigs for pump in rig.pumps.fitted().values())
    if (problems or pulsing) and is_locked(folder) and not _answers(folder):
        end_keeper(folder)
        return [problem for rig in rigs for problem in pumps_off(rig)]
    return problems
