"""The real back end against pymodbus's own servers."""

import os
import select
import socket
import struct
import threading
import tty
from contextlib import closing, contextmanager, nullcontext, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU
from support_devices import MODBUS, Rigged, eventually, pymodbus_server

from phloop.drivers.errors import DeviceError
from phloop.drivers.hardware import Hardware
from phloop.drivers.modbus import ModbusPump, ModbusSensor
from phloop.drivers.modbus_wiring import PumpWiring, SensorWiring
from phloop.firmware_py.devices.device_set import Devices
from phloop.firmware_py.signals import Command, Order
from phloop.firmware_py.system.clock import SystemClock
from phloop.inputs.toml import BadKey, validate
from phloop.inputs.units import ML_PER_MIN
from support import make_rig

# 6.42 is 0x40CD70A4 in IEEE 754.
ORDERS = {"ABCD": [0x40CD, 0x70A4], "CDAB": [0x70A4, 0x40CD], "BADC": [0xCD40, 0xA470], "DCBA": [0xA470, 0xCD40]}


def open_devices(port):
    probe = {"driver": "modbus", "port": port, "register": 0, "scale": 0.001}
    pump = {"driver": "modbus", "port": port, "register": 1, "full_scale": 1000, "daily_limit": "2 L"}
    return closing(Devices(make_rig(probe=probe, pumps={"base": pump}), SystemClock()))


def drive(devices, ml_min, lease=60.0):
    now = SystemClock().now()
    orders = {"base": Order(ml_min / 100.0, ml_min * ML_PER_MIN, 1.0, now)} if ml_min else {}
    devices.drive(Command(orders, now + lease))


def serving(devices):
    return lambda: devices.service(SystemClock().now())


def exercise(port, writes):
    with open_devices(port) as devices:
        eventually(lambda: devices.sense().readings["probe"].value == 6.42 and not devices.off())
        assert writes[0] == (1, [0])
        eventually(lambda: writes[-1] == (1, [250]), lambda: drive(devices, 25.0))
        drive(devices, 25.0, lease=0.05)
        eventually(lambda: writes[-1] == (1, [0]), serving(devices))
        eventually(lambda: writes[-1] == (1, [1000]), lambda: drive(devices, 1e6))
    assert writes[-1] == (1, [0])


def test_a_probe_and_a_pump_share_a_tcp_port():
    with pymodbus_server([6420, 777]) as (port, writes):
        exercise(f"tcp://127.0.0.1:{port}", writes)


@contextmanager
def null_modem(echo=False, noise=b""):
    """An adapter at the left end that may hear what it sends, and may give `noise` as the line turns round."""
    (left, left_end), (right, right_end), done = os.openpty(), os.openpty(), threading.Event()
    tty.setraw(left_end)
    tty.setraw(right_end)

    def carry():
        while not done.is_set():
            for source in select.select([left, right], [], [], 0.05)[0]:
                frame = os.read(source, 256)
                for byte in frame * (echo and source == left):
                    os.write(left, bytes([byte]))
                os.write(left + right - source, noise * (source == right) + frame)

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(left_end), os.ttyname(right_end)
    finally:
        done.set()
        thread.join()
        for descriptor in (left, left_end, right, right_end):
            os.close(descriptor)


@pytest.mark.parametrize("noise", [b"", b"\0"])
@pytest.mark.parametrize("echo", [False, True])
def test_a_probe_and_a_pump_share_a_serial_line(echo, noise):
    with null_modem(echo, noise) as (ours, theirs), pymodbus_server([6420, 777], serial=theirs) as (_, writes):
        exercise(ours, writes)


@pytest.mark.parametrize("level", [0.0, 1.0])
@pytest.mark.parametrize("keys", [{"full_scale": 1000}, {"table": "coil"}, {"full_scale": 9, "format": "float32"}])
def test_an_adapters_echo_confirms_nothing(keys, level):
    with null_modem(echo=True) as (ours, _):
        wiring = validate(PumpWiring, {"port": ours, "register": 1, "timeout": "50 ms"} | keys)
        with closing(ModbusPump(wiring, Hardware())) as pump, pytest.raises(DeviceError, match="no answer"):
            pump.write(level)


@pytest.mark.parametrize(("read_back", "problem"), [("0302 01f4", "still holds 500"), ("8302", ""), ("", "no answer")])
def test_a_stop_on_a_serial_line_is_read_back(read_back, problem):
    """From a drive that is in local mode, from a register that is only for writing, and from nothing."""

    def serve():
        while select.select([device], [], [], 0.5)[0]:
            request = os.read(device, 256)
            body = request[:1] + bytes.fromhex(read_back)
            answer = body + FramerRTU.compute_CRC(body).to_bytes(2) if read_back else b""
            os.write(device, request if request[1] == 6 else answer)

    with null_modem() as (ours, theirs):
        device = os.open(theirs, os.O_RDWR | os.O_NOCTTY)
        wiring = validate(PumpWiring, {"port": ours, "register": 1, "full_scale": 1000, "timeout": "0.4 s"})
        with closing(ModbusPump(wiring, Hardware())) as pump:
            (thread := threading.Thread(target=serve)).start()
            with pytest.raises(DeviceError, match=problem) if problem else nullcontext():
                pump.write(0.0)
        thread.join()
        os.close(device)


def test_a_silent_serial_line_is_given_up_on():
    with null_modem() as (ours, _):
        wiring = validate(SensorWiring, {"port": ours, "register": 0, "scale": 1, "timeout": "50 ms"})
        with pytest.raises(DeviceError, match=r"no answer.*baud"):
            ModbusSensor(wiring, Hardware()).read()


