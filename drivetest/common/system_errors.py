"""The operating system's errors, in the user's language and with no error number."""

import errno

from drivetest.common.language import N_, _

_OTHER_PROGRAM = N_("Check that the disk has room, and that no other program has the file open.")
_ELSEWHERE = N_("Choose a folder that you can write to.")
# Each with its remedy.
_CAUSES = {
    errno.ENOENT: (N_("No such file or directory"), _OTHER_PROGRAM),
    errno.EISDIR: (N_("Is a directory"), _OTHER_PROGRAM),
    errno.ENOTDIR: (N_("Not a directory"), _OTHER_PROGRAM),
    errno.EROFS: (N_("The disk is read-only"), _ELSEWHERE),
    errno.ENOSPC: (N_("The disk is full"), N_("Make room on it, or choose another disk.")),
    errno.ENAMETOOLONG: (N_("The name is too long"), N_("Choose a shorter one.")),
    errno.EIO: (N_("The disk does not answer"), N_("Check that it is still plugged in.")),
    # Windows gives this one too for a file that Excel has open.
    errno.EACCES: (
        N_("Permission denied"),
        N_("Close the file in other programs, or choose a folder that you can write to."),
    ),
}


def cause(error: OSError) -> str:
    known = _CAUSES.get(error.errno or 0)
    return _(known[0]) if known else error.strerror or str(error)


def remedy(error: OSError) -> str:
    return _(_CAUSES.get(error.errno or 0, ("", _OTHER_PROGRAM))[1])
