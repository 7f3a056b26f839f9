"""Completing an analysis.json of release 1.0, which holds no bases. The file stays as it is."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.store.basis import Basis
from drivetest.store.info import RunInfo
from drivetest.store.summary import Summary
from drivetest.store.tables import read_table
from drivetest.survey.calibration import Calibration, at_height


def with_bases(summary: Summary, info: RunInfo, folder: Path) -> Summary:
    """What that analysis recorded goes before what its survey would give today."""
    survey = summary.survey
    # It compared the setups of pooled runs only where they were drives.
    compared = survey.traits.moving or len(summary.runs) < 2 or summary.corrected
    info = info.model_copy(update={"survey": survey})
    shared = {name: getattr(summary, name) for name in ("calibrated", "simulated", "corrected")}
    bases = [basis.replace(**shared) for basis in _bases(summary, info, folder)]
    return summary.model_copy(
        update={
            "bases": bases,
            "nominal": Calibration(survey, info.unit).has_nominal or any(b.nominal for b in bases),
            "same_setup": summary.same_setup and compared,
        }
    )


def _bases(summary: Summary, info: RunInfo, folder: Path) -> Iterator[Basis]:
    for channel in summary.channels:
        yield _of(info, channel.frequency_hz).replace(
            mixed=not summary.same_setup,
            nominal=channel.nominal,
            threshold_dbuvm=channel.threshold_dbuvm,
            ambient_dbuvm=channel.ambient_dbuvm,
        )
    if setups := summary.details.get("setups"):
        # Each point recorded its own height correction, which the survey may not be able to give.
        bare = Calibration(at_height(info.survey, None, corrected=False), info.unit)
        for setup in map(Basis.model_validate, setups):
            recorded = {name: getattr(setup, name) for name in setup.model_fields_set}
            yield _of(info, setup.frequency_hz, bare).replace(**recorded)
    elif (traits := info.survey.traits).has_channels and not traits.moving:
        with suppress(InputError):  # whoever reads the table will say so
            table = read_table(folder / f"{traits.main_table}.parquet", ["frequency_hz"])
            for frequency_hz in sorted(table["frequency_hz"].unique().to_pylist()):
                yield _of(info, frequency_hz).replace(threshold_dbuvm=None, ambient_dbuvm=None)


def _of(info: RunInfo, frequency_hz: int, calibration: Calibration | None = None) -> Basis:
    with suppress(InputError):  # the first run's tables need not cover a pooled one's frequency
        return Basis.of(info, frequency_hz, calibration)
    return Basis(frequency_hz=frequency_hz, channel=info.survey.channel(frequency_hz), mixed=True)
