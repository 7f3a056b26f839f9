"""A site's two verdicts: on its field strengths, and on its surroundings."""

import numpy as np

from drivetest.method.verdict import Shares
from drivetest.output.clauses import worst
from drivetest.procedures.site import clauses
from drivetest.procedures.site.findings import Findings
from drivetest.survey.site import Site


def with_verdicts(findings: Findings, settings: Site) -> Findings:
    siting = clauses.binding_siting_clauses(findings, settings)
    surroundings = {True: "pass", False: "fail", None: None}[worst(c.met for c in siting)]
    findings = findings.model_copy(update={"surroundings_verdict": surroundings})
    if findings.no_verdict:
        return findings
    if not findings.total("judged"):
        return findings.model_copy(update={"no_verdict": "outside"})
    return findings.model_copy(update={"verdict": _on_the_limit(findings, settings)})


def _on_the_limit(findings: Findings, settings: Site) -> str:
    """All frequencies must be within it, and only a whole measurement settles that one is."""
    whole = all(clause.met for clause in clauses.recorded_clauses(findings, settings))
    whole &= all(c.met is not False for c in clauses.measuring_clauses(findings, settings))
    judged, over = findings.total("judged"), findings.total("over_limit")
    counts = (judged + findings.total("unjudged"), (judged - over) * whole, over)
    verdict = Shares(*np.array(counts, float)[:, None]).verdict(required=1.0)
    return "partial" if verdict == "inconclusive" else verdict
