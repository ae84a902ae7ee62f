"""Run the service under real systemd, and cut its power. Every volume is measured at the pump.

python tests/boards/boot.py FOLDER [TRIAL]...
"""

import random
import sys
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty

from debian import HOME, need
from guest import PATIENCE, Guest, build_disk

CUTS = 20
SHORTFALL = 0.5  # mL: the pump's clock and the keeper's differ by the time that a request takes under emulation
chance = random.Random(0)


class Site:
    """One rig in the guest, and all that must survive."""

    def __init__(self, guest, name):
        self.guest, self.name, self.unit, self.state = guest, name, f"phloop-{name}", f"/{HOME}/{name}.state"
        self._calibrations, self._rows, self._events = self._digests(), 0, 0
        self._used, self._pumped = 0.0, guest.pumped

    def _digests(self):
        return self.guest.shell(f"sha256sum {self.state}/calibration-probe.json {self.state}/calibration-base.json")

    def as_owner(self, script):
        return self.guest.shell(f"cd /{HOME} && runuser -u pi -- sh -c '{script}'")

    def ask(self, command, **more):
        return self.guest.call("ask", self.state, {"command": command, "source": "test", **more})

    def status(self):
        return self.guest.wait_for(lambda: self.ask("status"), "answered")

    def property(self, name):
        return self.guest.shell(f"systemctl show --value -p {name} {self.unit}")

    def dosing(self, millilitres=0.0):
        goal = self.guest.pumped + millilitres
        self.guest.wait_for(lambda: self.guest.speed and self.guest.pumped >= goal, "dosed")

    def stopped(self):
        """The seconds until the pump is."""
        began = time.monotonic()
        self.guest.wait_for(lambda: not self.guest.speed, "stopped")
        return time.monotonic() - began

    def _audit_count(self, counted):
        """Since the last audit, what the limit has been charged must cover what the pump has given."""
        status = self.status()
        used, pumped = status["pumps"]["base"]["used_ml"], self.guest.pumped
        charged, given = used - self._used, pumped - self._pumped
        assert charged >= given * counted - SHORTFALL, f"refunded: {given:.1f} mL given, {charged:.1f} charged"
        self._used, self._pumped = used, pumped
        return f"{given:.1f} mL given, {charged:.1f} charged"

    def audit(self, counted=True):
        """With the pump at rest. Then it may dose again."""
        self.guest.call("switch", 0)
        self.guest.wait_for(lambda: "circulation" in str(self.status()["blocked_by"]), "saw the switch")
        self.stopped()
        time.sleep(2.0)
        volumes, status = self._audit_count(counted), self.status()
        probe = status["readings"]["probe"]
        assert (status["faults"], status["compiled"], self._digests()) == ([], True, self._calibrations), status
        assert abs(probe["raw"] - probe["value"] - 0.1) < 0.02, f"the calibration is not in use: {probe}"
        soundness, rows, events = self.guest.call("history", self.state)
        assert (soundness, rows >= self._rows, events > self._events) == ("ok", True, True), (soundness, rows, events)
        assert "corrupt" not in self.guest.shell(f"ls -a {self.state}")
        self.ask("flush")
        self.guest.wait_for(lambda: self.guest.call("history", self.state)[1] > rows, "recorded")
        _, self._rows, self._events = self.guest.call("history", self.state)
        self.guest.call("switch", 1)
        return volumes

    def power_up(self, kernel_options=""):
        """Nobody touches it until it doses."""
        self.guest.boot(kernel_options)
        self.dosing()
        return self.audit()


def cut_in_a_write(site, name):
    """Whether a write of this file had begun and not ended. A new setpoint is stored in both files."""
    guest = site.guest
    guest.call("watch_writes", site.state)
    guest.tell("ask", site.state, {"command": "setpoint", "source": "test", "setpoint": chance.uniform(7.0, 7.1)})
    while name not in (news := guest.writes.get(timeout=PATIENCE))["file"] or news["done"]:
        pass
    time.sleep(chance.uniform(0.0, 0.05))
    guest.cut_power()
    with suppress(Empty):
        while not ((news := guest.writes.get_nowait())["done"] and name in news["file"]):
            pass
        return f"just after a write of {name}"
    return f"in a write of {name}"


def power_cuts(site):
    for cut in range(CUTS):
        site.dosing(chance.uniform(4.0, 10.0))
        if cut % 2:
            moment = cut_in_a_write(site, "guard.json" if cut % 4 == 1 else "history.sqlite")
        else:
            site.guest.cut_power()
            moment = "in mid-dose"
        yield f"{cut + 1}, {moment}: {site.power_up()}"


