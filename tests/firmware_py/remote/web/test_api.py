"""The API of a real run, over real sockets."""

import csv
import io
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter

import httpx
import pytest
from support_runtime import ModbusRig, children, wait_for
from support_web import QUICK_RIG, Run, answers, free_port

from phloop.inputs.errors import InputError

NAME = 'Tank "7" \\ <b>'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    no_waits = '[limits]\nsettle_time = "0 s"\nunanswered_base = "1 L"'
    with Run(tmp_path_factory.mktemp("api"), f"name = '{NAME}'\n{QUICK_RIG}{no_waits}") as running:
        yield running


@pytest.fixture
def web(run):
    run.ask("reset")
    run.ask("auto")
    run.ask("setpoint", setpoint=7.0)
    time.sleep(0.2)  # the dashboard takes five commands a second
    with httpx.Client(base_url=run.url, timeout=30, trust_env=False) as client:
        wait_for(lambda: client.get("/api/status").json()["setpoint"] == 7.0)
        yield client


def test_a_plain_program_reads_the_status_and_sets_the_setpoint(web, run):
    status = wait_for(lambda: (found := web.get("/api/status").json())["blocked_by"] == [] and found)
    assert (status["mode"], status["setpoint"], 0 < status["ph"] < 14) == ("auto", 7.0, True)
    assert web.post("/api/setpoint", json={"setpoint": 7.2}).json()["setpoint"] == 7.2
    assert web.get("/api/status").json()["setpoint"] == 7.2
    assert wait_for(lambda: run.logged("setpoint 7.2"))[0]["source"] == "web"


