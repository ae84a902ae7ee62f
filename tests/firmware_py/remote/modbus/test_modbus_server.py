"""A real run, read and written with mbpoll, which is built on libmodbus. Register numbers are those of the manual."""

import math
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from support_runtime import children, wait_for
from support_web import FEED, Run, answers, find_program, free_port

from phloop.firmware_py.operator.rig_warnings import wiring_warnings
from phloop.inputs.errors import InputError
from support import make_rig

RIG = f"""\
tank = {{ volume = "250 L", flow = "576 mL/min", dead_time = "0.6 s" }}
control = {{ setpoint = 7.0, period = "100 ms", law = "pid" }}
pumps.base = {{ reagent = "NaOH", concentration = "0.1 M", max_flow = "120 mL/min", bottle = "5 L" }}
limits = {{ settle_time = "0 s", alarm_delay = "0 s", ph_min = 6.0, ph_max = 8.0 }}
outputs.discharge = {{ range = "6.5-8.5", after = "0 s" }}
plant = {{ start_ph = 7.25, noise = 0.002 }}
{FEED}
[modbus_server]
"""
TABLES = {"input": "3", "holding": "4", "float": "3:float", "coil": "0"}


class Scada(Run):
    def __init__(self, folder, keys="", port=None):
        self._mbpoll, self.modbus_port = find_program("mbpoll"), port or free_port()
        super().__init__(folder, f'{RIG}listen = "127.0.0.1:{self.modbus_port}"\n{keys}', web=False)

    def _poll(self, table, first, *words):
        options = f"-1 -0 -B -o 10 -p {self.modbus_port} -t {TABLES[table]} -r {first}".split()
        done = subprocess.run([self._mbpoll, *options, *map(str, words)], capture_output=True, text=True, check=False)
        return done.stdout, done.stderr.strip().rpartition(": ")[2]

    def read(self, first, count=1, table="input"):
        wait_for(lambda: answers(self.modbus_port))
        out, error = self._poll(table, first, "-c", count, "127.0.0.1")
        return error or [float(number) for number in re.findall(r"^\[\d+\]:\s+(\S+)", out, re.MULTILINE)]

    def write(self, first, *values, table="holding"):
        """Gives libmodbus's words for the refusal, if there is one."""
        return self._poll(table, first, "127.0.0.1", *values)[1]


def test_it_serves_the_status_and_by_default_takes_no_command(tmp_path):
    with Scada(tmp_path) as run:
        ph, *others = run.read(0, 6)
        assert (ph, others) == (pytest.approx(7250, abs=20), [7000, 0, 0, 0, 0])
        example = re.search(
            r"^mbpoll .*", (Path(__file__).parents[4] / "docs/modbus.md").read_text("utf-8"), re.MULTILINE
        )[0]
        shown = subprocess.check_output([*example.replace("5502", str(run.modbus_port)).split(), "-o", "10"], text=True)
        assert re.search(r"\[0\]:\s+72\d\d\n\[1\]:\s+7000\n", shown)
        assert run.read(1, table="holding") == [7000]
        assert run.read(7, 5) == [1, 0, 0, 0, 0]
        assert run.read(60) == "Illegal data address"
        assert run.read(0, table="coil") == "Illegal function"
        refusals = [run.write(1, 7200), run.write(1, 7200, 60, 1), run.write(3, 1), run.write(3, 1, table="coil")]
        assert refusals == ["Illegal function"] * 4
        assert (run.ask("status")["setpoint"], run.ask("status")["mode"]) == (7.0, "auto")

        run.ask("manual", pump="base", seconds=60.0, flow_ml_min=45.0)
        wait_for(lambda: run.read(5) == [1])
        base, acid, _, used, _, _, left, _, _, temperature = run.read(20, 10, "float")
        assert (base, math.isnan(acid), math.isnan(temperature)) == (pytest.approx(45.0), True, True)
        assert (used + left, run.read(7)) == (pytest.approx(5000.0, abs=0.1), [0])
        run.ask("end-manual")

        run.ask("emulate", action="break")
        wait_for(lambda: run.read(4) == [1] and run.read(45) == [310])  # the alarm `no-reading`
        assert (run.read(0), run.read(7), run.read(10), run.read(50, 2)) == ([65535], [0], [1], [311, 0])
        run.ask("emulate", action="mend")
        wait_for(lambda: run.read(4) == [0])
        run.ask("take-out")
        wait_for(lambda: run.read(0, 6) == [65535, 7000, 65534, 0, 2, 2])

        run.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: run.read(0, 8) == [65535, 65535, 0, 0, 3, 65535, 0, 0])
        finally:
            run.process.send_signal(signal.SIGCONT)


