"""The sentences that open a search's report, which the command also prints."""

import pandas as pd

from distfuse.lasso.search.result import SearchResult
from distfuse.report.lasso.figures import SCORE_NAMES
from distfuse.report.parts.types import types_sentence
from distfuse.report.parts.words import against_simple_mean, counted, daily_error


def finding(result: SearchResult) -> list[str]:
    """How good the model is and against what, and what it shows."""
    performance, diagnostics, days = result.best.performance, result.diagnostics, result.best.daily_totals
    simple = diagnostics.simple_mean["deviance"]
    if test := performance.test.get("all"):
        days, where = days[days["held_out"]], f"On the {counted(len(result.training.test_days), 'held-out day')}"
        skill = (
            f"{daily_error(where, days['observed'], days['fitted'])} {against_simple_mean(test['deviance'], simple)}"
        )
    else:
        folds = pd.DataFrame(performance.folds.values())["deviance"].mean()
        skill = "Over the folds of the cross-validation: " + against_simple_mean(
            folds, simple, "the other folds' weeks"
        ).replace("For", "for", 1)
    return [skill, types_sentence(diagnostics.typology, diagnostics.types)]


def choice(result: SearchResult) -> list[str]:
    """Which model it is, in the method's own terms."""
    return [
        *_against_others(result),
        f"Cross-validation over {len(result.table):,} fits chose the fused Lasso at {result.best_point}, "
        f"with a mean fold {SCORE_NAMES[result.metric]} of {result.cv_score(result.best_name):.3f}.",
    ]


def _against_others(result: SearchResult) -> list[str]:
    best, metric, sentences = result.best_name, result.metric, []
    score, test = SCORE_NAMES[metric], result.best.performance.test
    scores = {
        name: found.test["all"][metric] if test else result.cv_score(name)
        for name, found in result.performances.items()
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
