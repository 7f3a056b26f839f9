"""All the tables of one drive."""

from functools import cache
from pathlib import Path

from drivetest.analysis.mobile.outcome import conclude, read_areas
from drivetest.analysis.mobile.parts import Part, Setup
from drivetest.analysis.mobile.reduce import notes_of, reading_count, reduce
from drivetest.analysis.mobile.sinks import Sinks, samples_sink, track_sink, write_notes
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.store.folder import RunFolder
from drivetest.store.summary import Summary


def analyze_drive(run: RunFolder, setup: Setup, out: Path, scratch: Path) -> Summary:
    areas = read_areas(setup.options)
    with run.journal() as journal:
        count = reading_count(journal)
        with (
            progress(_("Placing the readings"), count) as advance,
            samples_sink(out, cache(setup.correction_db)) as samples,
            track_sink(out) as track,
        ):
            spools = reduce(journal, run.info, scratch, Sinks(samples, track, advance))
        write_notes(out, notes_of(journal))
    parts = [Part(setup, frequency_hz, bins) for frequency_hz, bins in spools.items()]
    summary = conclude([setup], parts, setup.survey, areas, out, campaign=False)
    return summary.model_copy(update={"readings": count})
