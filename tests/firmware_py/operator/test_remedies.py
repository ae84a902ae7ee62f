"""Every reason has a code and its words, and the manual and the status give the same remedy."""

import re
from pathlib import Path

import pytest
from support_operator import operate

from phloop.firmware_py.remote.modbus.reason_numbers import NUMBERS
from phloop.firmware_py.wording import GROUPS, WORDING

CHECKOUT = Path(__file__).parents[3]
PAGE = (CHECKOUT / "docs/troubleshooting.md").read_text("utf-8")


def test_the_source_uses_every_code_and_no_other():
    paths = [path for path in CHECKOUT.glob("firmware_py/**/*.py") if path.stem not in ("wording", "reason_numbers")]
    source = "".join(path.read_text("utf-8") for path in paths)
    assert set(re.findall(r'Reason\(\s*"([^"]+)"', source)) <= WORDING.keys()
    assert [code for code in WORDING if f'"{code}"' not in source] == []


def test_every_code_has_a_modbus_number_and_the_manual_gives_the_same():
    assert WORDING.keys() - NUMBERS.keys() == set(), "give each a new number in reason_numbers.py and docs/modbus.md"
    assert len(set(NUMBERS.values())) == len(NUMBERS)
    listed = re.findall(r"(\d{3})\s`([a-z-]+)`", (CHECKOUT / "docs/modbus.md").read_text("utf-8"))
    assert {code: int(number) for number, code in listed} == {code: NUMBERS[code] for code in WORDING}


def test_only_a_normal_stop_has_no_remedy():
    assert {code for code, wording in WORDING.items() if not wording.remedy} == GROUPS["Normal stops"].keys()


def test_the_manual_lists_the_same_words_codes_and_remedies():
    sections = {part.partition("\n")[0]: " ".join(part.split()) for part in PAGE.split("\n## ")}
    for title, group in GROUPS.items():
        listed = re.findall(r"- \*\*(.*?)\*\* \(`(.*?)`\) ?(.*?)(?= ?- \*\*|$)", sections[title])
        assert listed == [
            (each.statement.partition(";")[0].format(device="NAME", detail="…"), code, each.remedy)
            for code, each in group.items()
        ]


@pytest.mark.parametrize(
    ("device", "code"),
    [("probe", "probe-failed"), ("temperature", "sensor-failed"), ("base", "pump-failed"), ("alarm", "output-failed")],
)
def test_the_status_names_a_device_that_is_unplugged_and_gives_the_remedy(tmp_path, device, code):
    def script(rig):
        yield 3.0
        assert rig.ask()["remedies"] == {}
        rig.emulator.break_device(device, "unplugged")
        yield 3.0
        status = rig.ask()
        reason = next(each for each in status["reasons"] if each["code"] == code)
        assert list(reason) == ["kind", "code", "device", "text", "remedy"]
        assert (reason["device"], reason["remedy"]) == (device, WORDING[code].remedy)
        assert status["remedies"][reason["text"]] == reason["remedy"]
        assert status["alarms"] == tuple(each["text"] for each in status["reasons"] if each["kind"] == "alarm")
        assert set(status["alarms"]) <= status["remedies"].keys()
        rig.emulator.mend(device)

    modbus = {"driver": "modbus", "port": "tcp://127.0.0.1:5020", "register": 0}
    rig = {"sensors": {"temperature": {}}, "outputs": {"alarm": modbus}, "pumps": {"base": {"driver": "mcp4725"}}}
    operate(tmp_path, script, limits={"alarm_delay": "0 s"}, **rig)


def test_the_status_command_says_once_what_to_do(tmp_path, phloop):
    operate(tmp_path, lambda rig: iter([2.0]))
    (tmp_path / "guard.json").write_text("{")
    _, out, _ = phloop("status", CHECKOUT / "examples/hydroponic.toml", "--state", tmp_path)
    assert re.search(rf"fault +.*corrupt-.*\n +to do +{re.escape(WORDING['record-corrupt'].remedy)}\n", out)
    assert out.count("to do") == 1
