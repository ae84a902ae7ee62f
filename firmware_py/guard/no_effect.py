"""Does this pump move the reading? An empty bottle, a swapped reagent and a stuck probe all mean that it does not.

Dosing is `unproven` until one of three things shows that it works: the reading stays at the setpoint, it makes
progress that lasts, or it answers a pause.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean, median, median_low
from typing import NamedTuple

MOST_SAMPLES = 200  # kept of one block, evenly spaced


class Block(NamedTuple):
    level: float  # the mean of the middle half of its readings, which no short glitch moves
    flow: float  # mean L/s
    lowest: float


class Blocks:
    def __init__(self, length: float) -> None:
        self.length = length
        self._readings: list[float] = []
        self._seconds, self._litres, self._lowest = 0.0, 0.0, math.inf

    def add(self, reading: float, litres: float, seconds: float) -> Block | None:
        """The block that this tick completes, if it does."""
        self._seconds += seconds
        self._litres += litres
        self._lowest = min(self._lowest, reading)
        if self._seconds * MOST_SAMPLES >= len(self._readings) * self.length:
            self._readings.append(reading)
        if self._seconds < self.length:
            return None
        ordered, quarter = sorted(self._readings), len(self._readings) // 4
        block = Block(fmean(ordered[quarter : len(ordered) - quarter]), self._litres / self._seconds, self._lowest)
        self._readings, self._seconds, self._litres, self._lowest = [], 0.0, 0.0, math.inf
        return block


LEAP = 1.0  # pH gained in any way
STEADY_GAIN, SETBACK = 0.1, 0.07  # pH gained over a whole response_time, and the share of it that may slip meanwhile
SLOWED = 0.85  # of its pace before; the pauses take a third of the dose
STEPS, ENDS = 8, 4  # parts that a stretch is judged in; blocks that stand for a moment of it


class Progress:
    """Levels are signed so that the pump raises them."""

    def __init__(self) -> None:
        self._lowest, self._credited = math.inf, -math.inf

    def leapt(self, level: float) -> bool:
        self._lowest = min(self._lowest, level)
        return self._credit(level, level >= max(self._lowest, self._credited) + LEAP)

    def gained_steadily(self, levels: Sequence[float]) -> bool:
        size = max(len(levels) // STEPS, 1)
        steps = [median(levels[start : start + size]) for start in range(len(levels) % size, len(levels), size)]
        if len(steps) < ENDS:
            return False
        gain = steps[-1] - max(steps[0], self._credited - STEADY_GAIN / 2.0)
        setback = max(max(steps[: at + 1]) - step for at, step in enumerate(steps))
        spread_out = steps[-2] - steps[1] >= gain / 3.0  # a glitch at either end is no gain
        return self._credit(steps[-1], gain >= STEADY_GAIN and setback <= SETBACK * gain and spread_out)

    def slowed_by_pauses(self, levels: Sequence[float]) -> bool:
        """For a pump too slow to leave a notch, and paused in the second half of `levels`. A drift keeps its pace."""
        half = len(levels) // 2
        if half < ENDS:
            return False
        first, middle, last = (median(levels[at : at + ENDS]) for at in (0, half - ENDS // 2, len(levels) - ENDS))
        return last - middle < SLOWED * (middle - first) and self.gained_steadily(levels)

    def _credit(self, level: float, earned: bool) -> bool:
        if earned:
            self._credited = level
        return earned


PAUSE, CYCLE = 4, 11  # steps; a step is a block, or several where the dose is small
FEWEST_BEFORE, MOST_BEFORE = 17, 24  # steps from which the reading's own notches are measured
CLEAR = (8.0, 3.0, 2.5)  # times the reading's own notch, after one pause, two and three
LEAST_NOTCH = (0.04, 0.02, 0.015)  # pH; a common transmitter has steps of 0.01
LEAST_FALL, CLEAR_FALL = 0.1, 3.0  # pH; times the reading's own largest fall in the time of a pause


def notch(course: Sequence[float], start: int, width: int) -> float:
    """The rises over three stretches in a row: the outer two, less twice the middle one. Zero on any parabola."""
    a, b, c, d = course[start - width : start + 2 * width + 1 : width]
    return (b - a) - 2.0 * (c - b) + (d - c)


def own_notch(course: Sequence[float]) -> float:
    """At several widths, since a sway whose period is one of them does not show at that one."""
    return max(
        median(abs(notch(course, start, width)) for start in range(width, len(course) - 2 * width))
        for width in (1, 2, PAUSE)
    )


def own_fall(blocks: Sequence[Block], width: int) -> float:
    return max(
        block.level - min(each.lowest for each in blocks[at : at + width + 1]) for at, block in enumerate(blocks)
    )


class PauseTest:
    def __init__(self, before: Sequence[Block], step: int) -> None:
        """`before` is the time in which the pump ran. Levels are pH, signed so that the pump raises them."""
        # Further back than the pauses span, so that a glitch which could fall in two of them has been seen.
        self._sharp = max(LEAST_FALL, CLEAR_FALL * own_fall(before[-(2 * CYCLE + PAUSE + 2) * step :], PAUSE * step))
        before = before[-min(len(before) // step, MOST_BEFORE) * step :]
        self._levels = [fmean(block.level for block in before[at : at + step]) for at in range(0, len(before), step)]
        self._paused_at, self._fell, self._falls_made_good = before[-1].level, False, 0
        # The upset that led here may lie in the older part, and is no noise.
        self._own = min(own_notch(self._levels), own_notch(self._levels[-FEWEST_BEFORE:]))
        self._before, self._step = len(self._levels), step
        self._blocks: list[float] = []
        self.passed = self.ended = False

    @property
    def paused(self) -> bool:
        return (len(self._levels) - self._before) % CYCLE < PAUSE and not (self._fell or self.ended)

    def feel(self, level: float) -> None:
        """Call it with every reading."""
        self._fell |= self.paused and level < self._paused_at - self._sharp

    def add(self, level: float) -> None:
        self._blocks.append(level)
        if len(self._blocks) < self._step:
            return
        self._levels.append(fmean(self._blocks))
        self._blocks.clear()
        pauses, rest = divmod(len(self._levels) - self._before, CYCLE)
        if rest:
            return
        self._falls_made_good += self._fell and level > self._paused_at - 0.5 * self._sharp
        self._paused_at, self._fell = level, False
        is_clear = self._notch_of(pauses) > max(CLEAR[pauses - 1] * self._own, LEAST_NOTCH[pauses - 1])
        self.passed = is_clear or self._falls_made_good == 2
        self.ended = self.passed or pauses == len(CLEAR)

    def _notch_of(self, pauses: int) -> float:
        """What most of the pauses left, at the delay where it is largest. A swapped reagent's is negative."""
        levels = self._levels
        lasting = [median(levels[max(at - 2, 0) : at + 3]) for at in range(len(levels))]  # drops what lasts two steps
        starts = [self._before - 1 + pause * CYCLE for pause in range(pauses)]
        delays = range(CYCLE - 2 * PAUSE + 1)
        return max((median_low(notch(lasting, start + delay, PAUSE) for start in starts) for delay in delays), key=abs)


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
