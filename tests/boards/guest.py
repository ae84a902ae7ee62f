"""A Debian guest with real systemd under QEMU, and what its pump has been told."""

import json
import queue
import shutil
import subprocess
import threading
import time
from pathlib import Path

from debian import CHECKOUT, System, wheel_for

RELEASE = "dfa0e8a"
MAX_FLOW = 100 / 60  # mL/s
PATIENCE = 600.0  # seconds; emulation is slow, and nothing here is timed
AGENT_UNIT = """\
[Unit]
DefaultDependencies=no
After=systemd-remount-fs.service
Before=basic.target
[Service]
# systemd itself moves a clock that is older than it is, so 1970 is set here.
ExecStartPre=/bin/sh -c '! grep -q no_clock /proc/cmdline || date -s @1000'
ExecStart=/usr/bin/python3 /opt/guest_agent.py
[Install]
WantedBy=sysinit.target
"""
RIG = """\
[tank]
volume = "1 L"
flow = "1 L/min"
dead_time = "1 s"
[control]
law = "{law}"
setpoint = 7.0
period = "1 s"
[probe]
driver = "modbus"
port = "tcp://127.0.0.1:5020"
timeout = "2 s"
register = 0
scale = 0.001
[pumps.base]
reagent = "NaOH"
concentration = "0.1 M"
max_flow = "100 mL/min"
daily_limit = "5 L"
driver = "modbus"
port = "tcp://127.0.0.1:5020"
timeout = "2 s"
register = 1
full_scale = 1000
[interlocks.circulation]
driver = "modbus"
port = "tcp://127.0.0.1:5020"
timeout = "2 s"
register = 2
[limits]
settle_time = "0 s"
"""
CALIBRATE = """
{0}/bin/phloop calibrate probe {1} --raw 7.1 --raw 4.11
{0}/bin/phloop calibrate base {1} --duration 30s --measured 100mL/min=50mL
"""


def _install_release(system):
    """As its own manual said, with what the upgrade will need, since the guest has no network."""
    if not (system.home / "old-env").exists():
        (source := system.home / "old-source").mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        system.run("chown -R pi old-source", user="root")
        system.run("python3 -m venv old-env && old-env/bin/pip install ./old-source")
    system.run("phloop-env/bin/pip wheel --use-pep517 --wheel-dir wheels phloop-*.whl")


def build_disk(folder):
    """The disk and the kernel. Debian's cloud kernel has NVMe and ext4 built in, so it needs no initrd."""
    system = System(folder / "bookworm-amd64", "bookworm", "amd64", ["systemd-sysv", "procps"])
    system.install(wheel_for("x86_64"))
    _install_release(system)
    if not (folder / "kernel").exists():
        package = "$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends/ {print $2}')"
        system.run(f"cd /tmp; apt-get download {package}; dpkg-deb -x linux-image-*.deb kernel", user="root")
        shutil.move(next(system.root.glob("tmp/kernel/boot/vmlinuz-*")), folder / "kernel")
    shutil.copy(Path(__file__).with_name("guest_agent.py"), system.root / "opt")
    (system.root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    (system.root / "etc/fstab").write_text("/dev/nvme0n1 / ext4 defaults,noatime 0 0\n")
    tidy = "rm -rf /tmp/* /var/log/journal home/pi/*.state; apt-get clean; systemd-machine-id-setup"
    units = "systemctl enable agent; systemctl mask getty.target timers.target e2scrub_reap ldconfig"
    system.run(f"cd /; {tidy}; {units}", user="root")
    # The release would compile `auto` for many minutes under emulation.
    for name, law, environment in (("tank", "auto", "phloop-env"), ("old", "pid", "old-env")):
        (system.home / f"{name}.toml").write_text(RIG.format(law=law))
        system.run(CALIBRATE.format(environment, f"{name}.toml"))
    (folder / "disk").unlink(missing_ok=True)
    subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", system.root, folder / "disk", "2G"], check=True)


class Guest:
    def __init__(self, folder):
        self._folder, self._process = folder, None
        self._counted, self._at, self._heard_at, self.speed = 0.0, 0.0, 0.0, 0

    def boot(self, kernel_options=""):
        # Writes are made as slow as a poor SD card's, so that a cut can fall inside one.
        disk = f"file={self._folder}/disk,format=raw,if=none,id=card,throttling.iops-write=40"
        options = f"root=/dev/nvme0n1 rootwait console=ttyS0 quiet mitigations=off no_timer_check {kernel_options}"
        words = "qemu-system-x86_64 -accel tcg -cpu Nehalem -m 512 -nodefaults -nic none -display none -no-reboot"
        words = [*words.split(), "-drive", disk, "-device", "nvme,drive=card,serial=1"]
        words += ["-kernel", self._folder / "kernel", "-append", options]
        words += ["-serial", f"file:{self._folder}/console", "-serial", "stdio"]
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._answers, self.writes = queue.Queue(), queue.Queue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self._answers.get(timeout=PATIENCE)

    def _listen(self):
        for line in self._process.stdout:
            if line.endswith(b"}\n"):
                news = json.loads(line)
                if "speed" in news:
                    self._counted += self.speed / 1000 * MAX_FLOW * (news["at"] - self._at)
                    self.speed, self._at, self._heard_at = news["speed"], news["at"], time.monotonic()
                else:
                    (self._answers if "answer" in news else self.writes).put(news)

    @property
    def pumped(self):
        """mL in all boots, at the pump."""
        return self._counted + self.speed / 1000 * MAX_FLOW * (time.monotonic() - self._heard_at)

    def cut_power(self):
        """The pump loses its power too."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._listener.join()
            self._counted, self.speed, self._process = self.pumped, 0, None

    def tell(self, *order):
        self._process.stdin.write(json.dumps(order).encode() + b"\n")
        self._process.stdin.flush()

    def call(self, *order):
        """A function of guest_agent.py."""
        self.tell(*order)
        news = self._answers.get(timeout=PATIENCE)
        assert "error" not in news, (order, news)
        return news["answer"]

    def shell(self, script):
        status, output = self.call("shell", script)
        assert status == 0, f"{script}: {output}"
        return output.strip()

    def wait_for(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"never {what}:\n{self.shell('journalctl -n 40 --no-pager')}"
            time.sleep(0.2)
        return result
