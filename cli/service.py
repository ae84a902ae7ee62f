"""`phloop service`."""

import argparse
import grp
import os
import pwd
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

from phloop.cli.options import add_state
from phloop.cli.run import add_priority
from phloop.cli.show import note
from phloop.firmware_py.control.warm_up import fill_cache
from phloop.firmware_py.remote.web.address import SECRET_VARIABLE, SecretError, parse_address
from phloop.firmware_py.rig import Rig, load_rig
from phloop.firmware_py.rig.device_list import check_wiring
from phloop.firmware_py.state.folder import make_folder, state_folder, write_bytes
from phloop.firmware_py.system.priority import PRIORITY
from phloop.inputs.errors import InputError, RunError
from phloop.inputs.toml import in_file
from phloop.kernels.jit import COMPILED, LIBRARY

UNITS = Path("/etc/systemd/system")
DEVICE_GROUPS = ("dialout", "gpio", "i2c")

# No PrivateDevices, ProtectKernelTunables or ProtectClock, which hide the hardware,
# and no MemoryDenyWriteExecute, which forbids compiling.
UNIT = """\
[Unit]
Description=phloop pH controller ({name})
After=network.target
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
SupplementaryGroups={groups}
ExecStart={run}
ExecStopPost={off}
Restart=always
RestartSec=5
TimeoutStartSec=15min
TimeoutStopSec=30
WatchdogSec=20
WatchdogSignal=SIGKILL
EnvironmentFile=-/etc/phloop/{name}.env
Environment={cache}
CacheDirectory={name}
RuntimeDirectory={name}
WorkingDirectory=%t/{name}
LimitRTPRIO={priority}
NoNewPrivileges=yes
ProtectSystem=strict
ReadWritePaths={writable}

[Install]
WantedBy=multi-user.target
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", type=Path, default=Path("rig.toml"), metavar="RIG", help="default rig.toml")
    add_state(parser)
    parser.add_argument("--user", metavar="NAME", help="who runs it; by default whoever called sudo")
    parser.add_argument("--web", metavar="HOST:PORT", help="serve the dashboard")
    add_priority(parser)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--print", action="store_true", help="print the unit, and install nothing")
    choice.add_argument("--remove", action="store_true", help="stop the service and remove it; the state is kept")


def _word(text: object, *, expanded: bool = True) -> str:
    """Quoted for systemd, which expands % everywhere and $ in commands."""
    if not str(text).isprintable():
        raise InputError(f"{str(text)!r} cannot be written in a unit")
    word = re.sub(r'([\\"])', r"\\\1", str(text)).replace("%", "%%").replace("$", "$$" if expanded else "$")
    return word if re.fullmatch(r"[\w/.:-]+", word, re.ASCII) else f'"{word}"'


def _user(name: str | None) -> pwd.struct_passwd:
    name = name or os.environ.get("SUDO_USER")
    try:
        user = pwd.getpwnam(name) if name else pwd.getpwuid(os.getuid())
    except KeyError:
        raise InputError(f"--user: there is no user {name!r}") from None
    if user.pw_uid == 0:
        raise InputError("the service must not run as root; name an ordinary user with --user")
    return user


def _check_web(address: str, name: str) -> None:
    """With the secret that the service will have, which is not this shell's."""
    secrets, text = Path(f"/etc/phloop/{name}.env"), ""
    with suppress(OSError):
        text = secrets.read_text(errors="replace")
    found = re.search(rf"^{SECRET_VARIABLE}=(.*)", text, re.MULTILINE)
    os.environ[SECRET_VARIABLE] = found[1].strip("\"'") if found else ""
    try:
        parse_address(address)
    except SecretError as error:
        raise InputError(f"{error} (in {secrets})") from None


def _users_cache(user: pwd.struct_passwd) -> Path | None:
    """Where this user's own runs have left what Numba compiled; None for a user without a home."""
    home = Path(user.pw_dir)
    return home / ".cache/phloop" if home.is_dir() and home.stat().st_uid == user.pw_uid else None


