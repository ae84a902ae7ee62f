import pytest

from phloop.firmware_py.run.remote_processes import plan_remote_processes
from phloop.inputs.errors import InputError
from support import make_rig


def rig_with(**keys):
    return make_rig(mqtt={"broker": "mqtts://127.0.0.1", "id": "tank-1"} | keys)


@pytest.mark.parametrize(
    ("broker", "endpoint", "secure"),
    [
        ("broker.example", ("broker.example", 1883), False),
        ("mqtt://127.0.0.1:2000/", ("127.0.0.1", 2000), False),
        ("mqtts://[::1]", ("::1", 8883), True),
    ],
)
def test_a_broker_has_the_registered_port_unless_one_is_given(broker, endpoint, secure):
    settings = rig_with(broker=broker).mqtt
    assert (settings.endpoint(), settings.secure, settings.commands) == (endpoint, secure, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"broker": "http://127.0.0.1"}, "mqtt.broker: must be like"),
        ({"broker": "mqtt://127.0.0.1:70000"}, "mqtt.broker: must be like"),
        ({"id": None}, "mqtt.id: is missing"),
        ({"id": "tank/#"}, "mqtt.id: must be up to 64 letters"),
        ({"prefix": "site/+"}, "mqtt.prefix: must be words"),
        ({"comands": True}, "did you mean commands?"),
        ({"commands": "no"}, "mqtt.commands: must be true or false"),
        ({"interval": 5}, "mqtt.interval: 5 needs a unit"),
        ({"password": "x"}, "mqtt.username: is missing"),
        ({"broker": "mqtt://127.0.0.1", "ca_file": __file__}, "must begin with mqtts://"),
        ({"ca_file": "ca.pem"}, "mqtt.ca_file: must be a full path"),
        ({"ca_file": f"{__file__}.absent"}, "mqtt.ca_file: cannot read"),
        ({"ca_file": __file__}, "holds no PEM certificate"),
        ({"cert_file": __file__}, "mqtt.cert_file: must be a PEM certificate"),
    ],
)
def test_a_bad_table_is_refused_before_anything_starts(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        plan_remote_processes(rig_with(**keys), tmp_path, None)