def test_a_server_that_comes_back_is_first_told_to_stop():
    with socket.socket() as reserved:  # keeps the port from other tests while the server is away
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        with open_devices(f"tcp://127.0.0.1:{port}") as devices:
            assert ["cannot connect" in problem for problem in devices.problems()] == [True, True]
            with pymodbus_server([6420, 0], port=port) as (_, writes):
                eventually(lambda: (1, [500]) in writes, lambda: drive(devices, 50.0))
            eventually(lambda: devices.sense().device_faults, serving(devices))
            eventually(lambda: devices.sense().readings["probe"].reason)
            with pymodbus_server([6420, 500], port=port) as (_, writes):
                eventually(lambda: writes and devices.sense().readings["probe"].value == 6.42, serving(devices))
                assert {values[0] for _, values in writes} == {0}


@pytest.mark.parametrize("order", ORDERS)
def test_floats_in_every_order(order):
    with pymodbus_server([*ORDERS[order], 0, 0], unit=7) as (port, writes):
        keys = {"port": f"tcp://127.0.0.1:{port}", "unit_id": 7, "format": "float32", "order": order, "timeout": "2 s"}
        hardware = Hardware()
        assert ModbusSensor(validate(SensorWiring, keys | {"register": 0}), hardware).read() == pytest.approx(6.42)
        with closing(ModbusPump(validate(PumpWiring, keys | {"register": 2, "full_scale": 6.42}), hardware)) as pump:
            pump.write(1.0)
        assert writes == [(2, ORDERS[order])]


def test_signed_counts_an_offset_and_a_wrong_register():
    with pymodbus_server([0xFFFF - 99]) as (port, _):
        keys = {"port": f"tcp://127.0.0.1:{port}", "format": "int16", "scale": 0.01, "offset": 7, "timeout": "2 s"}
        with closing(ModbusSensor(validate(SensorWiring, keys | {"register": 0}), Hardware())) as sensor:
            assert sensor.read() == pytest.approx(6.0)
        with pytest.raises(DeviceError, match="40001 is 0"):
            ModbusSensor(validate(SensorWiring, keys | {"register": 40001}), Hardware()).read()


@given(st.integers(-(2**31), 2**31 - 1), st.sampled_from(list(ORDERS)))
def test_any_count_survives_any_order(count, order):
    wiring = validate(SensorWiring, {"port": "/dev/x", "register": 0, "scale": 1, "format": "int32", "order": order})
    assert wiring.decode(wiring.encode(count)) == count


@contextmanager
def scripted_server(answer):
    """`answer` turns the body of a request into that of the reply."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def serve():
            with listener.accept()[0] as client, suppress(OSError):
                while request := client.recv(256):
                    body = answer(request[7:])
                    client.sendall(request[:4] + struct.pack(">HB", len(body) + 1, 1) + body)

        threading.Thread(target=serve, daemon=True).start()
        yield {"port": f"tcp://127.0.0.1:{listener.getsockname()[1]}", "register": 0}


@pytest.mark.parametrize("body", [b"\x03\x00", b"\x03\x04\x19\x14\0\0", b"\x03\x02\x19", b"\x06\0\0\x19\x14", b"\x63"])
def test_a_malformed_answer_is_no_reading(body):
    with scripted_server(lambda _: body) as keys, pytest.raises(DeviceError):
        ModbusSensor(validate(SensorWiring, keys | {"scale": 0.001, "timeout": "0.2 s"}), Hardware()).read()


def test_a_server_without_single_writes_gets_multiple_ones():
    heard = []

    def answer(request):
        heard.append(request)
        return b"\x86\x01" if request[0] == 6 else request[:5]

    with scripted_server(answer) as keys:
        pump = ModbusPump(validate(PumpWiring, keys | {"full_scale": 1000, "timeout": "2 s"}), Hardware())
        pump.write(1.0)
        pump.write(0.0)
    assert [request.hex() for request in heard[1:]] == ["10000000010203e8", "1000000001020000"]


def test_a_stop_that_is_answered_with_another_value_is_not_confirmed():
    with scripted_server(lambda request: request[:3] + b"\x01\xf4") as keys, pytest.raises(DeviceError):
        ModbusPump(validate(PumpWiring, keys | {"full_scale": 1000, "timeout": "2 s"}), Hardware()).write(0.0)


ARC = {"register": 2091, "block": [2089, 10], "format": "float32", "order": "CDAB"}


def test_a_probe_that_answers_only_for_a_whole_block():
    """As Hamilton's Arc: ten registers from 2089, of which the third and fourth are the pH, low word first."""

    def answer(request):
        whole = request == struct.pack(">BHH", 3, 2089, 10)
        return struct.pack(">BB10H", 3, 20, 4096, 0, *ORDERS["CDAB"], *[7] * 6) if whole else b"\x83\x02"

    with scripted_server(answer) as keys:
        assert ModbusSensor(validate(SensorWiring, keys | ARC), Hardware()).read() == pytest.approx(6.42)
    with Rigged(probe=MODBUS | ARC) as rigged:
        assert rigged.read().value == pytest.approx(6.0, abs=1e-3)


@pytest.mark.parametrize("block", [[], [2089], [2092, 10], [2089, 3], [2000, 126], [-1, 3000]])
def test_a_block_must_hold_the_value(block):
    with pytest.raises(BadKey, match="block"):
        validate(SensorWiring, ARC | {"port": "/dev/x", "block": block})
