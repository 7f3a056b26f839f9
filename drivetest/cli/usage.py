"""A wrong command line, in the user's language. Typer has only English for it."""

import re

from drivetest.common.language import N_, _

# Typer's own wordings, which differ a little between its releases.
_WORDINGS = {
    r"Missing (?:option|argument) '(?P<name>[^']+)'.*": N_("{name} is missing. Add it."),
    r"Missing command.*": N_("Name a command."),
    r"No such option:? '?(?P<name>[^\s']+).*?(?:Possible options:|Did you mean) "
    r"(?P<close>[^)?]+).*": N_("There is no {name}. Did you mean {close}?"),
    r"No such command '(?P<name>[^']*)'. Did you mean (?P<close>.+)\?": N_(
        "There is no {name}. Did you mean {close}?"
    ),
    r"No such (?:option|command):? '?(?P<name>[^\s']+).*": N_("There is no {name}."),
    r"Option '(?P<name>[^']+)' requires.*": N_("{name} needs a value."),
    r"Option '(?P<name>[^']+)' does not take.*": N_("{name} takes no value."),
    r"Got unexpected extra argument\S* \((?P<name>.*)\)": N_(
        "{name} is one value too many. Put a name with spaces in quotes."
    ),
    r"Invalid value for '(?P<name>[^']+)': .*": N_("The value of {name} does not fit."),
}


def usage_text(english: str, command: str) -> str:
    said = english
    for pattern, wording in _WORDINGS.items():
        if found := re.fullmatch(pattern, english, re.DOTALL):
            said = _(wording, **found.groupdict())
            break
    return _("{problem} See: {command} --help", problem=said, command=command)
