"""Stands in for the RPi.GPIO module, which refuses to import off a Pi."""

from phloop.sim.emulators.bench import Terminal


class Gpio:
    FAULTS = ()
    BCM, OUT, IN, LOW, HIGH, PUD_DOWN, PUD_UP = 11, 0, 1, 0, 1, 21, 22

    def __init__(self) -> None:
        self._terminals: dict[int, Terminal] = {}
        self._directions: dict[int, int] = {}
        self._pulls: dict[int, int] = {}
        self._mode: int | None = None

    def attach(self, terminal: Terminal) -> None:
        self._terminals[terminal.wiring.pin] = terminal

    def setwarnings(self, on: bool) -> None:
        pass

    def setmode(self, mode: int) -> None:
        self._mode = mode

    def setup(self, pin: int, direction: int, pull_up_down: int = 20, initial: int | None = None) -> None:
        if self._mode != self.BCM:
            raise RuntimeError("no pin numbering was chosen")
        self._directions[pin], self._pulls[pin] = direction, pull_up_down
        if initial is not None:
            self.output(pin, initial)

    def output(self, pin: int, level: float) -> None:
        if self._directions.get(pin) != self.OUT:
            raise RuntimeError("the pin is not an output")
        terminal = self._terminals[pin]
        level = 1.0 - level if getattr(terminal.wiring, "active_low", False) else float(level)
        terminal.drive(0.0 if terminal.fault == "unplugged" else level)  # a pin cannot tell

    def input(self, pin: int) -> int:
        terminal = self._terminals[pin]
        if terminal.fault:  # an open switch and a broken wire both leave the pin to its pull
            return int(self._pulls[pin] == self.PUD_UP)
        return int(terminal.wiring.ok_when == "high")

    def PWM(self, pin: int, frequency: float) -> "Pwm":
        return Pwm(self, pin)


class Pwm:
    def __init__(self, gpio: Gpio, pin: int) -> None:
        self._gpio, self._pin, self._started = gpio, pin, False

    def start(self, duty: float) -> None:
        self._started = True
        self.ChangeDutyCycle(duty)

    def ChangeDutyCycle(self, duty: float) -> None:
        if duty < 0.0 or duty > 100.0:
            raise ValueError("the duty cycle must be from 0 to 100")
        if self._started:
            self._gpio.output(self._pin, 1.0 if duty != duty else duty / 100.0)  # NaN freezes the real pin high

    def stop(self) -> None:
        self.ChangeDutyCycle(0.0)
        self._started = False
