"""A real Home Assistant finds a rig and steers it. Run by `make peers-test`, which gives its Python in HA_PYTHON."""

import json
import os
import subprocess
from pathlib import Path

from support_runtime import wait_for
from support_web import QUICK_RIG, Broker, Run

RIG = 'name = "Tank"\n' + QUICK_RIG.replace('max_flow = "100 mL/min"', 'max_flow = "100 mL/min"\nbottle = "5 L"')
RIG += '[outputs.mixer]\n[[schedule]]\nafter = "9 h"\nsetpoint = 6.5\n'
RIG += '[interlocks.lid]\n[outputs.discharge]\nrange = "0-1"\n'
RIG += '[mqtt]\nbroker = "127.0.0.1:{port}"\nid = "tank"\ncommands = true\ninterval = "0.5 s"\n'
SENSORS = [
    "ph",
    "setpoint",
    "mode",
    "blocked_by",
    "advice",
    "base_flow",
    "base_used_in_24_h",
    "base_left",
    "base_days_left",
]
ENTITIES = {f"sensor.tank_{name}" for name in SENSORS} | {"number.tank_setpoint"}
ENTITIES |= {
    f"binary_sensor.tank_{name}" for name in ("alarm", "fault", "dosing_hours", "mixer", "interlock", "discharge")
}
ENTITIES |= {f"button.tank_{name}" for name in ("stop", "reset", "resume", "hold_1_h", "new_batch", "base_refilled")}


def test_it_finds_every_entity_and_can_steer(tmp_path):
    def states(*call):
        print(json.dumps(call or None), file=home.stdin, flush=True)
        return json.loads(home.stdout.readline())

    def press(button):
        states("button", "press", {"entity_id": f"button.tank_{button}"})

    (tmp_path / "configuration.yaml").touch()
    with Broker(tmp_path) as broker, Run(tmp_path / "rig", RIG.format(port=broker.port), web=False) as run:
        words = [os.environ["HA_PYTHON"], Path(__file__).with_name("home_assistant.py"), tmp_path, str(broker.port)]
        with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as home:
            wait_for(lambda: len(states()) >= len(ENTITIES), 40.0)
            assert states().keys() == ENTITIES
            wait_for(lambda: states()["binary_sensor.tank_mixer"] == "on")
            wait_for(lambda: states()["sensor.tank_base_days_left"] not in ("unknown", "unavailable"))
            found = states()
            assert (found["binary_sensor.tank_interlock"], found["binary_sensor.tank_discharge"]) == ("off", "off")
            assert (found["binary_sensor.tank_dosing_hours"], found["sensor.tank_advice"]) == ("on", "none")
            assert 0.0 < float(found["sensor.tank_base_left"]) < 5000.0
            assert len(found["sensor.tank_ph"].partition(".")[2]) <= 3

            states("number", "set_value", {"entity_id": "number.tank_setpoint", "value": 7.25})
            wait_for(lambda: states()["sensor.tank_setpoint"] == "7.25")
            for button, mode in (("hold_1_h", "hold"), ("resume", "auto"), ("stop", "off")):
                press(button)
                wait_for(lambda mode=mode: states()["sensor.tank_mode"] == mode == run.ask("status")["mode"])
            press("base_refilled")
            wait_for(lambda: float(states()["sensor.tank_base_left"]) > 4999.0)
            press("new_batch")
            wait_for(lambda: run.logged("a new batch has begun"))
            press("reset")
            wait_for(lambda: states()["sensor.tank_mode"] == "auto")
            run.process.terminate()
            wait_for(lambda: states()["sensor.tank_ph"] == "unavailable")
