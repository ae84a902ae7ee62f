"""The library for this machine. `make embed-test` has the other laws and targets."""

import ctypes
import itertools
import math
import random
import struct
import subprocess
import zlib

import pytest
from support_embed import (
    COUNT,
    LEARNED,
    MISHAPS,
    NAN,
    RELAY,
    TANK,
    TWO_PUMPS,
    Call,
    InPython,
    Library,
    Tank,
    built,
    closed_loop,
    scenario_of,
)

from support import merged

DAMAGED, OTHER_BUILD = 1, 2


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folders = {}

    def scenario_and_folder(law, changes):
        scenario, key = scenario_of(law, changes), repr((law, changes))
        if key not in folders:
            folders[key] = built(scenario, tmp_path_factory.mktemp("library"))
        return scenario, folders[key]

    return scenario_and_folder


def bit_for(reason):
    name = {"probe-failed": "no-reading"}.get(reason.code, reason.code).upper().replace("-", "_")
    return f"{reason.device.upper()}_{name}" if reason.device in ("base", "acid") and "_PH_" not in name else name


def run(library, tank, steps):
    """Gives the doses, and the last bits."""
    doses = []
    for _ in range(steps):
        dose, bits = library.step(Call(tank.read()))
        tank.pump(dose)
        doses.append(dose)
    return doses, bits


@pytest.mark.parametrize("name", MISHAPS)
@pytest.mark.parametrize("law", ["auto", "pid"])
def test_it_gives_the_doses_and_the_reasons_of_the_guarded_controller(build, law, name):
    scenario, folder = build(law, MISHAPS[name].rig)
    library, python = Library(folder), InPython(scenario.rig)
    steps, faults = closed_loop(library, scenario, MISHAPS[name]), library.bits.named(library.bits.kinds["FAULTS"])
    for number, (call, dose, bits) in enumerate(steps):
        expected, reasons = python.step(call)
        assert abs(dose - expected) < 1e-9, number
        assert {bit_for(each) for each in reasons if each.kind == "fault"} == bits & faults, number
        assert {bit_for(each) for each in reasons if each.kind == "blocked"} <= bits, number
    assert any(dose for _, dose, _ in steps)
    if law == "pid":  # `auto` may give up by itself before the guard has to stop it
        assert MISHAPS[name].bits <= set().union(*(bits for _, _, bits in steps))


def test_it_holds_two_tanks_at_their_own_setpoints_with_no_bit_set(build):
    scenario, folder = build("auto", TWO_PUMPS)
    loops = {setpoint: (Library(folder), Tank(scenario, seed)) for seed, setpoint in enumerate((6.2, 7.0))}
    for _, setpoint in itertools.product(range(3600), loops):  # the guard may hold a first approach back for long
        library, tank = loops[setpoint]
        dose, bits = library.step(Call(tank.read(), setpoint))
        tank.pump(dose)
    assert [tank.plant.ph for _, tank in loops.values()] == pytest.approx(list(loops), abs=0.05)
    assert bits == set()


@pytest.mark.parametrize("law", ["auto", "pid"])
@pytest.mark.parametrize("rig", [TWO_PUMPS, RELAY], ids=["two pumps", "a relay"])
def test_told_of_a_new_batch_it_doses_as_the_guarded_controller_does(build, law, rig):
    scenario, folder = build(law, rig)
    library, untold, python, tank = Library(folder), Library(folder), InPython(scenario.rig), Tank(scenario)
    gaps = []
    for step in range(900):
        if step == 400:
            library.new_batch(), python.new_batch()
            tank = Tank(scenario_of(law, merged(rig, {"feed": {"H2CO3": "1 mM"}, "plant": {"start_ph": 6.2}})))
        call = Call(tank.read())
        dose, untold_dose, expected = (each.step(call)[0] for each in (library, untold, python))
        assert abs(dose - expected) < 1e-9, step
        gaps.append(abs(dose - untold_dose))
        tank.pump(dose)
    assert max(gaps) > 1.0


def test_a_new_batch_must_be_saved_and_clears_no_fault(build):
    library = Library(build("pid", TWO_PUMPS)[1])
    for ph in [6.5] + [NAN] * 200:
        library.step(Call(ph))
    library.save(COUNT)
    assert not library.code.phloop_save_is_due(library.state)
    library.new_batch()
    assert library.code.phloop_save_is_due(library.state)
    assert "PROBE_TIMEOUT" in library.step(Call(6.5))[1]


def test_a_law_that_gives_no_number_starts_afresh(build):
    scenario, folder = build("pid", TWO_PUMPS)
    library = Library(folder)
    block = library.save(LEARNED)
    spoilt = block[:16] + b"\xff" * (len(block) - 20)  # every float is NaN
    assert library.restore(LEARNED, spoilt + struct.pack("<I", zlib.crc32(spoilt))) == 0
    assert all(map(math.isfinite, run(library, tank := Tank(scenario), 900)[0]))
    assert tank.plant.ph == pytest.approx(7.0, abs=0.05)


@pytest.mark.parametrize("bad", [{"setpoint": 14.5}, {"setpoint": -math.inf}, {"delivered": math.inf}])
def test_an_impossible_number_gives_no_dose_and_does_not_stay(build, bad):
    scenario, folder = build("pid", TWO_PUMPS)
    library, tank = Library(folder), Tank(scenario)
    assert run(library, tank, 3600)[0][-1] > 0.0
    assert library.step(Call(tank.read(), **bad)) == (0.0, {"BAD_CALL"})
    run(library, tank, 100)
    assert tank.plant.ph == pytest.approx(7.0, abs=0.05)