def _compile_now(rig: Rig, user: pwd.struct_passwd) -> None:
    """While someone is watching, so that the service never keeps the pumps waiting for it."""
    if LIBRARY or not COMPILED or not (cache := _users_cache(user)):
        return
    note(f"Compiling law {rig.control.law}, unless {user.pw_name} has run it before; this can take minutes.")
    as_user = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []} if os.getuid() == 0 else {}
    fill_cache(rig, env={"PHLOOP_CACHE_DIR": str(cache)}, cwd="/", **as_user)


def _unit(args: argparse.Namespace, name: str, user: pwd.struct_passwd, state: Path) -> str:
    cache = _users_cache(user)
    phloop, target = [sys.executable, "-P", "-m", "phloop.cli"], [args.rig.resolve(), "--state", state]
    options = ["--realtime"] if args.realtime else []
    for flag, value in (("--web", args.web), ("--cpu", args.cpu)):
        options += [] if value is None else [flag, str(value)]
    groups = {group.gr_name for group in grp.getgrall()}
    return UNIT.format(
        name=name,
        user=user.pw_name,
        groups=" ".join(group for group in DEVICE_GROUPS if group in groups),
        run=" ".join(map(_word, [*phloop, "run", *target, *options])),
        off=" ".join(map(_word, [*phloop, "off", *target, "--once"])),
        cache=_word(f"PHLOOP_CACHE_DIR={cache}", expanded=False) if cache else f"PHLOOP_CACHE_DIR=%C/{name}",
        writable=" ".join(_word(path, expanded=False) for path in (state, cache and f"-{cache}") if path),
        priority=PRIORITY,
    )


def _systemctl(*words: str) -> None:
    done = subprocess.run(["systemctl", *words], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunError(f"systemctl {' '.join(words)} failed: {done.stderr.strip()}")


def _require_systemd() -> None:
    if not (shutil.which("systemctl") and Path("/run/systemd/system").is_dir()):
        raise RunError("systemd is not running here; --print shows the unit")
    if not os.access(UNITS, os.W_OK):
        raise RunError(f"{UNITS} cannot be written; use sudo, or --print")


def _name(rig: Path) -> str:
    """That of the unit that already runs this rig file; else its file's, with its folder's if that is taken."""
    for unit in sorted(UNITS.glob("phloop-*.service")):
        with suppress(OSError):
            if f" run {_word(rig.resolve())} " in unit.read_text(errors="replace"):
                return unit.stem
    both = f"{rig.resolve().parent.name}-{rig.stem}"
    words = chain((rig.stem, both), (f"{both}-{number}" for number in count(2)))
    names = ("phloop-" + re.sub(r"[^\w-]", "_", word, flags=re.ASCII) for word in words)
    return next(name for name in names if not os.path.lexists(UNITS / f"{name}.service"))


def main(args: argparse.Namespace) -> int:
    name = _name(args.rig)
    path = UNITS / f"{name}.service"
    if args.remove:
        _require_systemd()
        if not path.exists():
            raise InputError(f"no unit in {UNITS} runs {args.rig.resolve()}; name the file as it was installed")
        _systemctl("disable", "--now", path.name)
        path.unlink()
        _systemctl("daemon-reload")
        print(f"{path.name} is stopped and removed.")
        return 0
    with in_file(args.rig):
        check_wiring(rig := load_rig(args.rig))
    if args.web is not None:
        _check_web(args.web, name)
    user, state = _user(args.user), state_folder(args.rig, args.state)
    unit, undo = _unit(args, name, user, state), f"sudo phloop service {args.rig} --remove"
    if args.print:
        print(unit, end="")
        note(f"Without --print this is installed as {path}. To undo that: {undo}")
        return 0
    _require_systemd()
    if not state.exists():
        make_folder(state)
        os.chown(state, user.pw_uid, user.pw_gid)
    elif state.stat().st_uid != user.pw_uid:
        raise InputError(f"{state} must belong to {user.pw_name}: sudo chown -R {user.pw_name} {state}")
    _compile_now(rig, user)
    write_bytes(path, unit.encode())
    _systemctl("daemon-reload")
    _systemctl("enable", path.name)
    os.sync()  # or a power cut in the next half minute could undo that, and the install of phloop with it
    _systemctl("restart", "--no-block", path.name)
    print(f"{path.name} is starting, and will start at every power-up.")
    print(f"Its log: journalctl -fu {name}\nTo undo: {undo}")
    return 0
