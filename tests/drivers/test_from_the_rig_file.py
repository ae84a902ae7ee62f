"""The commands, on rigs made of the devices that are reached over I2C or the network."""

import json

import pytest

RIG = """
[tank]
volume = "5 L"
dead_time = "5 s"
[control]
setpoint = 7.0
period = "5 s"
[feed]
H3PO4 = "2 mM"
[plant]
start_ph = 6.5
[pumps.base]
reagent = "NaOH"
concentration = "0.1 M"
max_flow = "60 mL/min"
daily_limit = "1 L"
{}
[probe]
{}
"""
MQTT = 'driver = "mqtt"\nbroker = "broker.invalid"\ntopic = "tank/ph"'
DEVICES = {
    "atlas": ('driver = "ezo-pmp-i2c"', 'driver = "ezo-ph-i2c"\n[sensors.temperature]\ndriver = "ezo-rtd-i2c"'),
    "pca9685": ('driver = "pca9685"\nchannel = 0', MQTT),
    "tasmota": ('driver = "tasmota"\nhost = "plug.invalid"', MQTT),
    "shelly": ('driver = "shelly"\nhost = "plug.invalid"', MQTT),
}


@pytest.mark.parametrize("name", DEVICES)
def test_it_checks_primes_and_reaches_its_setpoint(name, phloop, tmp_path):
    def result(*words):
        status, out, err = phloop(*words, rig, "--emulate", "--fast", "--json")
        assert status == 0, (out, err)
        return json.loads(out)

    (rig := tmp_path / "rig.toml").write_text(RIG.format(*DEVICES[name]))
    assert result("check")["ok"]
    assert result("prime", "base")["pumped_ml"] == pytest.approx(10.0)  # 10 s at max_flow
    assert result("run", "--duration=6min")["final_ph"] == pytest.approx(7.0, abs=0.1)
