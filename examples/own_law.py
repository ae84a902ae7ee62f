"""Write a law, compare it with two others, and plot all three: python examples/own_law.py"""

import matplotlib.pyplot as plt

from phloop.firmware_py import Dose
from phloop.sim import simulate


class RootPi:
    """A PI on the square root of the error, which is gentle far from the setpoint. One step is one second."""

    def __init__(self, gain=35.0, reset_time=60.0):
        self.gain, self.reset_time, self.integral = gain, reset_time, 0.0

    def step(self, ph, setpoint):
        if ph is None:  # a missed reading
            return Dose(0.0, 0.0)
        error = setpoint - ph
        push = self.gain * error / (abs(error) + 0.1) ** 0.5
        self.integral = max(self.integral + push / self.reset_time, 0.0)
        return Dose(base_ml_min=max(self.integral + push, 0.0), acid_ml_min=0.0)


if __name__ == "__main__":
    for name, law in {"mine": RootPi(), "auto": "auto", "hindsight pid": "hindsight pid"}.items():
        run = simulate("demo", law=law, seed=1)
        print(f"{name}: mean error {run.summary['mean_abs_error']:.3f} pH {run.fault}")
        plt.plot(run.time / 60.0, run.ph, label=name)
    plt.gca().set(xlabel="time, min", ylabel="pH")
    plt.legend()
    plt.savefig("own_law.png")
