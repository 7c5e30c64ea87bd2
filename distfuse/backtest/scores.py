"""Scoring forecasts against the counts that came: deviance by week, lead time and station, and coverage."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from distfuse.backtest.risk import risk_scores
from distfuse.backtest.run import BacktestResult
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.stats.coverage import coverage_by_level, coverage_table
from distfuse.stats.scores import DEVIANCE_FLOOR
from distfuse.stats.unusual_days import unusual_days

METHODS = {"expected": "distfuse", "four_week_mean": "four-week mean", "boosted": "boosted trees"}


def _held(table: pd.DataFrame) -> pd.Series:
    return table["count"].between(table["lower"], table["upper"])


def hourly_scores(hours: pd.DataFrame, nominal: float, by_days: bool) -> dict[str, pd.DataFrame]:
    """Of forecasts for stations and hours, each with its `count`. Lead times are grouped `by_days`, or by hours."""
    counts, methods = hours["count"], [name for name in METHODS if name in hours]

    def deviance(name: str) -> pd.Series:
        return 2 * (xlogy(counts, counts / hours[name].clip(lower=DEVIANCE_FLOOR)) - counts + hours[name])

    names = {name: "deviance" if name == "expected" else f"{name}_deviance" for name in methods}
    rows = pd.DataFrame(
        {"mean_count": counts, **{names[name]: deviance(name) for name in methods}, "coverage": _held(hours)}
    )

    def scores_by(key: pd.Series) -> pd.DataFrame:
        groups = rows.groupby(key, sort=key.name != "station_id")
        return pd.concat([groups.size().rename("rows"), groups.mean()], axis=1).reset_index()

    def over_weeks(values: pd.Series) -> float:
        return values.groupby(hours["week"]).mean().mean()

    lead = (hours["time"] - hours["origin"]) // np.timedelta64(1, "h")
    sums = coverage_by_level(*(hours[name].to_numpy() for name in ("count", "expected", "lower", "upper")))
    return {
        "methods": pd.DataFrame(
            {
                "method": METHODS[name],
                "deviance": over_weeks(rows[names[name]]),
                "absolute_error": over_weeks((counts - hours[name]).abs()),
                "squared_error": over_weeks((counts - hours[name]) ** 2),
            }
            for name in methods
        ),
        "by_week": scores_by(hours["week"]),
        "by_lead": scores_by(
            (lead // HOURS_PER_DAY + 1).rename("lead_day") if by_days else (lead + 1).rename("lead_hour")
        ),
        "by_station": scores_by(hours["station_id"]),
        "coverage": coverage_table(sums, nominal),
    }


def tables_of(result: BacktestResult) -> dict[str, pd.DataFrame]:
    hours, nominal = result.hours, result.plan.bounds.interval
    totals = {"a station's hour": hours, "a station's day": result.station_days, "the city's day": result.city_days}
    replayed = result.city_days.drop_duplicates("day", keep="last").sort_values("day")
    replayed = pd.DataFrame({"day": replayed["day"], "observed": replayed["count"], "fitted": replayed["expected"]})
    return (
        hourly_scores(hours, nominal, result.plan.horizon == "week")
        | {
            "coverage_of_totals": pd.DataFrame(
                {"total": name, "rows": len(table), "nominal": nominal, "coverage": _held(table).mean()}
                for name, table in totals.items()
            ),
            "city_days": result.city_days,
            "unusual_days": unusual_days(replayed),
            "outages": result.past.outage_table(result.plan.inputs.dataset.stations["station_id"]),
        }
        | ({} if result.stock is None else {"stock": _stock_scores(result.stock, result.plan.confidence)})
        | ({} if result.risk is None else risk_scores(result.risk))
    )


def _stock_scores(stock: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """The pinball `loss` prices a bicycle or a dock too few against one too many, as the confidence does."""
    stock, rows = stock[stock["status"] != "closed"], []
    for name, prefix in {"expected": "", "four_week_mean": "four_week_mean_"}.items():
        for what in ("bikes", "docks"):
            spare = stock[prefix + what] - stock[f"{what}_used"]
            scores = {
                "lasted": (spare >= 0).mean(),
                "mean_stock": stock[prefix + what].mean(),
                "loss": np.maximum((1 - confidence) * spare, -confidence * spare).mean(),
            }
            rows.append({"method": METHODS[name], "stock": what, "days": len(stock), "confidence": confidence} | scores)
    return pd.DataFrame(rows)
