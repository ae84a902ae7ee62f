"""What to do about each fault and alarm. The status and the dashboard show it, and docs/troubleshooting.md lists it."""

import re
from collections.abc import Iterable

# The keys are words of the message. These capitals stand for whatever differs from one rig to the next.
BLANKS = {"PUMP": r"\w+", "PROBE": r"probe\d?", "NAME": r".+?", "TIME": r".+?", "REASON": r".+"}

_UNCOUNTED = (
    "Test the tank's pH and look at the bottles. Enter the last 24 hours' use with `phloop recount`, then reset."
)
_ON_THE_DISK = "Free some space on the disk, or replace a failing SD card."

REMEDIES = {
    "Faults": {
        "dosing PUMP for TIME had no effect": (
            "Test the pH with another meter. If that agrees, look for an empty bottle, the wrong reagent, or a blocked "
            "or split tube. If not, clean and calibrate the probe. If all is sound, raise `limits.response_time`."
        ),
        "no trusted pH reading for TIME": "Mend the probe or its cable; the event log says what failed.",
        "guard.json is missing": _UNCOUNTED,
        "guard.json is corrupt": _UNCOUNTED,
        "the disk could not be written in the last run": f"{_ON_THE_DISK} {_UNCOUNTED}",
    },
    "The pH": {
        "the pH is low": "Test it with another meter. Look for siphoning acid, or base that does not arrive.",
        "the pH is high": "Test it with another meter. Look for siphoning base, or acid that does not arrive.",
        "no acid below pH": "The pH is at `limits.ph_min`. Test it with another meter before you widen the limit.",
        "no base above pH": "The pH is at `limits.ph_max`. Test it with another meter before you widen the limit.",
    },
    "Probes and sensors": {
        "not calibrated": "An analog probe needs `phloop calibrate probe` before it can dose.",
        "NAME has changed in the rig file since it was calibrated": (
            "Calibrate it again. `phloop calibrate NAME --clear` does without a calibration."
        ),
        "calibration-NAME.json is corrupt": "Calibrate that device again. Nothing is dosed until then.",
        "the reading is out of range": "Check the probe's plug, and any `scale` or `range` in the rig file.",
        "the reading is stale": "The device answers too slowly. Check its cable, and what else shares its port.",
        "the pH reading is frozen": (
            "Put the probe in a buffer, during a hold. If the reading stays, restart or replace its board. "
            "If it moves, raise `limits.frozen_time`."
        ),
        "the pH reading jumped faster than a probe can move": (
            "Look for bubbles, a loose plug or stray current; an isolator cures the last. Dose further from the probe."
        ),
        "PROBE and PROBE disagree": "Test both in a buffer. Calibrate or replace the wrong one.",
        "NAME disagrees with the other probes": "Clean and calibrate it. The others control meanwhile.",
        "there is no trusted pH reading": "Mend what is named as blocking the dosing. Only a fault then needs a reset.",
        "PROBE: REASON": "Check the probe's power, cable and address. `phloop check` tries it again.",
        "sensor NAME: REASON": "Check that sensor's power, cable and address. `phloop check` tries it again.",
    },
    "Pumps and switches": {
        "PUMP pump: REASON": "It may still be running: look, and cut its power if so. Then check its cable and supply.",
        "NAME output: REASON": "Check its cable and supply. Nothing is dosed until it answers.",
        "the interlock NAME is open": "Restore what it watches, such as the flow. A broken wire also reads as open.",
        "the PUMP pump has reached its daily limit": (
            "Find out why first: a leak, a drifting probe, or new water. If the use is real, raise `daily_limit` and "
            "restart. If it pumped into a beaker, use `phloop recount`."
        ),
        "the PUMP pump is too small": (
            "Check for a worn tube. Otherwise use a stronger reagent or a larger pump. If the alarm names `min_dose`, "
            "raise `control.period`."
        ),
        "the PUMP bottle is low": "Fill it, and say so with `phloop refill` or on the dashboard.",
        "the PUMP bottle should be empty by now": "Fill it, say so with `phloop refill`, and prime the tube.",
        "on hold until the tube or probe is back in the tank": "Put it back, then run `phloop reset`.",
    },
    "The computer": {
        "the state cannot be saved": f"{_ON_THE_DISK} Dosing goes on, but the next start latches a fault.",
        "waiting for the disk to record the reagent used": "If this lasts, the disk has hung. Replace it.",
        "the history is not being recorded": f"{_ON_THE_DISK} Dosing goes on.",
        "the pump keeper died or hung": "If it happens again, check the board's power supply and free memory.",
        "the law gave no usable dose": "Restart phloop. If it comes back, try another law and report it as a bug.",
        "the daily schedule waits for the clock": "Connect the network, or fit a battery clock.",
        "the dashboard cannot listen on port": "Stop what has that port, or give `--web` another. Dosing goes on.",
        "messages do not reach": "Check the network and that URL, then test with `phloop notify`.",
        "Apprise does not understand entry": "Correct that URL, test with `phloop notify`, and restart.",
        "the NAME is not running": "It restarts by itself. If it keeps ending, `journalctl` says why.",
        "the NAME cannot be started": "Free some memory, or install phloop again. Dosing goes on.",
    },
}


def pattern_of(words: str) -> re.Pattern[str]:
    return re.compile(re.sub("|".join(BLANKS), lambda blank: BLANKS[blank[0]], re.escape(words)))


# The first that fits is taken, so a general entry stands below those that it would hide.
_PATTERNS = [(pattern_of(words), remedy) for group in REMEDIES.values() for words, remedy in group.items()]


def remedy_for(message: str) -> str:
    """Empty for a stop that needs no remedy, such as a hold."""
    return next((remedy for pattern, remedy in _PATTERNS if pattern.search(message)), "")


def remedies_for(messages: Iterable[str]) -> dict[str, str]:
    return {message: remedy for message in messages if (remedy := remedy_for(message))}
