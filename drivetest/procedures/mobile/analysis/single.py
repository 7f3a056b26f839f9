"""All the tables of one drive."""

from functools import cache

from drivetest.analysis.job import Job
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.procedures.mobile.analysis.outcome import conclude, read_areas
from drivetest.procedures.mobile.analysis.parts import Part
from drivetest.procedures.mobile.analysis.reduce import notes_of, reading_count, reduce
from drivetest.procedures.mobile.analysis.sinks import Sinks, samples_sink, track_sink, write_notes
from drivetest.store.summary import Summary


def analyze_drive(job: Job) -> Summary:
    (run,), areas = job.runs, read_areas(job.options)
    with run.journal() as journal:
        count = reading_count(journal)
        with (
            progress(_("Placing the readings"), count) as advance,
            samples_sink(job.out, cache(run.correction_db)) as samples,
            track_sink(job.out) as track,
        ):
            # The channels that were logged are history, which no corrected survey changes.
            spools = reduce(journal, run.recorded, job.scratch, Sinks(samples, track, advance))
        write_notes(job.out, notes_of(journal))
    parts = [Part(run, frequency_hz, bins) for frequency_hz, bins in spools.items()]
    return conclude(job, parts, run.survey, areas, readings=count)
