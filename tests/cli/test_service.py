"""`phloop service` up to systemctl; `make boot-test` goes on from there."""

import os
import pwd

from support_runtime import ModbusRig, wait_for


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
