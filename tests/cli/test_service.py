"""`phloop service` up to systemctl; `make boot-test` goes on from there."""

import os
import pwd
import re

from support_runtime import MODBUS_RIG, ModbusRig, wait_for


def test_the_service_finds_its_law_compiled_in_its_users_cache(phloop, tmp_path, monkeypatch):
    me, cache, compiled = pwd.getpwuid(os.getuid()), tmp_path / ".cache/phloop", []
    owner = pwd.struct_passwd((*me[:5], str(tmp_path), me.pw_shell))
    monkeypatch.setattr("phloop.cli.service._user", lambda _: owner)
    monkeypatch.setattr("phloop.cli.service.UNITS", tmp_path)
    monkeypatch.setattr("phloop.cli.service._require_systemd", lambda: None)
    monkeypatch.setattr("phloop.cli.service._systemctl", lambda *_: compiled.extend(cache.glob("*/*.pid.step-*")))
    monkeypatch.setattr("os.sync", lambda: None)
    with ModbusRig(tmp_path) as rig:
        status, _, said = phloop("service", rig.path)
    unit = (tmp_path / "phloop-tank.service").read_text()
    assert (status, "Compiling law pid" in said, bool(compiled)) == (0, True, True)
    assert f'Environment="PHLOOP_CACHE_DIR={cache}"\n' in unit
    assert f"ReadWritePaths={rig.state} -{cache}\n" in unit


def test_a_start_that_must_compile_says_so(tmp_path):
    with ModbusRig(tmp_path) as rig:
        rig.start(PHLOOP_CACHE_DIR=str(tmp_path))
        wait_for(lambda: "compiling law pid, with the pumps off" in rig.log.read_text() or rig.plc.speed)
        assert rig.plc.speed == 0


def test_rig_files_of_one_name_get_a_unit_each_and_keep_it(phloop, tmp_path, monkeypatch):
    monkeypatch.setattr("phloop.cli.service._user", lambda _: pwd.getpwuid(os.getuid()))
    monkeypatch.setattr("phloop.cli.service.UNITS", tmp_path)
    for name in ("_require_systemd", "_systemctl", "_compile_now", "os.sync"):
        monkeypatch.setattr(f"phloop.cli.service.{name}", lambda *_: None)
    veg, bloom, other = (tmp_path / folder / "rig.toml" for folder in ("veg", "bloom", "shed/bloom"))

    def units():
        return {unit.stem: re.search(r" run (\S+)", unit.read_text())[1] for unit in tmp_path.glob("*.service")}

    for path in (veg, bloom, other):
        path.parent.mkdir(parents=True)
        path.write_text(MODBUS_RIG.format(law="pid", period=1, port=5020, limit="1 L", limits=""))
        assert phloop("service", path)[0] == 0
    others = {"phloop-bloom-rig": str(bloom), "phloop-bloom-rig-2": str(other)}
    assert units() == others | {"phloop-rig": str(veg)}
    assert phloop("service", tmp_path / "rig.toml", "--remove")[0] == 2
    assert [phloop("service", *words)[0] for words in ((veg, "--remove"), (bloom,))] == [0, 0]
    assert units() == others
