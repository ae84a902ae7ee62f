import zipfile
from xml.etree import ElementTree

import pytest

from phloop.embed import targets
from support import RIG_TEXT

PID = RIG_TEXT.replace("[control]", '[control]\nlaw = "pid"')
LEVEL = '[sensors.level]\nreads_in = "cm"\n[interlocks.low]\nsensor = "level"\nat_least = "5 cm"'


@pytest.fixture
def embed(phloop, tmp_path):
    def run(text, target="host", out="my out"):
        (tmp_path / "rig.toml").write_text(text)
        return phloop("embed", tmp_path / "rig.toml", "--target", target, "--out", tmp_path / out)

    return run


def test_it_says_what_is_left_to_the_caller_and_keeps_the_owners_edits(embed, tmp_path):
    status, said, _ = embed(PID + "[interlocks.lid]\n[outputs.heartbeat]\n")
    assert status == 0
    assert all(key in said for key in ("interlocks.lid", "outputs.heartbeat", "pumps.base.daily_limit"))
    out = tmp_path / "my out"
    assert {path.name for path in out.iterdir()} == {"phloop.h", "libphloop.so", "control.c", "io.c", "phloop.init"}
    (out / "io.c").write_text("mine")
    assert embed(PID.replace('"1 s"', '"2 s"'))[0] == 0
    assert (out / "io.c").read_text() == "mine"
    assert "#define PHLOOP_PERIOD_S 2.0\n" in (out / "phloop.h").read_text()


def test_a_rigs_name_stays_text_in_an_fmu(embed, tmp_path):
    assert embed('name = "<Säure> & \\"*/\\u0007"\n' + PID, "fmu")[0] == 0
    with zipfile.ZipFile(tmp_path / "my out/phloop.fmu") as fmu:
        assert ElementTree.fromstring(fmu.read("modelDescription.xml")).get("description").startswith('<Säure> & "*/:')


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ('[[schedule]]\nat = "06:00"\nsetpoint = 6.5', "schedule"),
        ('[pumps.feed]\nmax_flow = "1 L/min"', "pumps.feed"),
        ("[sensors.probe2]", "sensors.probe2"),
        (LEVEL, "interlocks.low.sensor"),
        ('[interlocks.flow]\nopen_for = "5 s"', "interlocks.flow.open_for"),
        ("[outputs.mixer]", "outputs.mixer"),
        ('[outputs.discharge]\nrange = "6-9"', "outputs.discharge"),
    ],
)
def test_a_rig_that_needs_more_is_refused_by_name(embed, tmp_path, more, key):
    status, _, problem = embed(PID + more)
    assert (status, problem.count("\n")) == (2, 1)
    assert f"{key}: the C library" in problem
    assert not (tmp_path / "my out").exists()


@pytest.mark.parametrize(("module", "target"), [("numba", "host"), ("ziglang", "myrio"), ("ziglang", "cortex-m7")])
def test_a_missing_compiler_gets_one_line_that_says_what_to_install(embed, monkeypatch, module, target):
    monkeypatch.setattr(targets, "find_spec", lambda name: name != module)
    status, _, problem = embed(PID, target)
    assert (status, problem.count("\n")) == (1, 1)
    assert module in problem.partition("pip install")[2]


def test_an_out_that_is_a_file_is_left_alone(embed, tmp_path):
    status, _, problem = embed(PID, out="rig.toml")
    assert (status, "is not a folder" in problem, (tmp_path / "rig.toml").read_text()) == (2, True, PID)
