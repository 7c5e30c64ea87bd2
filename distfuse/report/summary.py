"""The finding in plain words."""

from distfuse.report.figures import SCORE_NAMES
from distfuse.search.findings import Findings


def finding(findings: Findings) -> list[str]:
    """A sentence each on which model, how good it is, and against what."""
    best, metric, training = findings.best_name, findings.metric, findings.training
    score = "deviance" if metric == "deviance" else SCORE_NAMES[metric]
    sentences = [
        f"Cross-validation over {len(findings.table):,} fits chose the fused Lasso at {findings.best_point}, "
        f"with a mean fold {score} of {findings.cv_score(best):.3f}."
    ]
    test = findings.best.performance.test.get("all")
    if test:
        rows, days = training.survey.rows_on(training.test_days).sum(), len(training.test_days)
        sentences.append(
            f"On the {days} held-out days its forecast for a station and hour was off by {test['mape']:.2f} trips "
            f"on average, where the mean count was {training.survey.events[-days:].sum() / rows:.2f} "
            f"(MSPR {test['mspr']:.3f}, deviance {test['deviance']:.3f})."
        )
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
