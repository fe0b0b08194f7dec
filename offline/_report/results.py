"""The report's numbers as plain data, for a JSON file. docs/conclusions.md describes it."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamlls._detectors.registry import FIRING
from streamlls._version import __version__
from streamlls.offline._inference.groups import Group
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.methods import methods_text
from streamlls.offline._report.models import cluster_rows
from streamlls.offline._report.states.section import state_rows
from streamlls.offline._report.verdict import verdict, warnings_of


def numbers(findings: Findings) -> dict[str, Any]:
    """Return the report's numbers as plain dicts and lists, with None for NaN."""
    analysis, effect = findings.analysis, findings.effect
    each = zip(findings.entries, analysis._subjects, findings.overall, strict=True)
    trials = ("counts", "blank", "artefact", "window", "called", "notes")
    groups = {"conditions": findings.conditions, "labels": findings.labels}
    groups["events"] = [group for pair in findings.around.values() for group in pair]
    found: dict[str, Any] = _plain(
        {
            "version": __version__,
            "verdict": verdict(findings),
            "warnings": warnings_of(findings),
            "methods": methods_text(findings),
            "recordings": [
                {
                    "name": entry.title,
                    "subject": subject,
                    "seconds": entry.record.n_samples / entry.record.rate,
                    "segments": len(entry.segments),
                    "alarms": Counter(e.kind for e in entry.record.events if e.kind in FIRING),
                    **damping._asdict(),
                }
                for entry, subject, damping in each
            ],
            "instability": findings.excess and vars(findings.excess),
            "mode": {"called": findings.choice.called, **findings.pooled._asdict()},
            "clusters": cluster_rows(findings),
            "states": state_rows(findings),
            "repeatability": findings.repeatability and vars(findings.repeatability),
            "identity": {
                "clusters": findings.identity(analysis.sequence),
                "states": findings.identity(findings.states),
            },
            "agreement": {name: one.numbers() for name, one in findings.agreements.items()},
            **{kind: {one.name: _group(one) for one in own} for kind, own in groups.items()},
            "trials": effect and {name: getattr(effect, name) for name in trials},
            "n_comparisons": findings.n_tests,
            "comparisons": [one.numbers() for one in findings.comparisons],
        }
    )
    return found


def _group(group: Group) -> dict[str, dict[str, float]]:
    return {
        subject: {measure.key: value for measure, value in own.items()}
        for subject, own in group.subjects.items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
