from phloop.firmware_py.clients import serve
from phloop.firmware_py.mqtt.bridge import Bridge

serve(lambda rig, state_dir: Bridge(rig.mqtt, state_dir).run())
