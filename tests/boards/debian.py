"""A Debian system in a folder, with phloop installed by the manual's own lines. Needs root on Debian."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
HOME = "home/pi"
CERTIFICATES = "etc/ssl/certs/ca-certificates.crt"


def need(programs):
    """Each program or file, with the package that has it."""
    if os.getuid():
        sys.exit("this builds Debian systems, so it must run as root")
    if missing := [
        package for name, package in programs.items() if not (shutil.which(name) or Path("/", name).is_file())
    ]:
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "install", "-qq", "-y", "--no-install-recommends", *missing], check=True)


def wheel_for(machine):
    (wheel,) = (CHECKOUT / "dist").glob(f"phloop-*_{machine}.whl")
    return wheel


def manual_install():
    """The lines under Install. Only Raspberry Pi's own archive has python3-rpi-lgpio, so that is left out."""
    lines = re.search(r"### Install\n.*?```sh\n(.*?)```", (CHECKOUT / "docs/commissioning.md").read_text(), re.DOTALL)
    return lines[1].replace(" python3-rpi-lgpio", "")


class System:
    def __init__(self, root, suite, architecture, packages=()):
        """Made once; delete the folder to begin again."""
        self.root, self.home = root, root / HOME
        if self.home.exists():
            return
        shutil.rmtree(root, ignore_errors=True)
        root.parent.mkdir(parents=True, exist_ok=True)
        options = [
            "--mode=root",
            "--variant=apt",
            "--skip=check/qemu",
            f"--architectures={architecture}",
            f"--include={','.join(['sudo', 'passwd', *packages])}",
            '--aptopt=APT::Install-Recommends "false"; Acquire::Check-Valid-Until "false"; Acquire::Check-Date "false"',
            "--dpkgopt=force-unsafe-io",
        ]
        subprocess.run(["mmdebstrap", "--quiet", *options, suite, root], check=True)
        (root / CERTIFICATES).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path("/", CERTIFICATES), root / "etc/pip-certificates.crt")  # so that pip trusts what ours does
        (root / "etc/sudoers.d/pi").write_text("pi ALL=(ALL) NOPASSWD: ALL\n")
        self.run("useradd --create-home --shell /bin/bash pi", user="root")

    def run(self, script, user="pi"):
        """Its standard output."""
        variables = {name: value for name, value in os.environ.items() if re.fullmatch("(?i)PIP_.*URL|.*_proxy", name)}
        variables |= {"HOME": f"/{HOME}", "PATH": "/usr/sbin:/usr/bin", "PIP_CERT": "/etc/pip-certificates.crt"}
        mounted = 'mount --rbind /dev "$0/dev" && mount --rbind /proc "$0/proc" && exec chroot "$@"'
        words = ["unshare", "--mount", "sh", "-c", mounted, self.root, f"--userspec={user}:{user}", self.root]
        done = subprocess.run(
            [*words, "bash", "-ec", f"cd ~ 2>/dev/null || true\n{script}"],
            env=variables,
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
        )
        if done.returncode:
            raise RuntimeError(f"in {self.root}:\n{script}\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
        return done.stdout

    def install(self, wheel):
        for old in self.home.glob("phloop-*.whl"):
            old.unlink()
        shutil.copy(wheel, self.home)
        # pip would keep an earlier build of the same version.
        self.run("[ ! -d phloop-env ] || phloop-env/bin/pip uninstall -y phloop")
        for line in manual_install().splitlines():  # QEMU cannot run sudo, which is setuid
            self.run(line.removeprefix("sudo "), user="root" if line.startswith("sudo ") else "pi")


def with_foreign_programs(*machines):
    """Where the kernel does not hand these machines' programs to QEMU, go on in a namespace in which it does."""
    handlers = Path("/proc/sys/fs/binfmt_misc")
    if all((handlers / f"qemu-{machine}").exists() for machine in machines):
        return
    register = "".join(f"grep -v '^#' /usr/lib/binfmt.d/qemu-{each}.conf >{handlers}/register && " for each in machines)
    script = f'mount -t binfmt_misc none {handlers} && {register} exec "$@"'
    with subprocess.Popen(["unshare", "--user", "cat"], stdin=subprocess.PIPE) as holder:
        process = Path(f"/proc/{holder.pid}")
        while holder.poll() is None and os.readlink(process / "ns/user") == os.readlink("/proc/self/ns/user"):
            time.sleep(0.01)
        for name in ("uid_map", "gid_map"):
            (process / name).write_text("0 0 65536")
        words = ["nsenter", "--user", f"--target={holder.pid}", "unshare", "--mount", "sh", "-c", script, "sh"]
        sys.exit(subprocess.run([*words, sys.executable, *sys.argv]).returncode)
