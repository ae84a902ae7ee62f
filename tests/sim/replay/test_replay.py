import json
from dataclasses import replace

import numpy as np
import pytest

from phloop.firmware_py.state import history, history_writer
from phloop.inputs.units import ML_PER_MIN
from phloop.sim.replay import replay as replaying
from phloop.sim.replay.log import Log
from phloop.sim.replay.replay import Plan, replay, to_ticks
from support import RIG_TEXT, make_rig

FEED_ML_MIN = 576.0


def tank(count=900, step=1.0):
    """RIG_TEXT's tank under steps of base: 10 mM acetic acid by Henderson and Hasselbalch, 6 s late, lagging 4 s."""
    chance = np.random.default_rng(0)
    base = np.repeat(chance.uniform(10.0, 45.0, count // 60 + 1), 60)[:count]
    acetate, sodium, reading, readings = 0.01, 0.005, 4.76, []
    for second in range(count):
        readings.append(reading + chance.normal(0.0, 0.003))
        arriving = base[max(second - 6, 0)]
        acetate += (FEED_ML_MIN * 0.01 - (FEED_ML_MIN + arriving) * acetate) / 60 / 2500
        sodium += (arriving * 0.1 - (FEED_ML_MIN + arriving) * sodium) / 60 / 2500
        reading += (4.76 + np.log10(sodium / (acetate - sodium)) - reading) / 4.5
    time, given = np.arange(count) * 1.0, np.cumsum([0.0, *base[:-1]]) * ML_PER_MIN
    keep = slice(None, None, int(step))
    return Log(time[keep], np.array(readings)[keep], {"base": given[keep]}, step, []), base


RIG = make_rig(control={"setpoint": 4.8})


def forecasts(log, horizon=10.0):
    ticks = to_ticks(log, RIG)
    plan = Plan.of(ticks, horizon)
    return ticks, plan, replay(ticks, plan, "auto")


def test_forecasts_beat_no_change_and_the_load_is_learned():
    ticks, plan, run = forecasts(tank()[0])
    assert plan.errors(ticks, run.forecasts).mean_abs < 0.6 * plan.errors(ticks, ticks.ph[plan.origins]).mean_abs
    load = FEED_ML_MIN * ML_PER_MIN * 0.01 / (1.0 + 10.0 ** (4.76 - 4.8))
    assert run.learned[-1][1].load == pytest.approx(load, rel=0.2)


def test_a_forecast_uses_no_later_reading_and_leaves_the_estimate_alone():
    log = tank(300)[0]
    honest = forecasts(log)[2]
    changed = forecasts(replace(log, ph=np.where(log.time > 200, log.ph + 0.3, log.ph)))[2]
    assert np.array_equal(honest.forecasts[:201], changed.forecasts[:201])
    assert not np.array_equal(honest.forecasts[201:], changed.forecasts[201:])
    assert forecasts(log, horizon=1.0)[2].learned == honest.learned


def test_a_long_log_is_strided_without_changing_any_forecast(monkeypatch):
    log = tank(310)[0]
    full = forecasts(log)[2]
    monkeypatch.setattr(replaying, "FORECAST_STEPS", 1000)
    _, plan, strided = forecasts(log)
    assert plan.stride == 3
    assert np.array_equal(strided.forecasts, full.forecasts[::3])


def test_a_break_costs_no_ticks_and_no_forecast_spans_it():
    log = tank(200)[0]
    ticks, plan, run = forecasts(replace(log, time=log.time + 1e8 * (log.time >= 100)))
    assert (len(ticks.time), ticks.starts.tolist()) == (200, [0, 100])
    assert plan.origins.tolist() == [*range(90), *range(100, 190)]
    assert run.failures == 0


def test_a_slow_log_sets_the_period_and_uneven_rows_keep_their_reagent():
    log, base = tank(600, step=30.0)
    ticks = to_ticks(log, RIG)
    assert (ticks.period, Plan.of(ticks, 10.0).ahead) == (30.0, 1)
    assert ticks.dose[1:] / ML_PER_MIN == pytest.approx(base[:-30:30])
    time = np.cumsum([0.0, *np.random.default_rng(0).uniform(0.1, 0.6, 200)])
    ticks = to_ticks(Log(time, 7.0 + time / 100, {"base": time**2}, 0.35, []), RIG)
    assert ticks.dose[1:].sum() == pytest.approx(time[-1] ** 2, rel=0.01)
    assert ticks.ph == pytest.approx(7.0 + ticks.time / 100, abs=0.01)


def test_pumps_that_run_together_give_their_net_dose():
    rig = make_rig(
        tank={"flow": None}, pumps={"acid": {"reagent": "H2SO4", "concentration": "0.01 M", "max_flow": "1 L/min"}}
    )
    time = np.arange(20.0)
    ticks = to_ticks(Log(time, 7.0 + time / 100, {"base": 1e-3 * time, "acid": 2e-3 * time}, 1.0, []), rig)
    assert ticks.dose == pytest.approx((1e-3 * 0.1 - 2e-3 * 0.02) / 0.1, rel=1e-4)
    assert ticks.rig.tank.flow + ticks.dose[1] == pytest.approx(3e-3)


@pytest.fixture
def rig_file(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("7.0", "4.8"))
    return tmp_path / "rig.toml"


def test_the_command_replays_an_export(phloop, rig_file, tmp_path):
    log, base = tank(400)
    writer = history_writer.Writer(tmp_path)
    for time, ph, flow in zip(log.time, log.ph, base, strict=True):
        writer.add(history.Row(1.75e9 + time, ph, ph, ph, 4.8, flow, 0.0))
    writer.close()
    path = tmp_path / "export.csv"
    path.write_text("".join(history.export_csv(tmp_path)))
    result = json.loads(phloop("replay", path, "--rig", rig_file, "--json", "--plot", tmp_path / "replay.svg")[1])
    assert result["no_change"]["mean_abs_error"] == pytest.approx(np.abs(log.ph[10:] - log.ph[:-10]).mean(), rel=0.01)
    assert result["mean_abs_error"] < result["no_change"]["mean_abs_error"]
    assert (result["law"], result["forecasts"]) == ("auto", 390)
    assert result["notes"] == ["column 6 'feed_ml_min' shows no flow, so tank.flow is used"]
    assert "auto, 10 s ahead" in (tmp_path / "replay.svg").read_text()
    assert "has no model" in phloop("replay", path, "--rig", rig_file, "--law", "pid")[2]
    assert "no two readings" in phloop("replay", path, "--rig", rig_file, "--horizon", "1h")[2]


def test_the_command_replays_a_simulation(phloop, rig_file, tmp_path):
    rig_file.write_text(rig_file.read_text() + '[plant]\nduration = "5 min"\n')
    assert phloop("sim", rig_file, "--csv", tmp_path / "sim.csv")[0] == 0
    status, out, err = phloop("replay", tmp_path / "sim.csv", "--rig", rig_file, "--horizon", "20s")
    assert (status, "'ph'" in err, "forecasts 20 s ahead" in out, "no change" in out) == (0, True, True, True)


@pytest.mark.parametrize(
    ("flags", "setpoint", "why"),
    [
        ([], "4.8", None),
        (["--base", "30mL/min"], "4.8", "one constant dose"),
        ([], "7.0", "never comes within"),
        (["--base", "3:L/min"], "4.8", "times the pump's max_flow"),
    ],
)
def test_a_load_that_the_log_cannot_tell_is_not_shown(phloop, tmp_path, flags, setpoint, why):
    log, base = tank(240)
    rows = [f"{time},{ph:.3f},{flow:.1f}\n" for time, ph, flow in zip(log.time, log.ph, base, strict=True)]
    (tmp_path / "log.csv").write_text("t (s),pH,base (mL/min)\n" + "".join(rows))
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("7.0", setpoint))
    status, out, err = phloop("replay", tmp_path / "log.csv", "--rig", tmp_path / "rig.toml", *flags)
    assert (status, "cannot tell" in out) == (0, bool(why))
    assert why in err if why else "note" not in err
