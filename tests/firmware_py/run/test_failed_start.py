from support_runtime import ModbusRig, wait_for

from support import codes


def test_a_run_whose_pump_does_not_answer_stays_up_alarms_at_once_and_doses_when_it_does(tmp_path):
    with ModbusRig(tmp_path) as site:
        site.plc.reachable = False
        assert site.start("--duration", "10s").wait(120) == 1
        process = site.start()
        status = wait_for(lambda: process.poll() is not None or site.status())
        assert (process.poll(), "stop-unconfirmed" in codes(status, "alarm")) == (None, True)
        site.plc.reachable = True
        assert wait_for(lambda: site.plc.speed) > 0