def freeze(site, whom):
    site.dosing(3.0)
    before = site.property("MainPID")
    site.guest.shell(f"systemctl kill --kill-whom={whom} --signal=STOP {site.unit}")
    seconds = site.stopped()
    site.guest.wait_for(lambda: site.property("MainPID") not in (before, "0"), "restarted")
    site.dosing()
    return f"off after {seconds:.0f} s, and restarted"


def hung_loop(site):
    yield f"{freeze(site, 'main')}; {site.audit()}"
    # Nothing is left to count the dose until systemd steps in, as the manual says.
    yield f"and its keeper too: {freeze(site, 'all')}; {site.audit(counted=False)}"


def stop(site):
    site.dosing(3.0)
    site.guest.shell(f"systemctl stop {site.unit}")
    pumped = site.guest.pumped
    time.sleep(10.0)
    assert (site.guest.speed, site.guest.pumped, site.property("Result")) == (0, pumped, "success")
    site.guest.shell(f"systemctl start {site.unit}")
    site.dosing()
    yield f"off, and stayed off; {site.audit()}"


def clock(site):
    site.dosing(4.0)
    site.guest.cut_power()
    counted = site.power_up("no_clock")
    assert site.status()["time"] < 86400
    yield f"started in 1970: {counted}"
    site.dosing(3.0)
    site.guest.shell(f"date -s @{time.time() + 3 * 86400:.0f}")
    site.dosing(3.0)
    site.ask("note", kind="note", text="the clock was set")
    yield f"set to three days from now: {site.audit()}"


def full_disk(site):
    guest = site.guest
    site.dosing(3.0)
    guest.shell("i=0; for size in 256M 16M 1M 64K 4K; do while fallocate -l $size /fill$((i+=1)); do :; done; done")
    site.ask("setpoint", setpoint=7.2)
    guest.wait_for(lambda: "state-unsaved" in [each["code"] for each in site.status()["reasons"]], "raised an alarm")
    site.dosing(5.0)
    yield "an alarm, and it doses on"
    guest.cut_power()
    pumped = guest.pumped
    guest.boot()
    faults = site.status()["faults"]
    time.sleep(5.0)
    assert (bool(faults), guest.pumped) == (True, pumped), "it doses though its count was lost"
    yield f"after a power cut, no dose: {faults[0]}"
    guest.shell("rm /fill*")
    site.as_owner(f"phloop-env/bin/phloop reset {site.name}.toml")
    site.dosing(3.0)
    assert guest.call("history", site.state)[0] == "ok"
    yield "with room again, and a reset, it doses"


def upgrade(site):
    """Under the running release, by the manual."""
    site.as_owner(f"sudo phloop-env/bin/phloop service {site.name}.toml --remove")
    old = Site(site.guest, "old")
    old.as_owner("sudo old-env/bin/phloop service old.toml")
    old.dosing(5.0)
    yield f"the release: {old.audit()}"
    old.dosing(3.0)
    old.as_owner("old-env/bin/pip install --no-index --find-links wheels phloop-*.whl")
    old.as_owner("sudo old-env/bin/phloop service old.toml")
    started = f"journalctl -u {old.unit} | grep -c 'started with law'"
    site.guest.wait_for(lambda: old.guest.shell(started) != "1", "restarted")
    old.dosing(3.0)
    loaded = old.guest.shell(f"grep -oE 'kernels.so|llvmlite' /proc/{old.property('MainPID')}/maps | uniq")
    assert loaded == "kernels.so"
    yield f"upgraded: {old.audit()}"
    old.dosing(4.0)
    old.guest.cut_power()
    yield f"and after a power cut: {old.power_up()}"


TRIALS = {trial.__name__: trial for trial in (stop, hung_loop, power_cuts, clock, full_disk, upgrade)}


def main(folder, *names):
    need({"mmdebstrap": "mmdebstrap", "qemu-system-x86_64": "qemu-system-x86", "mke2fs": "e2fsprogs"})
    build_disk(Path(folder))
    guest = Guest(Path(folder))
    try:
        guest.boot()
        site = Site(guest, "tank")
        site.as_owner("sudo phloop-env/bin/phloop service tank.toml")
        site.dosing(3.0)
        print(f"installed: {site.audit()}", flush=True)
        for name in names or TRIALS:
            for finding in TRIALS[name](site):
                print(f"{name.replace('_', ' ')}: {finding}", flush=True)
    finally:
        guest.cut_power()


if __name__ == "__main__":
    main(*sys.argv[1:])
