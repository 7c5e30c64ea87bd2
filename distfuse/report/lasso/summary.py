"""The sentences that open a search's report, which the command also prints."""

import pandas as pd

from distfuse.lasso.search.result import SearchResult
from distfuse.report.lasso.figures import SCORE_NAMES
from distfuse.report.parts.types import types_sentence
from distfuse.report.parts.words import against_simple_mean, counted, daily_error


def finding(result: SearchResult) -> list[str]:
    """Say how good the model is and against what, and what it shows."""
    if result.diagnostics.typology is None:
        return [_skill(result)]
    return [_skill(result), types_sentence(result.diagnostics.typology, result.diagnostics.types)]


def _skill(result: SearchResult) -> str:
    """Give the error on the held-out days, or over the folds if none were held out."""
    performance = result.best.performance
    step = result.best.model.calendar.step.noun
    simple = result.diagnostics.simple_mean["deviance"]
    if test := performance.test.get("all"):
        totals = result.best.daily_totals
        held_out = totals[totals["held_out"]]
        where = f"On the {counted(len(result.training.test_days), 'held-out day')}"
        missed = daily_error(where, held_out["observed"], held_out["fitted"])
        return f"{missed} {against_simple_mean(test['deviance'], simple, step=step)}"
    deviance = pd.DataFrame(performance.folds.values())["deviance"].mean()
    compared = against_simple_mean(deviance, simple, "the other folds' weeks", step)
    return "Over the folds of the cross-validation: " + compared.replace("For", "for", 1)


def choice(result: SearchResult) -> list[str]:
    """Say which model was chosen, in the method's own terms."""
    return [
        *_against_others(result),
        f"Cross-validation over {len(result.table):,} fits chose the fused Lasso at {result.best_point}, "
        f"with a mean fold {SCORE_NAMES[result.metric]} of {result.cv_score(result.best_name):.3f}.",
    ]


def _against_others(result: SearchResult) -> list[str]:
    """Say which of the methods that are not fused the best model beats, if any were tried."""
    has_test = bool(result.best.performance.test)
    scores = {
        name: performance.test["all"][result.metric] if has_test else result.cv_score(name)
        for name, performance in result.performances.items()
        if name == result.best_name or not name.startswith("Fused")
    }
    ours = scores.pop(result.best_name)
    if not scores:
        return []

    others = sorted(scores, key=lambda name: scores[name])
    better = [f"{name} ({scores[name]:.3f})" for name in others if scores[name] <= ours]
    beaten = [f"{name} ({scores[name]:.3f})" for name in others if scores[name] > ours]
    verdicts = []
    if better:
        verdicts.append(f"is behind {', '.join(better)}")
    if beaten:
        verdicts.append(f"is ahead of {', '.join(beaten)}")
    score_name = f"{'held-out' if has_test else 'fold'} {SCORE_NAMES[result.metric]}"
    sentences = [f"With a {score_name} of {ours:.3f} it {', and '.join(verdicts)}. Lower is better."]
    if better and result.metric == "mspr":
        sentences.append("MSPR favours forecasts that are too high, so read it beside the other scores.")
    return sentences
