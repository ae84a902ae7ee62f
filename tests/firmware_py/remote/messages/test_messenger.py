"""The real Apprise, sending to a server on loopback."""

import pytest
from support_messages import SECRET, Inbox
from support_runtime import ModbusRig, wait_for

from phloop.firmware_py.remote.messages.mailbox import Mailbox
from support import RIG_TEXT, text_of, words


@pytest.fixture
def inbox():
    with Inbox() as inbox:
        yield inbox


def test_a_fault_and_a_crash_are_told_through_an_outage_and_no_secret_is_kept(inbox, tmp_path):
    with ModbusRig(tmp_path) as rig:
        rig.write_rig_that_soon_latches(f'[notify]\nurls = ["nonsense://{SECRET}", "{inbox.url}"]')
        inbox.working = False
        process = rig.start()
        wait_for(lambda: inbox.tries and rig.status()["faults"])
        inbox.working = True
        wait_for(lambda: inbox.has(f"Fault, dosing has stopped: {text_of(rig.status(), 'no-effect')}"))
        status = rig.status()
        assert words("notify-url", detail="1") in status["alarms"]
        process.kill()
        process = rig.start()
        wait_for(lambda: inbox.has("Restarted after a power cut or a crash") and rig.status())
        rig.ask("hold", seconds=60)
        rig.ask("reset")
        process.terminate()
        assert process.wait() == 0
        assert (inbox.has("Fault, "), inbox.has("Fault cleared"), inbox.messages[0]["title"]) == (
            2,
            1,
            "phloop: phloop",
        )
        kept = [path.read_bytes() for path in (rig.log, *rig.state.iterdir()) if path.is_file()]
        assert SECRET.encode() not in b"".join(kept) + str([status, inbox.lines]).encode()


def test_a_summary_comes_each_day_and_the_last_lines_before_the_end(phloop, inbox, tmp_path):
    text = (
        RIG_TEXT.replace('"1 s"', '"5 min"\nlaw = "sae"').replace("2.5 L", "250 L")
        + 'bottle = "100 L"\n[feed]\nCH3COOH = "4 mM"\n'
    )
    (tmp_path / "rig.toml").write_text(f'{text}[notify]\nurls = "{inbox.url}"\nsummary = "07:00"\n')
    assert phloop("run", tmp_path / "rig.toml", "--emulate", "--fast", "--duration", "3d")[0] == 0
    assert inbox.has("Daily summary: pH ") == 3
    assert 1 <= inbox.has(words("bottle-low", "base")) <= 4
    assert {line[7:11] for line in inbox.lines if "summary" in line} == {"07:0"}


def test_the_test_message_says_where_it_arrived_and_never_the_url(phloop, inbox, tmp_path):
    def notify(table):
        (tmp_path / "rig.toml").write_text(RIG_TEXT + table)
        status, *said = phloop("notify", tmp_path / "rig.toml")
        assert SECRET not in str(said)
        return status

    assert (notify(f'[notify]\nurls = ["{inbox.url}"]'), inbox.has("test message")) == (0, 1)
    inbox.working = False
    assert notify(f'[notify]\nurls = ["{inbox.url}"]') == 1
    bad = [
        "",
        f'[notify]\nurls = ["{SECRET}"]',
        f'[notify]\nurls = ["x://{SECRET}"]',
        f"[notify]\nurls = [{inbox.url}]",
    ]
    bad += [f'notify = "{inbox.url}"', f'[[notify]]\nurls = ["{inbox.url}"]']
    assert [notify(table) for table in bad] == [2] * len(bad)


def test_a_mailbox_retries_ever_more_slowly_and_then_sends_the_newest_lines_as_one():
    tries = []
    mailbox = Mailbox(lambda lines, _: tries.append((now, lines)) or now > 900)
    for now in range(1300):
        if now < 60 or now in (1111, 1112):
            mailbox.add(f"line {now}")
        mailbox.deliver(now)
        assert mailbox.is_failing(now) == (600 <= now < 1110)
    assert [at for at, _ in tries] == [0, 2, 6, 14, 30, 62, 126, 254, 510, 810, 1110, 1115]
    assert tries[-2][1] == ["(10 earlier lines are only in the event log)", *(f"line {at}" for at in range(10, 60))]
    assert tries[-1][1] == ["line 1111", "line 1112"]
