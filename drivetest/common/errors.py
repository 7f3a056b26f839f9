"""The errors that users see. Each message names the place, the cause and the remedy."""


class DriveTestError(Exception):
    """A failure on the way, such as a full disk. Commands end with status 1."""


class InputError(DriveTestError, ValueError):
    """Bad input or usage. Commands end with status 2."""


class DeviceError(DriveTestError):
    """A device did not answer, or gave an invalid reply. Close it and open it again."""
