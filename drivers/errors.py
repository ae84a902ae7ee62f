"""Failures of devices, in words that say what to do."""


class DeviceError(Exception):
    """A device is absent, silent, or gave an answer that cannot be trusted."""


class Unreachable(DeviceError):
    """A request or its answer did not get through: the network lost it, or the device would not listen."""


class Refused(DeviceError):
    """It answered no, and so did nothing."""


class Unfit(Refused):
    """A pump that is known to be still, and cannot run for now. Its link works, and stays open."""


class NoReading(DeviceError):
    """The link works and must stay open, but has brought nothing to go by."""


class NoReadingYet(NoReading):
    """It has not been open for long enough to expect one."""


class NoTimer(DeviceError):
    """A plug came on without the timer that was to switch it off."""


def explain(error: Exception) -> str:
    if isinstance(error, DeviceError):
        return str(error)
    if isinstance(error, PermissionError):
        return f"no permission for {error.filename or 'it'}; join the groups gpio, i2c and dialout, and log in again"
    if isinstance(error, OSError):
        return f"{error.strerror or error}; check its wiring and power"
    return f"{type(error).__name__}: {error}"
