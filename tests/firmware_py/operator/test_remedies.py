"""Every fault and alarm has a remedy, and the manual and the status give the same one."""

import ast
import re
from pathlib import Path

import pytest
from support_operator import operate

from phloop.firmware_py.operator.remedies import REMEDIES, pattern_of, remedy_for

CHECKOUT = Path(__file__).parents[3]
PAGE = (CHECKOUT / "docs/troubleshooting.md").read_text("utf-8")
ENTRIES = {words: remedy for group in REMEDIES.values() for words, remedy in group.items()}

# All of the guard is searched for messages, and elsewhere each function that hands one to it.
HANDS_ONE_ON = re.compile(
    r"def alarms\(|\.other_alarms|\.latch\(|\.problem = |rest\.follow\(|Senses\(|outdated = "
    r"|(?<![\w.])(report|_note)\("
)
EXCEPTIONS_SHOWN = {"remote/web/address.py": "listen", "remote/messages/service.py": "__init__"}
# For an f-string's fields, by the name that they have in the source. Any other is "base".
SAMPLES = {
    "GUARD": "guard.json",
    "error": "guard.json is corrupt",
    "state": "is low",
    "good[0]": "probe",
    "good[1]": "probe2",
    "problem": "level: no answer",
}
NOT_TROUBLES = {
    "a hold",  # why a dose by hand ended
    "another command",
    "another dose by hand",
    "whoever started it has gone",
    "the pump or the disk fell behind",
    "is low",  # parts of other messages
    "should be empty by now",
    "not read",
    "no reading",
    "check the bottle, tube, pump and probe",
    "it frees within base h; if the count is wrong, correct it with `phloop recount`",
    "raise pumps.base.daily_limit, or ask for less",
    "the base ended with status base; it is restarted in base s",  # only logged
    "base mL/min",  # parts of refusals
    "only base mL of its daily limit are left",
    "guard record",  # a thread's name, and a message's title
    "phloop: base",
    "dosing is blocked: base",  # its cause has the remedy
    "base: base",  # a device and its driver's reason, which the test of unplugged devices covers
}


def _texts(node, constants):
    """Each string in it that can be shown, with samples in its fields. Keys, types and docstrings cannot."""
    if isinstance(node, ast.JoinedStr):
        fields = (part.value for part in node.values)
        yield "".join(each if isinstance(each, str) else SAMPLES.get(ast.unparse(each), "base") for each in fields)
    elif isinstance(node, ast.Constant):
        yield from [node.value] if isinstance(node.value, str) else []
    elif isinstance(node, ast.Name):
        yield from _texts(constants[node.id], {}) if node.id in constants else []
    elif isinstance(node, ast.Subscript | ast.DictComp):
        yield from _texts(node.value, constants)
    elif isinstance(node, ast.Expr):
        yield from [] if isinstance(node.value, ast.Constant) else _texts(node.value, constants)
    elif not isinstance(node, ast.Raise | ast.arg):
        for child in ast.iter_child_nodes(node):
            yield from _texts(child, constants)


def _sources():
    for path in sorted((CHECKOUT / "firmware_py").rglob("*.py")):
        name, tree = path.relative_to(CHECKOUT / "firmware_py").as_posix(), ast.parse(path.read_text("utf-8"))
        constants = {ast.unparse(each.targets[0]): each.value for each in tree.body if isinstance(each, ast.Assign)}
        if name.startswith("guard/"):
            yield tree, constants
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            if HANDS_ONE_ON.search(ast.unparse(function)):
                yield function, constants
            if EXCEPTIONS_SHOWN.get(name) == function.name:
                yield from ((node.exc, constants) for node in ast.walk(function) if isinstance(node, ast.Raise))


@pytest.fixture(scope="module")
def messages():
    return {text for node, constants in _sources() for text in _texts(node, constants) if len(text.split()) > 1}


def test_each_message_in_the_source_has_a_remedy_or_is_listed_as_a_normal_stop(messages):
    quoted = re.findall(r"`([^`]+)`", PAGE.partition("## Normal stops")[2].partition("\n## ")[0])
    normal = tuple(words.replace("PUMP", "base") for words in quoted)
    assert {text for text in messages if not remedy_for(text) and not text.startswith(normal)} == NOT_TROUBLES


def test_each_remedy_is_for_a_message_in_the_source(messages):
    put_together_elsewhere = {
        "not calibrated",
        "calibration-NAME.json is corrupt",
        "the PUMP bottle should be empty by now",
        "PROBE: REASON",
        "PUMP pump: REASON",
        "NAME output: REASON",
    }
    found = {words for words in ENTRIES if any(pattern_of(words).search(text) for text in messages)}
    assert ENTRIES.keys() - found == put_together_elsewhere


@pytest.mark.parametrize("words", ENTRIES)
def test_no_entry_hides_another(words):
    message = re.sub("PUMP|NAME", "base", words).replace("PROBE", "probe2")
    assert remedy_for(message) == remedy_for(f"dosing is blocked: {message}; more") == ENTRIES[words]


def test_the_manual_lists_the_same_remedies():
    sections = {part.partition("\n")[0]: " ".join(part.split()) for part in PAGE.split("\n## ")}
    for title, group in REMEDIES.items():
        listed = re.findall(r"- \*\*`(.*?)`\*\* (.*?)(?= - \*\*|$)", sections[title])
        assert listed == list(group.items())


@pytest.mark.parametrize(
    ("device", "entry"),
    [
        ("probe", "PROBE: REASON"),
        ("temperature", "sensor NAME: REASON"),
        ("base", "PUMP pump: REASON"),
        ("alarm", "NAME output: REASON"),
    ],
)
def test_the_status_gives_the_remedy_for_a_device_that_is_unplugged(tmp_path, device, entry):
    def script(rig):
        yield 3.0
        assert rig.ask()["remedies"] == {}
        rig.emulator.break_device(device, "unplugged")
        yield 3.0
        status = rig.ask()
        assert set(status["alarms"]) <= status["remedies"].keys()
        assert ENTRIES[entry] in status["remedies"].values()
        rig.emulator.mend(device)

    modbus = {"driver": "modbus", "port": "tcp://127.0.0.1:5020", "register": 0}
    rig = {"sensors": {"temperature": {}}, "outputs": {"alarm": modbus}, "pumps": {"base": {"driver": "mcp4725"}}}
    operate(tmp_path, script, limits={"alarm_delay": "0 s"}, **rig)


def test_the_status_command_says_once_what_to_do(tmp_path, phloop):
    operate(tmp_path, lambda rig: iter([2.0]))
    (tmp_path / "guard.json").write_text("{")
    _, out, _ = phloop("status", CHECKOUT / "examples/hydroponic.toml", "--state", tmp_path)
    assert re.search(rf"fault +guard.json is corrupt.*\n +to do +{re.escape(ENTRIES['guard.json is corrupt'])}\n", out)
    assert out.count("to do") == 1
