"""The page, driven in Chromium. With SCREENSHOTS=FOLDER in the environment, each stage leaves a picture there."""

import math
import os
import re
import signal
import time
from contextlib import closing, contextmanager
from datetime import date, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from support_runtime import children, wait_for, with_module
from support_web import FEED, QUICK_RIG, Broker, Run, find_program

from phloop.firmware_py.devices.calibration import calibration_history
from phloop.firmware_py.guard.usage import Usage
from phloop.firmware_py.state import guard_file, history
from phloop.firmware_py.state.daily_totals import DailyTotals
from phloop.firmware_py.state.history import Row
from phloop.firmware_py.state.history_writer import Writer
from phloop.firmware_py.wording import WORDING
from support import text_of, words

MARKUP = "<img src=x onerror=alert(1)>"
# Small and quick, so that an upset comes and goes in seconds. The guard is told what the tank bears, or it
# would hold the first approach back for 20 s.
RIG = f"""\
name = "{MARKUP}"
tank = {{ volume = "0.25 L", flow = "576 mL/min", dead_time = "0.6 s" }}
probe = {{ lag = "0.4 s" }}
control = {{ setpoint = 7.0, period = "200 ms" }}
pumps.base = {{ reagent = "NaOH", concentration = "0.1 M", max_flow = "120 mL/min", daily_limit = "2 L" }}
limits = {{ probe_timeout = "2 s", settle_time = "0 s", unanswered_base = "1 L" }}
plant = {{ start_ph = 7.0 }}
{FEED}"""
SCREENS = {
    "desktop": {"viewport": {"width": 1360, "height": 900}},
    "phone": {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True, "color_scheme": "dark"},
}
# As sitecustomize.py, it spares half a minute in each buffer. test_calibration.py tries the real wait.
QUICK_BUFFERS = """\
import sys
if "phloop.cli" in sys.orig_argv:
    from phloop.sim.emulators import bench
    bench.BUFFER_LAG /= 10
if "phloop.firmware_py.remote.web" in sys.orig_argv:
    from phloop.firmware_py.operator import calibration_guide
    calibration_guide.STEADY_SECONDS /= 5
"""
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = find_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=path)) as chromium:
        yield chromium


@contextmanager
def visit(browser, run, screen="desktop"):
    """No script may fail, and nothing may come from another address."""
    with closing(browser.new_context(**SCREENS[screen])) as context:
        page, troubles = context.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: dialog.type == "confirm" or troubles.append(dialog.message))
        page.on("console", lambda line: "Content Security" in line.text and troubles.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(run.url) or troubles.append(sent.url))
        page.goto(run.url)
        yield page
        assert troubles == []


def look(page, stage):
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{width}-{stage}.png", full_page=stage == "unattended")


def shown(text):
    """A reason's words as the page gives them."""
    return text[0].upper() + text[1:].replace("`", "")


def press(page, label):
    page.get_by_role("button", name=label, exact=True).locator("visible=true").last.click()


def steady_flow(page):
    """The mean dose shown, once the page has said for three seconds that all is well."""
    flows = []
    for _ in range(600):
        page.wait_for_timeout(200)
        found = re.match(r"At the setpoint\s+Dosing base at ([\d.]+)", page.locator("#story").inner_text())
        flows = [*flows, float(found[1])] if found else []
        if len(flows) == 15:
            return sum(flows) / len(flows)
    pytest.fail("the pH never settled")


def watch_an_upset(page):
    before = steady_flow(page)
    press(page, "Upset the feed")
    page.wait_for_function("() => Number(document.querySelector('#ph').textContent) < 6.95")
    assert steady_flow(page) > before + 10  # the upset takes a fifth of the pump's 120 mL/min
    expect(page.locator("#events")).to_contain_text("Upset")
    expect(page.locator("#curve .operating-point")).to_be_visible()
    expect(page.locator("#trend .area.base")).to_be_visible()
    look(page, "upset")


