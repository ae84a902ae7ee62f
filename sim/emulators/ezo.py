"""Atlas EZO devices on the far end of a pseudo-terminal, in their factory state and with their rough edges."""

import math
import os
import re
import select
import threading
import time
import tty
from collections import deque

from phloop.inputs.units import ML
from phloop.sim.emulators.bench import Terminal


class _Ezo:
    FAULTS: tuple[str, ...] = ("garbage", "restarts", "low-voltage")
    MODEL = ""

    def __init__(self, terminal: Terminal, real_time: bool) -> None:
        self.terminal, self._real_time = terminal, real_time
        self.heard: deque[str] = deque(maxlen=1000)
        self.confirms = self.continuous = True
        self.ok_first = self.asleep = False
        self._just_on, self._open = True, True
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self._far, False)
        self.address = os.ttyname(self._near)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _say(self, *lines: str) -> None:
        if self.terminal.fault != "unplugged" and select.select([], [self._far], [], 0)[1]:
            os.write(self._far, "".join(f"{line}\r" for line in lines).encode("latin-1"))

    def _serve(self) -> None:
        unread, spoke = b"", time.monotonic()
        while self._open:
            if select.select([self._far], [], [], 0.05)[0]:
                *commands, unread = (unread + os.read(self._far, 256)).split(b"\r")
                for command in commands:
                    self._receive(command.decode("latin-1").upper())
            elif self._real_time:
                self._notice()
                if self.continuous and time.monotonic() - spoke > 1.0:
                    spoke = time.monotonic()
                    self._say(self._reading())

    def _receive(self, command: str) -> None:
        fault = self.terminal.fault
        if fault == "unplugged":
            return
        self.heard.append(command)
        self._notice()
        if self.asleep or self._just_on:
            self._say("*WA" if self.asleep else "*ER")
            self.asleep = self._just_on = False
        elif fault == "restarts":
            self.terminal.drive(0.0)
            self._say("*RS", "*RE")
        elif fault in ("garbage", "low-voltage"):
            self._say(*(("7.\xff0", "*OK") if fault == "garbage" else ("*UV",)))
        elif fault == "no-motor-power" and re.fullmatch(r"D,[\d.]+", command):
            self._say("*UV,PUMPPWR,0.00", "*ER")
        elif (answer := self._answer(*command.split(","))) is None:
            self._say("*ER")
        else:
            confirmation = ["*OK"] * (self.confirms and command != "X")
            self._say(*(confirmation + answer if self.ok_first else answer + confirmation))

    def _answer(self, *words: str) -> list[str] | None:
        match words:
            case ["I"]:
                return [f"?i,{self.MODEL},2.16"]
            case ["C", ("0" | "1") as on]:
                self.continuous = on == "1"
            case ["*OK", ("0" | "1") as on]:
                self.confirms = on == "1"
            case _:
                return None
        return []

    def _reading(self) -> str:
        raise NotImplementedError

    def _notice(self) -> None:
        """Say whatever has happened since the last look."""

    def close(self) -> None:
        self._open = False
        self._thread.join()
        os.close(self._far)
        os.close(self._near)


class EzoPh(_Ezo):
    MODEL = "pH"
    celsius = 25.0  # what it has been told

    def _reading(self) -> str:
        kelvin = self.terminal.bench.plant.temperature + 273.15
        ph = 7.0 + (self.terminal.measure() - 7.0) * kelvin / (self.celsius + 273.15)
        return "*ER" if math.isnan(ph) else f"{min(max(ph, 0.0), 14.0):.3f}"

    def _answer(self, *words: str) -> list[str] | None:
        match words:
            case ["RT", celsius]:
                self.celsius = float(celsius)
            case ["R"]:
                pass
            case _:
                return super()._answer(*words)
        time.sleep(0.9 * self._real_time)
        return [self._reading()]


class EzoPump(_Ezo):
    FAULTS = (*_Ezo.FAULTS, "no-motor-power", "refuses")
    MODEL = "PMP"
    doses_at_power_up, inverted = False, False
    _began, _millilitres, _running = 0.0, 0.0, False

    @property
    def _rate(self) -> float:
        return self.terminal.device.max_flow / ML

    def _so_far(self) -> float:
        ran = self.terminal.bench.catch_up() - self._began if self._running else math.inf
        return min(self._millilitres, self._rate * ran + 1e-9)

    def _reading(self) -> str:
        return f"{self._so_far():.2f}"

    def _stop(self) -> str:
        self._millilitres, self._running = self._so_far(), False
        self.terminal.drive(0.0)
        return f"*DONE,{self._millilitres:.2f}"

    def _notice(self) -> None:
        if self._running and self._so_far() >= self._millilitres:
            self._say(self._stop())

    def _answer(self, *words: str) -> list[str] | None:
        match words:
            case ["X"]:
                return [self._stop()]
            case ["D", "?"]:
                return [f"?D,{self._reading()},{self._running:d}"]
            case ["PV", "?"]:
                return [f"?PV,{12.1 * (self.terminal.fault != 'no-motor-power'):.2f}"]
            case ["INVERT", "?"]:
                return [f"?Invert,{self.inverted:d}"]
            case ["DSTART", "OFF"]:
                self.doses_at_power_up = False
            case ["D", volume] if not self._running:  # what a real one does in mid-dose is not known
                if self.terminal.fault == "refuses":
                    return None
                millilitres = math.inf if volume == "*" else float(volume)
                if millilitres < 0.5:
                    return ["*MINVOL"]
                self._began, self._millilitres, self._running = self.terminal.bench.catch_up(), millilitres, True
                self.terminal.drive(1.0, millilitres / self._rate)
            case _:
                return super()._answer(*words)
        return []
