from pathlib import Path

from phloop.firmware_py.remote.mqtt.bridge import Bridge
from phloop.firmware_py.remote.process import report, serve
from phloop.firmware_py.rig import Rig


def main(rig: Rig, state_dir: Path) -> None:
    assert rig.mqtt
    report(None)
    Bridge(rig.mqtt, state_dir).run()


serve(main)
