"""A rig as its pump sees it: a Modbus TCP server of our own, and real `phloop` processes that use it."""

import os
import random
import signal
import socketserver
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from phloop.firmware_py.state.command_socket import NoAnswer, request

PHLOOP = [sys.executable, "-P", "-m", "phloop.cli"]
PERIOD = 0.25
MAX_FLOW = 0.1 / 60.0  # L/s
ACID = {"reagent": "HCl", "concentration": "0.1 M", "max_flow": "100 mL/min"}
MODBUS_RIG = """\
[tank]
volume = "2.5 L"
dead_time = "1 s"
[control]
law = "{law}"
setpoint = 7.0
period = "{period} s"
[probe]
driver = "modbus"
port = "tcp://127.0.0.1:{port}"
register = 0
scale = 0.001
[pumps.base]
reagent = "NaOH"
concentration = "0.1 M"
max_flow = "100 mL/min"
driver = "modbus"
port = "tcp://127.0.0.1:{port}"
register = 1
full_scale = 1000
daily_limit = "{limit}"
[limits]
settle_time = "0 s"
{limits}
"""


def wait_for(condition, seconds=120.0):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def with_module(folder, name, source):
    """The environment in which a process imports this source under that name."""
    (folder / f"{name}.py").write_text(source)
    return {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        plc = self.server
        with suppress(ConnectionError):
            while len(head := self.rfile.read(7)) == 7 and plc.reachable:
                body = self.rfile.read(int.from_bytes(head[4:6]) - 1)
                function, register = struct.unpack(">BH", body[:3])
                if function == 3:
                    count = plc.speed if register else round(plc.ph * 1000) + random.randint(0, 3)
                    answer = struct.pack(">BBH", 3, 2, count)
                else:  # 6 or 16: one register either way
                    plc.writes.append((time.monotonic(), int.from_bytes(body[-2:])))
                    answer = body[:5]
                self.wfile.write(head[:4] + struct.pack(">H", len(answer) + 1) + head[6:] + answer)


class Plc(socketserver.ThreadingTCPServer):
    """Register 0 is a probe that shows `ph`. Register 1 is a pump that runs until it is told otherwise."""

    daemon_threads = reachable = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.ph, self.writes = 5.0, [(time.monotonic(), 0)]
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def speed(self):
        return self.writes[-1][1]

    def litres(self):
        writes = [*self.writes, (time.monotonic(), 0)]
        return sum((b[0] - a[0]) * a[1] / 1000 * MAX_FLOW for a, b in pairwise(writes))

    def stopped_after(self, moment):
        """Seconds from `moment` to the first stop."""
        return wait_for(lambda: [at - moment for at, speed in self.writes if at > moment and not speed], 30.0)[0]


class ModbusRig:
    """A rig file, its PLC and the processes that are started on them."""

    def __init__(self, folder):
        self.plc, self.path, self.state = Plc(), folder / "tank.toml", folder / "tank.state"
        self.processes, self.log = [], folder / "log"
        self.write_rig()

    def write_rig(self, law="pid", period=PERIOD, limit="2 L", limits=""):
        port = self.plc.server_address[1]
        self.path.write_text(MODBUS_RIG.format(law=law, period=period, port=port, limit=limit, limits=limits))

    def write_rig_that_soon_latches(self, more=""):
        """The probe never answers, and the guard's waits are short."""
        self.write_rig(limits=f'response_time = "1 s"\nunanswered_base = "0.1 mL"\n{more}')
        text = self.path.read_text().replace('dead_time = "1 s"', 'dead_time = "0.1 s"')
        self.path.write_text(text.replace("[probe]", '[probe]\nlag = "0.1 s"'))

    def start(self, *words, **environment):
        with self.log.open("a") as log:
            process = subprocess.Popen(
                [*PHLOOP, "run", self.path, *words],
                stdout=log,
                stderr=log,
                start_new_session=True,
                env=os.environ | environment,
            )
        self.processes.append(process)
        return process

    def start_dosing(self, *words, **environment):
        process = self.start(*words, **environment)
        wait_for(lambda: process.poll() is not None or (self.plc.speed and self.status()))
        assert process.poll() is None, self.log.read_text()
        return process

    def ask(self, command, **more):
        return request(self.state, {"command": command, "source": "test", **more}, timeout=20.0)

    def status(self):
        with suppress(NoAnswer):
            return self.ask("status")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.poll() is None:
                for pid in children(process).values():
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
                process.kill()
            process.wait()
        self.plc.shutdown()
        self.plc.server_close()


def children(process):
    """Their ids, by the last part of the module that each runs."""
    found = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, ValueError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == process.pid:
                words = stat.with_name("cmdline").read_text().split("\0")
                found[words[words.index("-m") + 1].rpartition(".")[2]] = int(stat.parent.name)
    return found
