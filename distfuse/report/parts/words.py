"""Sentences and phrases that several reports share."""

DEVIANCE = (
    "Deviance is the mean Poisson deviance of a station's hour: the usual error for counts, where lower is better. "
    "Pure chance gives about 1 at busy stations, and less at quiet ones."
)


UNSEEN_DEMAND = (
    "Trips not taken at an empty station, and returns turned away by a full one, are not in the data. "
    "So a station that often runs empty or full needs more than this shows."
)


ESTIMATED = (
    "The trips are estimates, made from the changes in the stations' bicycles. A departure and a return between two "
    "reports cancel, so the true numbers may be higher."
)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def against(ours: float, theirs: float) -> str:
    """How an error compares."""
    ratio = ours / theirs if theirs else 1
    return f"{abs(1 - ratio):.{0 if abs(1 - ratio) >= 0.02 else 1}%} {'lower' if ratio <= 1 else 'higher'}"


def against_simple_mean(
    where: str, ours: dict[str, float], simple: dict[str, float], weeks: str = "the four weeks before"
) -> str:
    """The scores have the `deviance`, and the mean absolute error as `mape`."""
    return (
        f"{where}, the model's error (deviance) was {against(ours['deviance'], simple['deviance'])} than "
        f"that of a simple mean of the same hour in {weeks}. For a station and hour it was off by "
        f"{ours['mape']:,.2f} trips on average, and the mean by {simple['mape']:,.2f}."
    )