def change_the_setpoint(page, run):
    for typed, answer in [("13", "from 3 to 11"), ("7..1", "not a plain number"), ("6,8", "The setpoint is 6.80")]:
        page.locator("#setpoint").fill(typed)
        press(page, "Set")
        expect(page.locator("#toast")).to_contain_text(answer)
    asked = []
    page.once("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    page.locator("#setpoint").fill("10.5")
    press(page, "Set")
    expect(page.locator("#setpoint")).to_have_value("6.80")
    assert ("from 6.80 to 10.50" in asked[0], run.ask("status")["setpoint"]) == (True, 6.8)
    expect(page.locator("#ph")).to_have_text(re.compile(r"6\.(7[5-9]|8[0-4])"))


def trip_a_fault_and_reset_it(page, run):
    press(page, "Break the probe")
    expect(page.locator("#mode")).to_have_text("Fault")
    expect(page.locator("#ph")).to_have_text("\N{EN DASH}")
    expect(page.locator("#reasons")).to_contain_text(shown(text_of(run.ask("status"), "probe-timeout")))
    expect(page.locator("#remedies")).to_contain_text(f"To do: {shown(WORDING['probe-timeout'].remedy)}")
    assert run.ask("status")["base_ml_min"] == 0
    page.evaluate("scrollTo(0, 0)")
    look(page, "fault")
    press(page, "Mend the probe")
    expect(page.locator("#ph")).to_have_text(re.compile(r"\d\.\d\d"))
    expect(page.locator("#mode")).to_have_text("Fault")
    press(page, "Reset the fault")
    expect(page.locator("#mode")).to_have_text("Automatic")


def calibrate_the_probe(page, run):
    press(page, "Calibrate: pH probe")
    press(page, "Start")
    for buffer in ("7.00", "4.01"):
        press(page, f"Dip in {buffer}")
        expect(page.locator("#calibrate-live")).to_contain_text(f"Buffer {buffer}: waiting")
        look(page, "buffer")
        press(page, "Accept")
        expect(page.locator("#calibrate-done")).to_contain_text(buffer)
    page.reload()  # the progress is the server's, and the tank is not dosed for the buffer's pH
    press(page, "Continue calibrating")
    assert (run.ask("status")["mode"], run.ask("status")["base_ml_min"]) == ("hold", 0)
    began = run.ask("status")["time"]
    press(page, "Save")
    expect(page.locator("#calibrate-live")).to_contain_text("Saved. Slope")
    look(page, "saved")
    wait_for(lambda: run.ask("status")["ph"] == pytest.approx(4.01, abs=0.03))
    expect(page.locator("#place")).to_contain_text("calibration")
    wait_for(lambda: run.ask("flush") and (history.latest_time(run.state) or 0) >= began)
    assert min(filter(None, history.trend(run.state, began - 600, began + 600)["ph_min"])) > 4.5
    assert [round(ph, 2) for ph, _, _ in calibration_history(run.state, "probe", True)[-1].points] == [4.01, 7.0]


def calibrate_the_pump(page, run):
    """It gives a tenth less than the rig file says."""
    press(page, "Calibrate: Base pump")
    page.get_by_role("button", name="Start", exact=True).dblclick(delay=60)  # the second tap must not run the pump
    for ml in ("1.8", "0,9", "0.36"):
        page.locator("#calibrate").get_by_label("Run for, seconds").fill("1")
        press(page, "Run the pump")
        page.get_by_label("Volume collected, mL").fill(ml)
        look(page, "pump")
        press(page, "Accept")
    expect(page.locator("#calibrate-text")).to_have_text("Every speed is measured.")
    press(page, "Save")
    expect(page.locator("#calibrate-live")).to_contain_text("Saved")
    speed, flow = calibration_history(run.state, "base", True)[-1].points[-1]
    assert (speed, flow * 60_000) == (1.0, pytest.approx(108, rel=0.2))


@pytest.mark.parametrize(("screen", "calibrate"), [("desktop", calibrate_the_probe), ("phone", calibrate_the_pump)])
def test_an_operators_round(browser, tmp_path, screen, calibrate):
    with (
        Run(tmp_path, RIG, env=with_module(tmp_path, "sitecustomize", QUICK_BUFFERS)) as run,
        visit(browser, run, screen) as page,
    ):
        expect(page.locator("#name")).to_have_text(MARKUP)
        watch_an_upset(page)
        change_the_setpoint(page, run)
        trip_a_fault_and_reset_it(page, run)
        calibrate(page, run)
        press(page, "It is back in the tank")
        expect(page.locator("#devices")).to_contain_text("Calibrated just now")
        expect(page.locator("#mode")).to_have_text("Automatic")

        press(page, "Hold…")
        press(page, "Hold")
        expect(page.locator("#reasons")).to_contain_text("Control resumes in 15 min")
        press(page, "Dose by hand…")
        page.get_by_label("Time, seconds").fill("9999")
        press(page, "Start dosing")
        expect(page.locator("#manual .problem")).to_contain_text("at most 10 min")
        page.get_by_label("Time, seconds").fill("100")
        expect(page.locator("#manual-total")).to_have_text("That is 50.0 mL of base.")
        look(page, "manual")
        press(page, "Start dosing")
        expect(page.locator("#reasons")).to_contain_text("base at 30.0 mL/min")
        press(page, "Stop pumps")
        expect(page.locator("#headline")).to_have_text("Not dosing: switched off")
        assert run.ask("status")["base_ml_min"] == 0
        press(page, "Resume control")
        expect(page.locator("#mode")).not_to_have_text("Stopped")
        assert page.locator("#toast").is_hidden()

        page.get_by_label("Note").fill(MARKUP)
        press(page, "Add")
        expect(page.locator("#events")).to_contain_text(MARKUP)
        look(page, "events")


def test_a_locked_page_with_a_month_of_history_loses_its_connection(browser, tmp_path):
    now, state = time.time(), tmp_path / "state"
    state.mkdir()
    with closing(Writer(state)) as writer:
        for minute in range(30 * 1440):
            ph, spikes = 7.0 + 0.1 * math.sin(minute / 229), {9000: 10.5, 30000: 4.2}
            writer.add(Row(now - 60 * (30 * 1440 - minute), ph, ph, ph, 7.0, 300 * ph - 2060, 0.0))
            if minute in spikes:  # one reading in a month
                writer.add(Row(now - 60 * (30 * 1440 - minute) + 1, *[spikes[minute]] * 3, 7.0, 0.0, 0.0))
    secret = "a secret for the test"
    with (
        Run(tmp_path, f"{QUICK_RIG}[plant]\nstart_ph = 7.0", env={"PHLOOP_WEB_SECRET": secret}) as run,
        visit(browser, run) as page,
    ):
        page.get_by_label("Secret").fill("a guess")
        press(page, "Unlock")
        expect(page.locator("#sign-in .problem")).to_contain_text("not accepted")
        look(page, "locked")
        page.get_by_label("Secret").fill(secret)
        press(page, "Unlock")

        press(page, "30 d")
        expect(page.locator("#trend")).to_have_attribute("data-span", str(30 * 86400))
        look(page, "month")
        top, bottom, six, ten = page.evaluate("""() => {
            const box = document.querySelector("#trend .range").getBBox();
            const at = (text) => [...document.querySelectorAll("#trend text")].find((t) => t.textContent === text);
            return [box.y, box.y + box.height, at("6").y.baseVal[0].value, at("10").y.baseVal[0].value];
        }""")
        assert [6 + 4 * (y - six) / (ten - six) for y in (top, bottom)] == pytest.approx([10.5, 4.2], abs=0.02)
        with page.expect_download() as download:
            press(page, "Download CSV")
        assert Path(download.value.path()).read_text().count("\n") > 43_000

        for process in (run.process.pid, children(run.process)["web"]):
            os.kill(process, signal.SIGSTOP)
            try:
                expect(page.locator("#lost")).to_contain_text("Not live")
                expect(page.locator("#lost")).to_be_visible()
                expect(page.locator("#lost")).to_contain_text("phloop status")
                expect(page.locator("#ph")).to_have_text("\N{EN DASH}")
                look(page, "lost")
            finally:
                os.kill(process, signal.SIGCONT)
            expect(page.locator("#lost")).to_be_hidden()
            expect(page.locator("#ph")).to_have_text(re.compile(r"\d\.\d\d"))


def test_the_bottle_the_days_and_the_schedule_on_a_phone(browser, tmp_path):
    rig = RIG.replace('daily_limit = "2 L"', 'daily_limit = "2 L", bottle = "5 L"').replace(MARKUP, "Aquarium")
    rig = rig.replace("plant =", 'outputs.mixer = {}\nschedule = [{ after = "0 s", dosing = false }]\nplant =')
    (state := tmp_path / "state").mkdir()
    totals = DailyTotals(state)
    for day in (*range(1, 10), *range(15, 29)):
        totals.add(str(date.today() - timedelta(29 - day)), {"base": 0.3 * day + 0.05 * math.sin(day)})
    totals.close()
    with guard_file.edited(state) as stored:
        stored.usage["base"] = Usage()
        stored.usage["base"].drawn = 4.6
    with Run(tmp_path, rig) as run, visit(browser, run, "phone") as page:
        page.on("dialog", lambda dialog: dialog.accept())
        expect(page.locator("#story")).to_contain_text("Resting")
        expect(page.locator("#mode")).to_have_text("Resting")
        expect(page.locator("#curve")).to_have_text("Nothing has been learned yet.")
        expect(page.locator("#story")).to_contain_text(words("bottle-low", "base"), ignore_case=True)
        expect(page.locator("#devices")).to_contain_text("400 mL left in the bottle")
        wait_for(lambda: (page.locator("#totals .bars").get_attribute("d") or "").count("M") in (29, 30))
        # In one call, as the chart may be redrawn between two.
        chart, *labels = page.evaluate(
            "[...document.querySelectorAll('#totals, #totals text')].map(part => part.getBoundingClientRect().right)"
        )
        assert max(labels) <= chart
        look(page, "unattended")
        page.get_by_label("Refilled: Base pump").click()
        expect(page.locator("#devices")).to_contain_text("5.00 L left in the bottle")
        expect(page.locator("#story")).not_to_contain_text(words("bottle-low", "base"), ignore_case=True)
        press(page, "Dose by hand…")
        expect(page.locator("#manual-resting")).to_be_visible()
        look(page, "resting-dose")
        with page.expect_event("dialog", lambda dialog: "Is the water moving" in dialog.message):
            press(page, "Start dosing")
        wait_for(lambda: run.ask("status")["mode"] == "manual")

        page.click("#new-batch")
        page.get_by_label("Name, for its report").fill(MARKUP)
        look(page, "new-batch")
        press(page, "Begin")
        expect(page.locator("#headline")).to_have_text("Paused for the refill")
        press(page, "It is full: begin now")
        expect(page.locator("#batch")).to_contain_text(re.compile(f"{re.escape(MARKUP)}: .* into the batch"))
        expect(page.locator("#events")).to_contain_text(f"Batch begun: {MARKUP}")
        press(page, "Report…")
        look(page, "report")
        with page.expect_download() as download:
            press(page, "Download")
        assert "<h1>Aquarium (emulated): &lt;img src=x" in Path(download.value.path()).read_text()

        run.rig.write_text(rig.replace("false }", 'false }, { after = "3 d", dosing = true, setpoint = 6.5 }'))
        expect(page.locator("#advice")).to_contain_text(shown(words("rig-changed", detail="schedule")))
        look(page, "edited")
        page.click("#reload")
        expect(page.locator("#story")).to_contain_text("Dosing resumes in 3 days")
        expect(page.locator("#outlook")).to_have_text("Next, in 3 days: the setpoint goes to 6.50.")
        expect(page.locator("#reload")).to_be_hidden()

        def seen_with(**changes):
            page.route("**/api/status", lambda route: route.fulfill(json=status | changes))

        status = run.ask("status") | {"reasons": [], "blocked_by": [], "ph": 6.1, "schedule": None}
        seen_with(test_dose_wait_s=600)
        expect(page.locator("#story")).to_contain_text("Watching a test dose, for about 10 min more")
        seen_with(ph=None, readings={"probe": {"value": None, "reason": "not read", "code": "no-reading-yet"}})
        expect(page.locator("#devices")).to_contain_text("No reading yet")
        expect(page.locator("#devices .bad")).to_have_count(0)


def test_priming_lasts_only_while_the_page_renews_it(browser, tmp_path):
    rig = QUICK_RIG.replace('"100 ms"', '"30 s"')  # so that no tick comes to the rescue
    with Run(tmp_path, rig) as run, visit(browser, run, "phone") as page:

        def start():
            press(page, "Run the pump")
            wait_for(lambda: run.ask("status")["mode"] == "manual")

        def stopped():
            status = wait_for(lambda: (found := run.ask("status"))["mode"] != "manual" and found)
            assert (status["mode"], status["mode_left_s"], status["base_ml_min"]) == ("hold", None, 0)
            return status["by_hand"]

        press(page, "Prime: Base pump")
        page.get_by_label("Run for, seconds").first.fill("300")
        page.route(
            "**/priming", lambda route: route.abort() if "renew" in route.request.post_data else route.fallback()
        )
        press(page, "Run the pump")
        expect(page.locator("#prime-live")).to_contain_text("connection was lost")
        assert 0 < stopped()["given_ml"] < 4 * 100 / 60  # at 100 mL/min; a calibration's lease would give 5 s
        page.unroute("**/priming")
        start()
        expect(page.locator("#prime-live")).to_contain_text("running")
        look(page, "prime")
        page.keyboard.press("Escape")
        assert stopped()["given_ml"] < 100
        expect(page.locator("#next")).to_have_text("It is back in the tank")
        press(page, "Prime: Base pump")
        page.get_by_label("Run for, seconds").first.fill("2")
        start()
        expect(page.locator("#prime-live")).to_contain_text("It gave about 3.3")
        look(page, "primed")
        press(page, "The tube is back")
        wait_for(lambda: run.ask("status")["mode"] == "auto")


def test_the_discharge_and_the_interlocks_on_a_phone_and_over_mqtt(browser, tmp_path):
    wired = f"""outputs.discharge = {{ range = "5-9", after = "3 s" }}
interlocks."{MARKUP}" = {{ driver = "shelly", host = "plug.invalid" }}
plant ="""
    with Broker(tmp_path) as broker:
        mqtt = f'[mqtt]\nbroker = "127.0.0.1:{broker.port}"\nid = "waste"\ninterval = "1 h"\n'
        with Run(tmp_path, RIG.replace("plant =", wired) + mqtt) as run, visit(browser, run, "phone") as page:
            expect(page.locator("#discharge")).to_have_text("Discharge openThe pH is within 5 to 9.")
            expect(page.locator(".device", has_text=f"Interlock: {MARKUP}")).to_contain_text("Allows dosing")
            wait_for(lambda: broker.state("waste").get("discharge", {}).get("open"))
            assert broker.state("waste")["interlocks"] == {MARKUP: {"open": False, "problem": ""}}
            assert all(
                broker.latest[f"homeassistant/binary_sensor/phloop_waste/{key}/config"]
                for key in ("discharge", "interlock")
            )
            assert "\nphloop_discharge_open 1.0\n" in page.request.get(f"{run.url}/metrics").text()
            look(page, "discharge")
            page.click("#stop")
            expect(page.locator("#discharge")).to_have_text(f"Discharge shut{shown(words('off'))}.")
            wait_for(lambda: not broker.state("waste")["discharge"]["open"])
