"""A reading that falls little by little shows what the tank has lost. A jump does not, as the probe may have failed."""

from phloop.kernels.guard.account import FIRST_WAIT, SPANS, Account, note
from phloop.kernels.jit import kernel

SLOW = 0.01  # pH in a span, of a fall that is no jump
JUMP = 0.15  # pH
GATHERING = 2.5  # the most by which a real fall gathers pace in those spans
MOST_SLIDE = 0.2  # pH of such falls that count, as a probe in the air may drift too
FAR, FAR_IN_STREAM = 1.0, 0.3  # pH, after which the measure no longer holds


@kernel
def lasting_fall(account: Account) -> float:
    """The pH lost in a span, as far as all the last spans bear it out."""
    least, total = float(account.falls[0]), 0.0
    for span in range(SPANS):
        least, total = min(least, account.falls[span]), total + account.falls[span]
    return min(total / SPANS, GATHERING * least) if least > SLOW else 0.0


@kernel
def has_jumped(account: Account) -> bool:
    return account.jumped > JUMP


@kernel
def is_far(account: Account) -> bool:
    fall = account.tank.proven - account.now.high if account.rush else account.lost
    return fall >= (FAR_IN_STREAM if account.washout else FAR)


@kernel
def most_slide(account: Account) -> float:
    return MOST_SLIDE + account.tank.meter_step


@kernel
def follow_fall(account: Account) -> None:
    tank, now, floor = account.tank, account.now, account.floor
    if now.at - floor.at < 0.5 * account.delay:
        return
    for span in range(SPANS - 1, 0, -1):
        account.falls[span] = account.falls[span - 1]
    fall = max(floor.high - now.high, 0.0)
    account.falls[0] = 0.5 * (fall + floor.low - now.low)  # of both bounds, as they close in after a jump
    slide = min(fall, max(SLOW, tank.meter_step), max(most_slide(account) - account.lost, 0.0))
    has_arrived = account.is_waiting and account.waited > 0.5 * FIRST_WAIT * account.delay
    if account.litres and not (has_arrived or account.washout):
        slide = 0.0  # it may be the dose's own doing, if that is the wrong reagent
    # An unstirred probe goes on falling by the load that is already allowed for.
    allowed_for = 0.0 if account.washout else account.load * (now.at - floor.at) / tank.capacity
    gradual = max(min(fall, 2.0 * lasting_fall(account)), slide)
    account.lost += max(gradual - allowed_for, 0.0)
    sudden = max(fall - max(gradual, SLOW, tank.meter_step), 0.0)
    account.jumped = max(account.jumped + sudden - 2.0 * lasting_fall(account), 0.0)  # a rush begins as suddenly
    lowest = min(floor.high, now.high)
    note(floor, now)
    floor.high = lowest
    tank.is_measured &= not is_far(account)
    if account.washout and not account.is_waiting:
        account.granted = account.lost