def test_state_that_is_not_this_builds_gives_no_dose(build):
    library, other = Library(build("pid", TWO_PUMPS)[1]), Library(build("pid", RELAY)[1])
    size = len(library.state)
    shifted = ctypes.create_string_buffer(bytes(4) + library.state.raw)
    assert library.step(Call(6.0, delivered=10.0))[0] > 0.0
    for library.state in (None, ctypes.create_string_buffer(size), other.state, ctypes.byref(shifted, 4)):
        assert library.step(Call(6.0, delivered=10.0, reset=1)) == (0.0, {"BAD_CALL"})


def test_it_has_no_heap_no_globals_and_no_io(build):
    path = build("auto", TWO_PUMPS)[1] / "libphloop.so"
    lines = subprocess.check_output(["nm", "-D", "--without-symbol-versions", path], text=True).splitlines()
    kinds = {line.split()[-1]: line.split()[-2] for line in lines}
    maths = {"exp", "exp2", "exp10", "expm1", "log", "log10", "log1p", "pow", "sqrt", "floor", "ceil", "fmod", "tanh"}
    allowed = maths | {"memcpy", "memmove", "memset", "__stack_chk_fail", "__memcpy_chk", "__memset_chk"}
    assert {name for name, kind in kinds.items() if kind == "U"} <= allowed
    header = path.with_name("phloop.h").read_text()
    assert all(f"{name}(" in header for name, kind in kinds.items() if kind not in "Uw")
    sections = dict(line.split()[:2] for line in subprocess.getoutput(f"size -A '{path}'").splitlines() if line)
    assert int(sections.get(".data", 0)) + int(sections.get(".bss", 0)) <= 16  # the C runtime's own


def through_power_cuts(folder, read, pump, seed, cuts):
    """A caller that saves only when told to. Gives the last bits."""
    chance, block = random.Random(seed), None
    for _ in range(cuts):
        library = Library(folder)
        assert block is None or library.restore(COUNT, block) == 0
        for _ in range(chance.randrange(31, 90)):
            dose, bits = library.step(Call(read()))
            if library.code.phloop_save_is_due(library.state):
                block = library.save(COUNT)
            pump(dose)
    return bits


@pytest.mark.parametrize("seed", range(3))
def test_power_cuts_refund_none_of_the_daily_limit(build, seed):
    scenario, folder = build("pid", RELAY)
    tank = Tank(scenario, seed)
    assert "BASE_DAILY_LIMIT" in through_power_cuts(folder, tank.read, tank.pump, seed, cuts=80)
    assert 100.0 < tank.given_ml <= 300.0


def test_power_cuts_give_a_dead_probe_no_more_reagent_than_one_run_does(build):
    _, folder = build("pid", TANK | {"tank": {"flow": None, "volume": "200 L"}})
    noise, library, doses = random.Random(0), Library(folder), []
    unbroken = sum(library.step(Call(noise.gauss(6.0, 0.003)))[0] for _ in range(12000))
    through_power_cuts(folder, lambda: noise.gauss(6.0, 0.003), doses.append, 0, cuts=200)
    assert 0.0 < sum(doses) <= unbroken


def test_a_fault_outlasts_a_power_cut_until_it_is_reset(build):
    scenario, folder = build("pid", TWO_PUMPS)
    readings, tank = itertools.chain([6.5], itertools.repeat(NAN)), Tank(scenario)
    before, after = Library(folder), Library(folder)
    for ph in itertools.islice(readings, 200):
        before.step(Call(ph))
        if before.code.phloop_save_is_due(before.state):
            block = before.save(COUNT)
    assert after.restore(COUNT, block) == 0
    doses, bits = run(after, tank, 100)
    assert (any(doses), "PROBE_TIMEOUT" in bits) == (False, True)
    assert after.step(Call(tank.read(), reset=1))[0] > 0.0


@pytest.mark.parametrize("law", ["auto", "pid"])
def test_after_a_power_cut_it_settles_and_then_does_better_for_what_it_had_learned(build, law):
    (scenario, folder), errors = build(law, TWO_PUMPS), []
    for parts in ((COUNT, LEARNED), (COUNT,)):
        before, after, tank, error = Library(folder), Library(folder), Tank(scenario), 0.0
        run(before, tank, 1500)
        assert [after.restore(part, before.save(part)) for part in parts] == [0] * len(parts)
        assert not any(run(after, tank, 30)[0])
        for _ in range(600):
            run(after, tank, 1)
            error += abs(tank.plant.ph - 7.0)
        errors.append(error)
    assert errors[0] < errors[1]


@pytest.mark.parametrize("part", [COUNT, LEARNED])
def test_a_block_that_is_damaged_or_of_another_build_is_refused_and_changes_nothing(build, part):
    scenario, folder = build("pid", TWO_PUMPS)
    used, new = Library(folder), Library(folder)
    other = Library(build("pid", merged(TWO_PUMPS, {"tank": {"volume": "2.6 L"}}))[1])
    run(used, Tank(scenario), 100)
    block, untouched = used.save(part), new.state.raw
    flipped = (block[:at] + bytes([block[at] ^ 1 << at % 8]) + block[at + 1 :] for at in range(0, len(block), 7))
    for bad in (*flipped, block[:-1], block + b"\0", block[:3], b"", bytes(len(block)), used.save(1 - part)):
        assert new.restore(part, bad) == DAMAGED
    assert new.restore(part, other.save(part)) == OTHER_BUILD
    assert new.state.raw == untouched
    assert struct.unpack("<I", block[-4:]) == (zlib.crc32(block[:-4]),)