@pytest.mark.parametrize(
    ("command", "body", "words"),
    [
        ("setpoint", '{"setpoint": NaN}', "finite number"),
        ("setpoint", '{"setpoint": 1e999}', "finite number"),
        ("setpoint", '{"setpoint": ' + "9" * 400 + "}", "finite number"),
        ("setpoint", '{"setpoint": "7.5"}', "finite number"),
        ("setpoint", '{"setpoint": true}', "finite number"),
        ("setpoint", '{"setpoint": 13.5}', "from 3 to 11"),
        ("setpoint", "{}", "setpoint: is missing"),
        ("setpoint", '{"set_point": 7.5}', "did you mean setpoint?"),
        ("setpoint", '{"setpoint": 7.5, "\\ud800": 1}', "unknown field"),
        ("hold", '{"seconds": -1}', "more than 0 s"),
        ("manual", '{"pump": "base", "seconds": 1, "flow_ml_min": null}', "flow_ml_min: is missing"),
        ("manual", '{"pump": "base", "seconds": 1, "flow_ml_min": 101}', "at most 100 mL/min"),
        ("manual", '{"pump": "acid", "seconds": 1, "flow_ml_min": 1}', "no pump 'acid'"),
        ("manual", '{"pump": "base", "seconds": 1, "flow_ml_min": 1, "prime": true}', "unknown field 'prime'"),
        ("note", '{"text": 5}', "must be text"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(web, command, body, words):
    answer = web.post(f"/api/{command}", content=body, headers={"Content-Type": "application/json"})
    assert answer.status_code == 400
    assert words in answer.json()["error"]
    status = web.get("/api/status").json()
    assert (status["mode"], status["setpoint"]) == ("auto", 7.0)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/api/stop", 405),
        ("/api/nothing", 404),
        ("/static/%2e%2e/api.py", 404),
        ("/static/%00", 404),
        ("/api/trend?span=nan", 400),
        ("/api/trend?points=1e9", 400),
        ("/api/events?limit=-1", 400),
        ("/api/history.csv?end=soon", 400),
    ],
)
def test_a_bad_request_gets_a_reason(web, path, status):
    answer = web.get(path)
    assert (answer.status_code, list(answer.json())) == (status, ["error"])


def test_each_mode_is_reached_and_stop_outranks_the_others(web):
    dose = {"pump": "base", "flow_ml_min": 30, "seconds": 60}
    assert web.post("/api/hold", json={"seconds": 600}).json()["mode"] == "hold"
    assert web.post("/api/manual", json=dose).json()["mode"] == "manual"
    wait_for(lambda: web.get("/api/status").json()["base_ml_min"] == pytest.approx(30))
    assert web.post("/api/end-manual").json()["mode"] == "hold"
    assert web.post("/api/auto").json()["mode"] == "auto"
    stopped = web.post("/api/stop", json={"why": "a leak"}).json()
    assert (stopped["mode"], stopped["base_ml_min"]) == ("off", 0)
    assert web.post("/api/manual", json=dose).status_code == web.post("/api/auto").status_code == 400
    assert web.post("/api/reset").json()["mode"] == "auto"


def test_a_flood_of_stops_is_all_answered_and_logged_once(web, run):
    def stops():
        return [event for event in run.logged("switched off") if event["kind"] == "command" and event["time"] > began]

    began = time.time()
    assert {web.post("/api/stop").json()["mode"] for _ in range(100)} == {"off"}
    assert len(wait_for(stops)) == 1


def test_a_stop_that_a_hung_controller_misses_holds_once_it_wakes(web, run):
    run.process.send_signal(signal.SIGSTOP)
    try:
        answer = web.post("/api/stop")
    finally:
        run.process.send_signal(signal.SIGCONT)
    assert answer.status_code == 503
    assert "will be off when it comes back" in answer.json()["error"]
    wait_for(lambda: run.ask("status")["mode"] == "off")


def test_a_note_stays_text_in_the_csv_and_the_history_can_be_downloaded(web):
    web.post("/api/note", json={"text": '=SUM(A1), "två"'})
    wait_for(lambda: '=SUM(A1), "två"' in [event["text"] for event in web.get("/api/events").json()["events"]])
    assert '\'=SUM(A1), "två"' in [row["text"] for row in csv.DictReader(io.StringIO(web.get("/api/events.csv").text))]
    rows = wait_for(lambda: list(csv.DictReader(io.StringIO(web.get("/api/history.csv").text))))
    assert all(6.9 < float(row["setpoint"]) < 7.3 for row in rows)
    assert len(web.get("/api/trend?span=3600&points=1").json()["time"]) == 1


def test_metrics_are_in_base_units_and_leave_out_a_failed_reading(web):
    def scrape():
        return dict(line.rsplit(" ", 1) for line in web.get("/metrics").text.splitlines() if line[0] != "#")

    web.post("/api/manual", json={"pump": "base", "flow_ml_min": 6, "seconds": 60})
    flow = 'phloop_pump_flow_liters_per_second{pump="base"}'
    wait_for(lambda: float(scrape()[flow]) == pytest.approx(1e-4))
    samples = scrape()
    assert samples['phloop_info{rig="Tank \\"7\\" \\\\ <b>",law="sae"}'] == "1.0"
    assert (samples['phloop_mode{mode="manual"}'], samples['phloop_mode{mode="auto"}']) == ("1.0", "0.0")
    assert "phloop_ph" in samples
    web.post("/api/emulate", json={"action": "break"})
    wait_for(lambda: "phloop_ph" not in scrape())
    web.post("/api/emulate", json={"action": "mend"})
    wait_for(lambda: not web.get("/api/status").json()["blocked_by"])


def test_twenty_clients_on_one_address_are_all_answered(web):
    with ThreadPoolExecutor(20) as pool:
        assert set(pool.map(lambda _: web.get("/api/status").status_code, range(900))) == {200}


def test_a_pump_run_that_was_cut_short_is_not_used_for_calibration(web):
    def step(action, **fields):
        return web.post("/calibration", json={"action": action, **fields}).json()

    web.post("/api/hold", json={"seconds": 5000})
    assert step("start", name="base")["session"]["flows"] == pytest.approx([100, 50, 20])
    for command in ("auto", "reset"):
        assert "finish the calibration" in web.post(f"/api/{command}").json()["error"]
    step("measure", seconds=300)
    assert "wait for it to stop" in step("accept", ml=500)["error"]
    web.post("/api/end-manual")
    assert "cut short" in step("accept", ml=500)["error"]
    assert "nothing came out" in step("save")["error"]
    assert step("finish") == {"devices": {}, "session": None}
    assert 4800 < web.get("/api/status").json()["mode_left_s"] <= 5000  # the operator's own hold goes on


def test_a_probe_must_be_steady_and_nothing_from_elsewhere_ends_its_hold(web, run):
    for action in ("start", "measure"):
        web.post("/calibration", json={"action": action})
    assert itemgetter("mode", "mode_left_s")(web.get("/api/status").json()) == ("hold", None)
    for action in ("accept", "save", "start"):
        assert web.post("/calibration", json={"action": action}).status_code == 400
    for command in ("auto", "reset", "hold", "manual"):
        with pytest.raises(InputError, match="finish the calibration"):
            run.ask(command, pump="base", seconds=1)
    run.ask("off")
    assert itemgetter("mode", "mode_left_s")(run.ask("reset")) == ("hold", None)
    web.post("/calibration", json={"action": "finish"})
    assert run.ask("auto")["mode"] == "auto"


def test_control_outlives_the_dashboard_and_the_dashboard_does_not_outlive_control(tmp_path):
    def ticks_on():
        began = time.monotonic()
        wait_for(lambda: run.ask("status")["readings"]["probe"]["at"] > began + 0.5)

    with Run(tmp_path) as run:
        first = children(run.process)["web"]
        assert os.getpriority(os.PRIO_PROCESS, first) >= 10
        for blow in (signal.SIGSTOP, signal.SIGKILL):
            os.kill(first, blow)
            ticks_on()
        wait_for(lambda: children(run.process).get("web") not in (None, first) and answers(run.port))
        assert httpx.get(f"{run.url}/api/status", timeout=30, trust_env=False).json()["mode"] == "auto"
        run.process.kill()
        wait_for(lambda: not answers(run.port))


def test_on_a_real_rig_stop_reaches_the_pump_and_nothing_can_be_emulated(tmp_path):
    with ModbusRig(tmp_path) as site, httpx.Client(base_url=f"http://127.0.0.1:{free_port()}", trust_env=False) as web:
        site.start_dosing("--web", str(web.base_url.port))
        wait_for(lambda: answers(web.base_url.port))
        web.timeout = 30
        assert web.get("/calibration").json() == {"devices": {}, "session": None}
        assert "real" in web.post("/api/emulate", json={"action": "break"}).json()["error"]
        assert site.plc.speed > 0
        assert web.post("/api/stop").json()["mode"] == "off"
        wait_for(lambda: site.plc.speed == 0)
