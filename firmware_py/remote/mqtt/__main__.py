from phloop.firmware_py.remote.mqtt.bridge import Bridge
from phloop.firmware_py.remote.process import serve

serve(lambda rig, state_dir: Bridge(rig.mqtt, state_dir).run())
