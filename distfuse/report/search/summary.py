"""The finding in plain words."""

import pandas as pd

from distfuse.report.parts.types import types_sentence
from distfuse.report.parts.words import against_simple_mean, counted
from distfuse.report.search.figures import SCORE_NAMES
from distfuse.search.findings import Findings


def finding(findings: Findings) -> list[str]:
    """How good the model is and against what, what it shows, and last which model it is."""
    performance, portrait = findings.best.performance, findings.portrait
    if test := performance.test.get("all"):
        where = f"On the {counted(len(findings.training.test_days), 'held-out day')}"
        skill = against_simple_mean(where, test, portrait.simple_mean)
    else:
        folds = pd.DataFrame(performance.folds.values()).mean().to_dict()
        skill = against_simple_mean("Over the folds", folds, portrait.simple_mean, "the other folds' weeks")
    return [
        skill,
        *_against_others(findings),
        types_sentence(portrait.typology, portrait.types),
        f"Cross-validation over {len(findings.table):,} fits chose the fused Lasso at {findings.best_point}, "
        f"with a mean fold {SCORE_NAMES[findings.metric]} of {findings.cv_score(findings.best_name):.3f}.",
    ]


def _against_others(findings: Findings) -> list[str]:
    best, metric, sentences = findings.best_name, findings.metric, []
    score, test = SCORE_NAMES[metric], findings.best.performance.test
    scores = {
        name: found.test["all"][metric] if test else findings.cv_score(name)
        for name, found in findings.performances.items()
        if name == best or not name.startswith("Fused")
    }
    own, others = scores.pop(best), sorted(scores, key=lambda name: scores[name])
    if others:
        place = f"{'held-out' if test else 'fold'} {score}"
        beaten = [f"{name} ({scores[name]:.3f})" for name in others if scores[name] > own]
        better = [f"{name} ({scores[name]:.3f})" for name in others if scores[name] <= own]
        verdicts = [
            f"{verb} {', '.join(names)}" for verb, names in (("is behind", better), ("is ahead of", beaten)) if names
        ]
        sentences.append(f"With a {place} of {own:.3f} it {', and '.join(verdicts)}. Lower is better.")
        if better and metric == "mspr":
            sentences.append("MSPR favours forecasts that are too high, so read it beside the other scores.")
    return sentences