def test_a_writable_one_takes_a_setpoint_within_the_limits_a_hold_and_a_stop_and_ends_neither(tmp_path):
    with Scada(tmp_path, "writable = true") as run:
        assert (run.read(1), run.write(1, 7125), run.read(1)) == ([7000], "", [7125])
        assert [run.write(1, value) for value in (5999, 8001, 65535)] == ["Illegal data value"] * 3
        assert [run.write(0, 7000), run.write(4, 0), run.write(2, 60, 0, 0)] == ["Illegal data address"] * 3
        assert (run.ask("status")["setpoint"], run.ask("status")["mode"]) == (7.125, "auto")

        for _ in range(25):  # as a PLC does in every scan
            assert run.write(1, 7125, 3600, 0) == ""
        assert [run.write(2, 1), run.write(1, 0, 0, 0)] == ["", ""]
        assert (run.read(1, 5), run.read(7)) == ([7125, pytest.approx(3550, abs=50), 0, 0, 2], [0])
        assert [len(wait_for(lambda text=text: run.logged(text))) for text in ("hold for", "setpoint 7.125")] == [1, 1]

        assert (run.write(1, 9999, 0, 1), run.read(3, 3)) == ("Illegal data value", [1, 0, 3])  # the stop is obeyed
        assert (run.write(3, 0), run.write(2, 5), run.ask("status")["mode"]) == ("", "", "off")


def test_a_taken_port_or_a_dead_server_costs_an_alarm_and_no_tick(tmp_path):
    def alarms():
        return [(each["code"], each["device"]) for each in run.ask("status")["reasons"] if each["kind"] == "alarm"]

    with socket.create_server(("127.0.0.1", 0)) as taken, Scada(tmp_path, port=taken.getsockname()[1]) as run:
        wait_for(lambda: alarms() == [("cannot-listen", "Modbus server")])
        taken.close()
        assert run.read(1) == [7000]
        with socket.create_connection(("127.0.0.1", run.modbus_port)) as browser:  # opened there by mistake
            browser.sendall(b"GET / HTTP/1.1\r\nHost: rig\r\n\r\n")
            assert run.read(1) == [7000]
        os.kill(first := children(run.process)["modbus"], signal.SIGKILL)
        wait_for(lambda: children(run.process).get("modbus", first) != first)
        assert run.read(1, 7)[::6] == [7000, 1]


@pytest.mark.parametrize("listen", ["plc", "127.0.0.1:0", "127.0.0.1:65536", "tcp://127.0.0.1:502", 502])
def test_an_address_that_is_none_is_refused(listen):
    with pytest.raises(InputError, match=r"modbus_server\.listen: must be"):
        make_rig(modbus_server={"listen": listen})


@pytest.mark.parametrize(
    ("listen", "writable", "warned"), [("0.0.0.0:502", True, 1), ("0.0.0.0:502", False, 0), ("502", True, 0)]
)
def test_check_warns_that_anyone_on_the_network_can_write(listen, writable, warned):
    wired = {"probe": {"driver": "ezo-ph-i2c"}, "pumps": {"base": {"driver": "mcp4725"}}}
    rig = make_rig(modbus_server={"listen": listen, "writable": writable}, **wired)
    assert [key for key, _ in wiring_warnings(rig)].count("modbus_server") == warned
