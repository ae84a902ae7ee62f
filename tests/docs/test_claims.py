"""Figures of the safety pages that no other test holds."""

import pytest

from phloop.firmware_py import GuardedController

LITRES, PERIOD = 100.0, 10.0
RIG = f"""
tank = {{ kind = "%s", volume = "{LITRES} L", dead_time = "30 s" }}
control = {{ setpoint = 7, period = "{PERIOD} s", law = "pid" }}
pumps.base = {{ reagent = "NaOH", concentration = "1 M", max_flow = "200 mL/min" }}
limits.ph_max = %s
"""


@pytest.mark.parametrize(
    ("kind", "ph_max", "mmol_per_litre"),
    [("other", 11, 4.0), *((k, 8, 0.4) for k in ("hydroponic", "aquarium", "pool"))],
)
def test_what_a_probe_that_is_dead_from_the_start_costs(tmp_path, kind, ph_max, mmol_per_litre):
    (tmp_path / "rig.toml").write_text(RIG % (kind, ph_max))
    controller = GuardedController.from_file(tmp_path / "rig.toml")
    flows = [controller.step(6.5 + 0.002 * (tick % 2)).base_ml_min for tick in range(1000)]
    assert 0.0 < sum(flows) * PERIOD / 60.0 / LITRES < mmol_per_litre
    assert [each.code for each in controller.reasons if each.kind == "fault"] == ["no-effect"]
