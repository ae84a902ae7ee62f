"""Does this pump move the reading? An empty bottle, a swapped reagent and a stuck probe all mean that it does not.

Dosing is `unproven` until one of three things shows that it works: the reading stays at the setpoint, it makes
progress that lasts, or it answers a pause.
"""

import math
from collections import deque
from itertools import accumulate
from statistics import fmean, median

from phloop.firmware_py.guard.blocks import Block, Blocks
from phloop.firmware_py.guard.pause_test import FEWEST_BEFORE, PauseTest
from phloop.firmware_py.guard.progress import Progress

BLOCKS = 32  # in one response_time
LONGEST_WATCH = 32 * BLOCKS
ON_TARGET = 0.02  # pH short of the setpoint's band that counts as there, unless the pump is flat out
NEAR = 0.2  # pH short of the band within which a dose that does not grow is only an offset
FLAT_OUT, GROWN = 0.9, 1.25  # of the pump's top flow; of its flow when it was last seen to work
# mol/L of reagent whose effect shows even in a strong broth. Near the setpoint there is less to lose by waiting.
TELLING, TELLING_WHEN_NEAR = 2e-3, 10e-3
FAIR_TEST = 0.25  # response times of dosing between the pauses, without which they prove nothing
LONGEST_UNPROVEN = 2.0  # response times, for when restarts or interruptions let no test finish


class NoEffect:
    def __init__(self, sign: float, litres_for_molar: float, response_time: float, period: float, band: float) -> None:
        """`litres_for_molar` is the reagent that would add 1 mol/L to the tank."""
        self._sign, self._litres_for_molar, self._wait, self._band = sign, litres_for_molar, response_time, band
        self._block_time = max(round(response_time / BLOCKS / period), 1) * period
        self._blocks = Blocks(self._block_time - 0.5 * period)  # so that jitter cannot add a tick to a block
        self._watched: deque[Block] = deque(maxlen=LONGEST_WATCH)
        self.reset()

    def reset(self) -> None:
        self._watched.clear()
        self._usual_flow, self._steady = 0.0, False
        self._unseen = 0.0  # litres since the last reading
        self._arrive()

    def _arrive(self) -> None:
        self._flat_out_for, self._progress = 0.0, Progress()
        self._trust()
        self._works = False

    def _trust(self) -> None:
        self.unproven = self._unspent = 0.0  # seconds
        self._test: PauseTest | None = None
        self._works, self._failed_test = True, False

    @property
    def failed(self) -> bool:
        return self._failed_test or self.unproven >= LONGEST_UNPROVEN * self._wait

    @property
    def paused(self) -> bool:
        return self._test is not None and self._test.paused

    @property
    def overloaded(self) -> bool:
        """It has been seen to work, but not to be enough."""
        return self._works and self._flat_out_for >= self._wait

    def interrupt(self) -> None:
        """Something else has stopped or run the pump, so a test would prove nothing."""
        if self._test:
            self._test = None
            self._watched.clear()

    def watch(self, ph: float, setpoint: float, litres: float, seconds: float, top_flow: float) -> None:
        """The pump gave `litres` in the `seconds` that led up to this reading, which is NaN if it tells nothing."""
        self._unseen += litres
        if ph != ph:
            return
        litres, self._unseen = self._unseen, 0.0
        level, goal = self._sign * ph, self._sign * setpoint - self._band
        near = goal - level <= NEAR
        molarity = TELLING_WHEN_NEAR if near else TELLING
        telling = min(molarity * self._litres_for_molar, 0.5 * top_flow * self._wait)
        if not (near and self._steady):
            self._count(litres / telling * self._wait, seconds)
        if self._test:
            self._test.feel(level)
        if block := self._blocks.add(level, litres, seconds):
            self._watched.append(block)
            self._judge(goal, top_flow)
            if self._test:
                self._follow(self._test, block)
            elif self.unproven >= self._wait:
                self._begin_test(telling)

    def _count(self, worth: float, seconds: float) -> None:
        """A dose too small to tell counts for a part of its time, and a pulse is spread over the gap after it."""
        self._unspent = min(self._unspent + worth, max(self._block_time * 4.0, seconds))
        spent = 0.0 if self.paused else min(self._unspent, seconds)
        self.unproven += spent
        self._unspent -= spent

    def _last(self, response_times: float) -> tuple[list[float], float]:
        """The levels of the latest blocks, and their mean flow."""
        count = min(math.ceil(response_times * self._wait / self._block_time), len(self._watched))
        blocks = [self._watched[at] for at in range(-count, 0)]
        return [block.level for block in blocks], fmean(block.flow for block in blocks)

    def _judge(self, goal: float, top_flow: float) -> None:
        (recent, flow), (longer, longer_flow) = self._last(0.25), self._last(0.5)
        flat_out = flow >= FLAT_OUT * top_flow or bool(self._test and self._flat_out_for)
        if flat_out:
            self._flat_out_for += self._block_time
        elif flow < 0.5 * top_flow:
            self._flat_out_for = 0.0
        overdue = self.unproven >= self._wait
        if min(recent[-1], median(longer)) >= (goal if flat_out else goal - ON_TARGET):
            self._usual_flow = longer_flow
            self._arrive()
        elif self._progress.leapt(median(recent)) or (overdue and self._progress.gained_steadily(self._last(1.25)[0])):
            self._trust()
        if not self._usual_flow and len(self._watched) >= BLOCKS // 2 and min(longer) >= goal - NEAR:
            self._usual_flow = longer_flow  # a law that has an offset from the start never arrives
        self._steady = not (flat_out or self._test) and flow < GROWN * self._usual_flow

    def _begin_test(self, telling: float) -> None:
        """The longer it took to give a telling dose, the longer the pauses must be to show."""
        given = accumulate(block.flow * self._block_time for block in reversed(self._watched))
        took = next((count for count, litres in enumerate(given, 1) if litres >= telling), len(self._watched))
        if len(self._watched) >= FEWEST_BEFORE:
            self._test = PauseTest(list(self._watched), max(took // BLOCKS, 1))
            self._unproven_before, self._flow_before = self.unproven, self._last(0.25)[1]

    def _follow(self, test: PauseTest, block: Block) -> None:
        test.add(block.level)
        if test.passed or (test.ended and self._progress.slowed_by_pauses(self._last(2.0)[0])):
            self._usual_flow = self._flow_before
            self._trust()
        elif test.ended:
            self._failed_test = self.unproven - self._unproven_before >= FAIR_TEST * self._wait
            self.interrupt()
