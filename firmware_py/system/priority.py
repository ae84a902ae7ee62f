"""Real-time priority, and which CPU runs the loop."""

import os
from collections.abc import Iterable

PRIORITY = 20  # below the kernel's interrupt threads, which serve the buses
CPUS = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def prioritise(realtime: bool, cpu: int | None, others: Iterable[int] = ()) -> list[str]:
    """Favour this thread, and the processes `others` equally. Returns what could not be done."""
    problems = []
    if realtime:
        try:
            # Round robin at one priority, so that neither the loop nor the keeper can starve the other.
            for thread in (0, *(int(task) for pid in others for task in os.listdir(f"/proc/{pid}/task"))):
                os.sched_setscheduler(thread, os.SCHED_RR, os.sched_param(PRIORITY))
        except (OSError, AttributeError):
            problems.append(f"real-time priority needs `ulimit -r {PRIORITY}` or root; running at normal priority")
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
        except (OSError, AttributeError):
            problems.append(f"CPU {cpu} is not one of {sorted(CPUS)}; running on any")
    return problems
