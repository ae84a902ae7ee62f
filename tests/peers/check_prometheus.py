"""A real Prometheus scrapes three rigs, with the example's alert rules. Run by `make peers-test`."""

import json
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
from support_runtime import wait_for
from support_web import QUICK_RIG, Run, free_port

RULES = Path(__file__).parents[2] / "examples" / "prometheus-alerts.yml"
RIG = QUICK_RIG.replace('max_flow = "100 mL/min"', 'max_flow = "100 mL/min"\nbottle = "5 L"')
RIG += '[limits]\nprobe_timeout = "2 s"\n[[schedule]]\nafter = "9 h"\nsetpoint = 6.5\n'


def test_promtool_accepts_the_rules():
    subprocess.run(["promtool", "check", "rules", RULES], check=True)


def test_three_rigs_are_scraped_and_a_fault_fires_its_alert(tmp_path):
    def query(expression):
        with suppress(httpx.TransportError, ValueError):
            answer = httpx.get(f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False).json()
            return {each["metric"]["instance"]: float(each["value"][1]) for each in answer["data"]["result"]}
        return {}

    with ExitStack() as stack:
        runs = [stack.enter_context(Run(tmp_path / f"rig{n}", f'name = "Tank \\"{n}\\""\n{RIG}')) for n in range(3)]
        targets, address = [f"127.0.0.1:{run.port}" for run in runs], f"127.0.0.1:{free_port()}"
        for run in runs:
            page = httpx.get(f"{run.url}/metrics", trust_env=False, timeout=30).content
            subprocess.run(["promtool", "check", "metrics"], input=page, check=True)
        settings = {
            "global": {"scrape_interval": "2s", "evaluation_interval": "1s"},
            "rule_files": [str(RULES)],
            "scrape_configs": [{"job_name": "phloop", "static_configs": [{"targets": targets}]}],
        }
        (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
        words = [
            "prometheus",
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address={address}",
        ]
        server = subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.callback(server.wait)
        stack.callback(server.terminate)

        runs[1].ask("setpoint", setpoint=7.5)
        wait_for(lambda: query("phloop_setpoint") == dict(zip(targets, (7.0, 7.5, 7.0), strict=True)))
        assert all(0.0 < litres <= 5.0 for litres in query("phloop_bottle_left_liters").values())
        assert query("phloop_schedule_dosing") == dict.fromkeys(targets, 1.0)
        assert query('phloop_info{rig="Tank \\"2\\""}') == {targets[2]: 1.0}
        firing = 'ALERTS{alertname="PhloopFault",alertstate="firing"}'
        assert query(firing) == {}
        runs[2].ask("emulate", action="break")
        assert wait_for(lambda: query(firing)) == {targets[2]: 1.0}
