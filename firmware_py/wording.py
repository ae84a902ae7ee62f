"""The words and the remedy of every reason, by its code. docs/troubleshooting.md lists the same."""

from typing import NamedTuple


class Wording(NamedTuple):
    statement: str
    remedy: str = ""
    hint: str = ""  # follows the statement, except on the dashboard, which has buttons for it


_UNCOUNTED = (
    "Test the tank's pH and look at the bottles. Enter the last 24 hours' use with `phloop recount`, then reset."
)
_USE_UNKNOWN = "so the reagent used is unknown; check the tank and the bottles, then reset"
_ON_THE_DISK = "Free some space on the disk, or replace a failing SD card."
_TRY_AGAIN = "power, cable and address. `phloop check` tries it again."
_FIND_OUT_WHY = (
    "Find out why first: a leak, a drifting probe, or new water. If the use is real, raise `daily_limit` and "
    "reload. If it pumped into a beaker, use `phloop recount`."
)

GROUPS = {
    "Faults": {
        "no-effect": Wording(
            "dosing {device}{detail} had no effect; check the bottle, tube, pump and probe",
            "Test the pH with another meter. If that agrees, look for an empty bottle, the wrong reagent, or a blocked "
            "or split tube. If not, clean and calibrate the probe. If the liquid is new, say so with `phloop batch`. "
            "If all is sound, raise `limits.response_time`.",
        ),
        "runaway": Wording(
            "the pH runs on past its limit while the {device} pump is off",
            "Cut that pump's power, and lift its tube out of the tank. Look for a welded relay or a siphon. The "
            "heartbeat stays off until a reset.",
        ),
        "probe-timeout": Wording(
            "no trusted pH reading for {detail}; check the probe",
            "Mend the probe or its cable; the event log says what failed.",
        ),
        "record-missing": Wording(f"guard.json is missing, {_USE_UNKNOWN}", _UNCOUNTED),
        "record-corrupt": Wording(f"guard.json is corrupt; a copy is kept as {{detail}}, {_USE_UNKNOWN}", _UNCOUNTED),
        "record-unwritten": Wording(
            f"the disk could not be written in the last run, {_USE_UNKNOWN}", f"{_ON_THE_DISK} {_UNCOUNTED}"
        ),
        "earlier-fault": Wording("{detail}", "An earlier release latched this. Mend what it names, then reset."),
    },
    "The pH": {
        "ph-low": Wording(
            "the pH is low", "Test it with another meter. Look for siphoning acid, or base that does not arrive."
        ),
        "ph-high": Wording(
            "the pH is high", "Test it with another meter. Look for siphoning base, or acid that does not arrive."
        ),
        "past-ph-min": Wording(
            "the pH is below its limit of {detail}",
            "Test it with another meter. Look for a stuck acid pump, or a siphon.",
        ),
        "past-ph-max": Wording(
            "the pH is above its limit of {detail}",
            "Test it with another meter. Look for a stuck base pump, or a siphon.",
        ),
        "at-ph-min": Wording(
            "no acid below pH {detail}",
            "The pH is at `limits.ph_min`. Test it with another meter before you widen the limit.",
        ),
        "at-ph-max": Wording(
            "no base above pH {detail}",
            "The pH is at `limits.ph_max`. Test it with another meter before you widen the limit.",
        ),
    },
    "Probes and sensors": {
        "not-calibrated": Wording(
            "{device}: not calibrated",
            "An analog probe needs `phloop calibrate probe` before it can dose.",
            "run `phloop calibrate {device}`",
        ),
        "calibration-outdated": Wording(
            "{device} has changed in the rig file since it was calibrated",
            "Calibrate it again. `phloop calibrate NAME --clear` does without a calibration.",
            "run `phloop calibrate {device}`, or add --clear",
        ),
        "calibration-corrupt": Wording(
            "{device}: {detail}", "Calibrate the device whose file is named again. Nothing is dosed until then."
        ),
        "out-of-range": Wording(
            "{device}: the reading is out of range",
            "Check the probe's plug, and any `scale` or `range` in the rig file.",
        ),
        "stale": Wording(
            "{device}: the reading is stale",
            "The device answers too slowly. Check its cable, and what else shares its port.",
        ),
        "frozen": Wording(
            "the pH reading is frozen",
            "Put the probe in a buffer, during a hold. If the reading stays, restart or replace its board. "
            "If it moves, raise `limits.frozen_time`.",
        ),
        "jumped": Wording(
            "the pH reading jumped faster than a probe can move",
            "Look for bubbles, a loose plug or stray current; an isolator cures the last. Dose further from the probe.",
        ),
        "probes-disagree": Wording(
            "{device} and {detail} disagree", "Test both in a buffer. Calibrate or replace the wrong one."
        ),
        "outvoted": Wording(
            "{device} disagrees with the other probes", "Clean and calibrate it. The other two are used meanwhile."
        ),
        "no-reading": Wording(
            "there is no trusted pH reading",
            "Mend the cause that is shown with it. If a fault came too, reset.",
        ),
        "probe-failed": Wording("{device}: {detail}", f"Check the probe's {_TRY_AGAIN}"),
        "sensor-failed": Wording("sensor {device}: {detail}", f"Check that sensor's {_TRY_AGAIN}"),
    },
    "Pumps and switches": {
        "pump-failed": Wording(
            "{device} pump: {detail}",
            "It may still be running: look, and cut its power if so. Then check its cable and supply.",
        ),
        "stop-unconfirmed": Wording(
            "{device} pump: {detail}; it may still be running",
            "Look at it now, and cut its power if it runs. Then check its cable and supply.",
        ),
        "unanswered": Wording(
            "the probe does not answer the {device} pump's doses, so they are held back",
            "Check that the probe is in the liquid, the tank is stirred, and the tube is full. Dosing goes on by "
            "itself if the pH answers.",
        ),
        "output-failed": Wording(
            "{device} output: {detail}", "Check its cable and supply. Nothing is dosed until it answers."
        ),
        "interlock-open": Wording(
            "the interlock {device} is open",
            "Restore what it watches, such as the flow. A broken wire also reads as open.",
        ),
        "daily-limit": Wording(
            "the {device} pump has reached its daily limit{detail}",
            _FIND_OUT_WHY,
            "if the count is wrong, correct it with `phloop recount`",
        ),
        "pump-too-small": Wording(
            "the {device} pump is too small: it works, but full flow is not enough",
            "Check for a worn tube. Otherwise use a stronger reagent or a larger pump.",
        ),
        "least-dose": Wording(
            "the {device} pump is too small to give its min_dose in one control.period",
            "Check for a worn tube. Otherwise raise `control.period`.",
        ),
        "bottle-low": Wording(
            "the {device} bottle is low",
            "Fill it, and say so with `phloop refill` or on the dashboard.",
            "fill it, then run `phloop refill {device}`",
        ),
        "bottle-empty": Wording(
            "the {device} bottle should be empty by now",
            "Fill it, say so with `phloop refill`, and prime the tube.",
            "fill it, then run `phloop refill {device}`",
        ),
        "out-of-tank": Wording(
            "on hold until the tube or probe is back in the tank",
            "Put it back, then run `phloop reset`.",
            "then run `phloop reset`",
        ),
    },
    "The computer": {
        "state-unsaved": Wording(
            "the state cannot be saved: {detail}", f"{_ON_THE_DISK} Dosing goes on, but the next start latches a fault."
        ),
        "waiting-for-disk": Wording(
            "waiting for the disk to record the reagent used", "If this lasts, the disk has hung. Replace it."
        ),
        "history-unrecorded": Wording("the history is not being recorded", f"{_ON_THE_DISK} Dosing goes on."),
        "keeper-lost": Wording(
            "the pump keeper died or hung, and is being restarted",
            "If it happens again, check the board's power supply and free memory.",
        ),
        "no-usable-dose": Wording(
            "the law gave no usable dose", "Restart phloop. If it comes back, try another law and report it as a bug."
        ),
        "clock-unset": Wording(
            "the daily schedule waits for the clock: {detail}", "Connect the network, or fit a battery clock."
        ),
        "cannot-listen": Wording(
            "the {device} cannot listen on {detail}", "Stop what has that port, or choose another. Dosing goes on."
        ),
        "messages-undelivered": Wording(
            "messages do not reach {detail}",
            "Check the network and that URL, then test with `phloop notify`.",
            "try `phloop notify`",
        ),
        "notify-url": Wording(
            "notify.urls: Apprise does not understand entry {detail}, or lacks a library for it",
            "Correct that URL, test with `phloop notify`, and reload.",
        ),
        "process-ended": Wording(
            "the {device} is not running", "It restarts by itself. If it keeps ending, `journalctl` says why."
        ),
        "process-unstarted": Wording(
            "the {device} cannot be started: {detail}", "Free some memory, or install phloop again. Dosing goes on."
        ),
    },
    "Advice": {
        "slow-probe": Wording(
            "the probe takes about {detail} to answer; clean it, and calibrate it",
            "Soak it in cleaning solution first.",
        ),
        "dead-time": Wording(
            "the tank answers a dose after about {detail}; check the mixing, or tank.dead_time",
            "If the mixing is as it should be, give `tank.dead_time` this value.",
        ),
        "use-ceased": Wording(
            "the {device} pump, which gave about {detail} a day, has given next to none for two days; check the probe",
            "Test the pH with another meter. The probe may be stuck at a reading that needs no dose.",
        ),
        "idle-pump-busy": Wording(
            "the {device} pump is usually idle, but has been working steadily; check the other pump",
            "Look whether the other pump has stuck on, or its tube siphons. If not, the water has changed.",
        ),
        "use-doubled": Wording(
            "the {device} used has doubled, {detail}; check the tube, the reagent, the probe and the water",
            "Test the pH with another meter. Look for a worn tube or a weak reagent.",
        ),
        "calibration-due": Wording(
            "{device} is due for calibration; {detail}",
            "Calibrate it in fresh buffers. Replace a probe whose slope keeps falling, or whose offset keeps growing.",
            "run `phloop calibrate {device}`",
        ),
        "rig-changed": Wording(
            "the rig file has changed, and this is not yet in force: {detail}",
            "Run `phloop reload`, or undo the change.",
        ),
        "rig-needs-restart": Wording(
            "the rig file has changed, and this needs a restart: {detail}",
            "Restart phloop. Until then, none of the file's changes is in force.",
        ),
        "rig-file-bad": Wording(
            "the rig file has changed, and cannot be read",
            "`phloop check` says why. Mend it now: control goes on, but would not start again.",
        ),
    },
    "Normal stops": {
        "blocked": Wording("dosing is blocked"),  # an alarm, which has its cause's remedy
        "not-running": Wording("the controller is not running"),
        "off": Wording("switched off", hint="`phloop reset` resumes control"),
        "hold": Wording("on hold"),
        "no-reading-yet": Wording("no reading yet"),
        "settling": Wording("waiting for the reading to settle"),
        "resting": Wording("outside the schedule's dosing hours"),
        "held-back": Wording("the {device} pump is held back until the probe has answered its last doses"),
    },
}
WORDING = {code: wording for group in GROUPS.values() for code, wording in group.items()}
