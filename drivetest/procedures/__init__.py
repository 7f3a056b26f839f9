"""What differs from one standard to the next: a package for each procedure."""

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.procedures.fixed import FixedProcedure
from drivetest.procedures.mobile import MobileProcedure
from drivetest.procedures.noise import NoiseProcedure
from drivetest.procedures.portable import PortableProcedure
from drivetest.procedures.procedure import Procedure
from drivetest.procedures.site import SiteProcedure
from drivetest.survey.traits import TRAITS

PROCEDURES: dict[str, Procedure] = {}


def register(*procedures: Procedure) -> None:
    """From now on, surveys and runs may name these procedures."""
    for procedure in procedures:
        PROCEDURES[procedure.name], TRAITS[procedure.name] = procedure, procedure.traits


def procedure_named(written: str) -> Procedure:
    """The one that --procedure names."""
    if (name := written.strip().lower()) not in PROCEDURES:
        raise InputError(
            _(
                '--procedure: "{name}" is not known. Use one of {names}.',
                name=written,
                names=", ".join(PROCEDURES),
            )
        )
    return PROCEDURES[name]


register(
    MobileProcedure(), FixedProcedure(), PortableProcedure(), NoiseProcedure(), SiteProcedure()
)
