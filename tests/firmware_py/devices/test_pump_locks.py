import os
from contextlib import ExitStack

import pytest

from phloop.firmware_py.devices.pump_locks import holder, lock_pumps
from phloop.firmware_py.state.folder import Busy
from phloop.inputs.errors import InputError
from support import make_rig

PORT = 1024 + os.getpid() % 60000  # only a name: the locks are the whole machine's, and nothing connects to it


def modbus(host="127.0.0.1", register=1, **keys):
    return {"driver": "modbus", "port": f"tcp://{host}:{PORT}", "register": register, "full_scale": 100} | keys


def rig(pump, **outputs):
    return make_rig(pumps={"base": pump}, outputs=outputs)


def lock(*rigs):
    with ExitStack() as stack:
        return [list(lock_pumps(each, stack)) for each in rigs]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (modbus(), modbus("localhost")),
        (modbus("localhost"), modbus("127.1")),
        (modbus(register=0, format="float32"), modbus()),
        ({"driver": "shelly", "host": f"localhost:{PORT}"}, {"driver": "shelly", "host": f"https://127.0.0.1:{PORT}"}),
        ({"driver": "ezo-pmp", "port": f"/dev/{PORT}"}, {"driver": "ezo-pmp", "port": f"/dev/../dev/{PORT}"}),
        (
            {"driver": "pca9685", "bus": 200, "board": "adafruit-motor", "motor": 1},
            {"driver": "pca9685", "bus": 200, "address": 0x60, "channel": 9},
        ),
    ],
)
def test_one_pump_under_two_names_is_refused_to_the_second_rig(one, other):
    with pytest.raises(Busy, match="base pump"):
        lock(rig(one), rig(other))


@pytest.mark.parametrize("output", ["heartbeat", "alarm", "mixer"])
def test_rigs_may_share_a_plc_but_no_output(output):
    first = rig(modbus(), heartbeat=modbus(register=3))
    assert all(lock(first, rig(modbus(register=2), **{output: modbus(register=4)})))
    with pytest.raises(Busy, match=f"{output} output"):
        lock(first, rig(modbus(register=2), **{output: modbus("localhost", 3)}))


def test_a_rig_that_shares_only_an_output_is_not_taken_for_this_one():
    with ExitStack() as stack:
        list(lock_pumps(rig(modbus(), alarm=modbus(register=3)), stack))
        assert holder(rig(modbus(register=2), alarm=modbus(register=3))) is None


def test_one_rig_that_names_a_device_twice_is_told_so():
    with pytest.raises(InputError, match="base pump and the alarm output are one device"):
        lock(rig(modbus(), alarm=modbus("localhost")))
