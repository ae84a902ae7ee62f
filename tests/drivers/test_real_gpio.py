"""The real RPi.GPIO and lgpio, over the imitated device files of fake_pi.c. `make test` installs both."""

import mmap
import os
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support_runtime import PHLOOP, ModbusRig, children, wait_for

SET, CLEAR, LEVEL, PULLS = 7, 10, 13, 57  # words of the BCM2711's GPIO block
DRIVE = """
import sys
from phloop.drivers.gpio import *
from phloop.drivers.hardware import Hardware
hardware = Hardware()
for line in sys.stdin:
    exec(line)
    print(flush=True)
"""


class Pi:
    def __init__(self, folder, shim):
        self.folder, library = folder / "pi", Path(sys.prefix, "gpio", self.LIBRARY)
        if not (library / "RPi").is_dir():
            pytest.skip(f"{self.LIBRARY} is not installed; `make test` does that")
        self.folder.mkdir()
        for name, content in {"revision": self.REVISION.to_bytes(4), "gpiomem": bytes(4096), "gpiochip0": b""}.items():
            (self.folder / name).write_bytes(content)
        self.variables = {"FAKE_PI": str(self.folder), "LD_PRELOAD": str(shim), "PYTHONPATH": str(library)}

    def phloop(self, *words, **options):
        return subprocess.run([*PHLOOP, *words], env=os.environ | self.variables, capture_output=True, **options)

    @contextmanager
    def python(self):
        """Gives a function that runs a line in a process with the drivers, and returns what it printed."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with subprocess.Popen([sys.executable, "-c", DRIVE], env=os.environ | self.variables, **pipes) as process:

            def run(line):
                print(line, file=process.stdin)
                answer = process.stdout.readline()
                assert answer, f"{line} failed"
                return answer.strip()

            yield run


class Pi4(Pi):
    LIBRARY, REVISION = "RPi.GPIO", 0xC03114

    def __init__(self, folder, shim):
        super().__init__(folder, shim)
        with (self.folder / "gpiomem").open("r+b") as file:
            self.words = memoryview(mmap.mmap(file.fileno(), 0)).cast("I")

    def driven(self, pin):
        """The levels written since the last look. A file keeps only the latest write to each register."""
        levels = {level for level, word in ((1, SET), (0, CLEAR)) if self.words[word] >> pin & 1}
        for level in levels:
            self.words[SET if level else CLEAR] = 0
        return levels

    def is_output(self, pin):
        return self.words[pin // 10] >> 3 * (pin % 10) & 7 == 1

    def switch(self, pin, closed):
        pulled_up = self.words[PULLS + pin // 16] >> 2 * (pin % 16) & 3 == 1
        self.words[LEVEL] = (pulled_up and not closed) << pin


class Pi5(Pi):
    LIBRARY, REVISION = "rpi-lgpio", 0xC04170
    _seen = 0

    def history(self, pin):
        path = self.folder / f"line-{pin}"
        return path.read_text() if path.exists() else ""

    def driven(self, pin):
        history = self.history(pin)
        news, self._seen = history[self._seen :], len(history)
        return set(map(int, news))

    def is_output(self, pin):
        return bool(self.history(pin))

    def switch(self, pin, closed):
        path = self.folder / f"input-{pin}"
        path.touch() if closed else path.unlink(missing_ok=True)


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    path = tmp_path_factory.mktemp("shim") / "fake_pi.so"
    subprocess.run(["cc", "-shared", "-fPIC", Path(__file__).with_name("fake_pi.c"), "-o", path, "-ldl"], check=True)
    return path


@pytest.fixture(params=[Pi4, Pi5])
def pi(request, tmp_path, shim):
    return request.param(tmp_path, shim)


@contextmanager
def rig_with(folder, pump):
    """A Modbus probe, and a pump on a pin. A run locks its pin on the whole machine, so no two tests share one."""
    with ModbusRig(folder) as rig:
        head, _, tail = rig.path.read_text().rpartition('driver = "modbus"')
        rig.path.write_text(head + pump + "\n" + tail[tail.index("daily_limit") :])
        yield rig


def test_a_relay_never_passes_through_on_and_is_left_driven_off(pi):
    with pi.python() as run:
        run("relay = GpioOutput(OutputWiring(pin=17, active_low=True), hardware)")
        assert pi.driven(17) == {1}
        run("relay.write(1.0)")
        assert pi.driven(17) == {0}
        run("relay.write(float('nan')); relay.close()")
    assert (pi.driven(17), pi.is_output(17)) == ({1}, True)


def test_an_open_switch_and_a_broken_wire_stop_dosing(pi):
    with pi.python() as run:
        run("switch = GpioInput(InputWiring(pin=22), hardware)")
        for closed in (True, False):
            pi.switch(22, closed)
            assert run("print(switch.read(), end='')") == str(float(closed))


def test_software_pwm_pulses_stops_and_can_be_opened_again(pi):
    with pi.python() as run:
        for ending in ("pump.write(0.0)", "pump.write(float('nan'))", ""):
            run("pump = GpioPwm(PwmWiring(pin=18), hardware); pump.write(0.5)")
            for level in (1, 0, 1):
                wait_for(lambda level=level: level in pi.driven(18), 30)
            run(ending or "pump.close()")
            wait_for(lambda: time.sleep(0.1) or 1 not in pi.driven(18), 30)
            assert not isinstance(pi, Pi5) or pi.history(18).endswith("0")
            run(ending and "pump.close()")


def test_off_works_where_nothing_can_be_written_and_leaves_no_pipe(pi, tmp_path):
    with rig_with(tmp_path, 'driver = "relay"\npin = 17\nactive_low = true') as rig:
        for folder in ("/proc", tmp_path):  # not even root can write in the first
            assert pi.phloop("off", rig.path, cwd=folder).returncode == 0
            assert pi.driven(17) == {1}
    assert not list(tmp_path.glob(".lgd*"))


def test_a_pin_that_another_program_holds_is_named(tmp_path, shim):
    pi = Pi5(tmp_path, shim)
    with rig_with(tmp_path, 'driver = "gpio-pwm"\npin = 18') as rig, pi.python() as run:
        run("other = GpioOutput(OutputWiring(pin=18), hardware)")
        done = pi.phloop("off", rig.path, text=True)
    assert (done.returncode, "GPIO18: GPIO busy; another program" in done.stderr) == (1, True)


@pytest.mark.parametrize(("control", "pin"), [(signal.SIGSTOP, 5), (signal.SIGKILL, 6)])
def test_off_takes_the_pin_from_a_hung_keeper(tmp_path, shim, control, pin):
    pi = Pi5(tmp_path, shim)
    with rig_with(tmp_path, f'driver = "relay"\npin = {pin}\nactive_low = false') as rig:
        rig.plc.ph = 3.5
        process = rig.start(**pi.variables)
        wait_for(lambda: rig.status() and pi.history(pin).endswith("1"))
        keeper = os.pidfd_open(children(process)["keeper"])
        try:
            process.send_signal(signal.SIGSTOP)
            signal.pidfd_send_signal(keeper, signal.SIGSTOP)
            process.send_signal(control)
            with (pi.folder / f"line-{pin}").open("a") as line:  # in case the pulse had just ended
                line.write("1")
            done = pi.phloop("off", rig.path, text=True)
            assert (done.returncode, done.stderr.count("busy"), pi.history(pin)[-1]) == (0, 0, "0")
        finally:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(keeper, signal.SIGKILL)
            os.close(keeper)


class Bench:
    """A relay, a cut-off on GPIO23, and an owner who says truly what the pump has done."""

    def __init__(self, pi, pin, runs_at, cut_off):
        self._pi, self._pin, self._runs_at, self._cut_off, self._seen = pi, pin, runs_at, cut_off, []

    def turning(self):
        pump, beats = self._pi.history(self._pin), self._pi.history(23)
        beating = beats and time.time() - (self._pi.folder / "line-23").stat().st_mtime < 0.8
        powered = {"working": beating, "none": True, "open": False, "passes high": beats[-1:] == "1" or beating}
        return powered[self._cut_off] and pump[-1:] == self._runs_at

    def _answer(self, question):
        if b"water" in question:
            return True
        if b"still" in question:
            return not any(self._seen)
        return any(self._seen) and not (b"then stop" in question and self._seen[-1])

    def check(self, rig, test):
        (ours, theirs), heard = os.openpty(), b""
        words = [*PHLOOP, "check", rig.path, "--test", test, "--cut-off-time", "1s"]
        streams = {"stdin": theirs, "stderr": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen(words, env=os.environ | self._pi.variables, **streams) as process:
            while process.poll() is None:
                self._seen.append(self.turning())
                if select.select([process.stderr], [], [], 0.02)[0]:
                    heard += (said := process.stderr.read(4096))
                    self._seen = self._seen[-1:] if b"Watch" in said else self._seen
                if heard.endswith(b"(yes or no): "):
                    os.write(ours, b"yes\n" if self._answer(heard.splitlines()[-1]) else b"no\n")
                    heard += b"\n"
            os.close(ours)
            os.close(theirs)
            return process.returncode, (process.stdout.read() or heard).decode()


BENCHES = [
    ("pumps", "1", "working", 0, "still when off"),
    ("pumps", "0", "working", 1, "active_low = true"),
    ("cut-off", "1", "working", 0, "takes each pump's power"),
    ("cut-off", "1", "open", 1, "no power with a heartbeat"),
    ("cut-off", "1", "none", 1, "still had power"),
    ("cut-off", "1", "passes high", 1, "stuck on"),
]


def test_the_guided_tests_pass_only_sound_wiring(tmp_path, shim):
    """Side by side, since each is mostly waiting."""

    def try_bench(pin, case):
        test, runs_at, cut_off, status, words = case
        (folder := tmp_path / str(pin)).mkdir()
        pi, heartbeat = Pi5(folder, shim), '[outputs.heartbeat]\ndriver = "gpio"\npin = 23\n'
        with rig_with(folder, f'driver = "relay"\npin = {pin}\nactive_low = false') as rig:
            rig.path.write_text(rig.path.read_text() + heartbeat)
            found, said = Bench(pi, pin, runs_at, cut_off).check(rig, test)
        assert (found, words in said) == (status, True), (case, said)
        assert pi.history(pin)[-1] != runs_at, case

    with ThreadPoolExecutor(len(BENCHES)) as pool:
        list(pool.map(try_bench, range(7, 13), BENCHES))
