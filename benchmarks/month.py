"""A month of an emulated aquarium on CO2, healthy and with each fault that has its own advice.

python benchmarks/month.py [CASE]...

It runs the real command, and reads the messages that reach a server on loopback.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support_messages import Inbox
from support_runtime import PHLOOP

RIG = """\
name = "Aquarium"
tank = {{ volume = "200 L", dead_time = "2 min" }}
probe = {{ lag = "20 s" }}
control = {{ setpoint = 6.8, period = "20 s", band = 0.05 }}
feed = {{ NaHCO3 = "1.5 mM" }}
notify = {{ urls = ["{url}"], summary = "21:00" }}
schedule = [{{ at = "08:00", dosing = true }}, {{ at = "20:00", dosing = false }}]

[pumps.acid]
reagent = "CO2"
concentration = "41 mM"
max_flow = "80 mL/min"
min_flow = "80 mL/min"
daily_limit = "50 L"
bottle = "{bottle}"
driver = "relay"
pin = 17
active_low = true

[plant]
dead_time = "{dead_time}"
mixing_lag = "2 min"
co2_escape = "3 h"
start_ph = 7.6
pump_gain = 0.85
{more}
"""
HEALTHY = {"bottle": "255 L", "dead_time": "45 s", "more": ""}
HARD_WATER = '[[plant.events]]\nat = "10 d"\nadd = { NaHCO3 = "500 mmol" }'
# Each with its days, its changes, and the words of the advice that is due.
CASES = {
    "healthy": (30, {}, ""),
    "slow-probe": (6, {"more": '[[plant.events]]\nat = "2 d"\nover = "1 d"\nprobe_lag = "4 min"'}, "clean it"),
    "dead-time": (4, {"dead_time": "15 min"}, "tank.dead_time"),
    "doubled-use": (14, {"more": HARD_WATER, "bottle": "2000 L"}, "has doubled"),
}


def run(name: str) -> bool:
    days, changes, words = CASES[name]
    with Inbox() as inbox, tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.toml").write_text(RIG.format(url=inbox.url, **HEALTHY | changes))
        command = [*PHLOOP, "run", "rig.toml", "--emulate", "--fast", "--state", "state", "--duration", f"{days}d"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        others = [line for line in inbox.lines if "Daily summary" not in line]
        print(f"{name}: {inbox.has('Daily summary')} summaries in {days} days", *others, inbox.lines[-1], sep="\n  ")
    if words:
        return any("Advice" in line and words in line for line in others)
    return inbox.has("Daily summary") == days and ["bottle is low" in line for line in others] == [True]


if __name__ == "__main__":
    failed = [name for name in sys.argv[1:] or CASES if not run(name)]
    sys.exit(f"not as expected: {', '.join(failed)}" if failed else 0)
