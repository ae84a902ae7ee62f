"""What the dashboard costs the loop, and how fast it draws a month: python benchmarks/dashboard.py"""

import http.client
import math
import os
import signal
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from playwright.sync_api import sync_playwright

from phloop.firmware_py.state.history import Row
from phloop.firmware_py.state.history_writer import Writer

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support_runtime import children, wait_for
from support_web import QUICK_RIG, Run, answers, find_program

CLIENTS, SECONDS, KILLS, DAY = 20, 60.0, 3, 86400
# What an open page asks for in 2.5 s, and a scrape.
ROUND = ["/api/status"] * 5 + ["/api/learned", "/api/events", "/calibration", "/metrics"]
DRAW = """async () => {
    const began = performance.now();
    [...document.querySelectorAll("#spans button")].at(-1).click();
    while (document.querySelector("#trend").dataset.span !== "2592000") await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""


def fill(state: Path) -> None:
    """A month of minutes, and of seconds the last week, which is all that is kept of them."""
    state.mkdir()
    now = time.time()
    with closing(Writer(state)) as writer:
        for ago in (*range(30 * DAY, 7 * DAY, -60), *range(7 * DAY, 0, -1)):
            ph = 7.0 + 0.1 * math.sin(ago / 9000)
            writer.add(Row(now - ago, ph, ph, ph, 7.0, 40.0, 0.0))


def poll(port: int) -> list[int]:
    """As fast as the answers come."""
    codes, end = [], time.monotonic() + SECONDS
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        while time.monotonic() < end:
            for path in ROUND if codes else [f"/api/trend?span={30 * DAY}"]:
                connection.request("GET", path)
                with connection.getresponse() as answer:
                    answer.read()
                    codes.append(answer.status)
    return codes


def draw_times(url: str) -> list[float]:
    times = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find_program("chromium", "google-chrome")).new_page()
        for _ in range(5):
            page.goto(url)
            page.wait_for_selector("#trend[data-span]")
            time.sleep(5.0)  # so that each draw also waits for the newest rows to be written
            times.append(page.evaluate(DRAW))
    return times


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        fill(Path(folder) / "state")
        with Run(Path(folder), QUICK_RIG.replace('"sae"', '"auto"')) as run, ThreadPoolExecutor(CLIENTS) as pool:
            codes = [code for each in pool.map(poll, [run.port] * CLIENTS) for code in each]
            refused, missed = len(codes) - codes.count(200), run.ask("status")["missed_ticks"]
            print(f"{CLIENTS} clients, {SECONDS:g} s: {len(codes)} requests, {refused} refused, {missed} ticks missed")
            for _ in range(KILLS):
                os.kill(children(run.process)["web"], signal.SIGKILL)
                wait_for(lambda: not answers(run.port))
                wait_for(lambda: answers(run.port))
            later = run.ask("status")["missed_ticks"] - missed
            print(f"web process killed {KILLS} times: {later} ticks missed")
            times = draw_times(run.url)
            print(
                f"a month, from click to picture: median {statistics.median(times):.0f} ms, worst {max(times):.0f} ms"
            )
    return int(bool(refused or missed or later or max(times) >= 1000.0))


if __name__ == "__main__":
    sys.exit(main())
