"""Scoring forecasts against the counts that came: deviance by week, lead time and station, and coverage."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from distfuse.backtest.risk import risk_scores
from distfuse.backtest.run import BacktestResult
from distfuse.backtest.wet_days import rain_among, wet_day_scores
from distfuse.data.times import HOURS_PER_DAY
from distfuse.stats.coverage import coverage_by_level, coverage_table
from distfuse.stats.scores import DEVIANCE_FLOOR
from distfuse.stats.unusual_days import unusual_days

METHODS = {"expected": "distfuse", "four_week_mean": "four-week mean", "boosted": "boosted trees"}


def _held(table: pd.DataFrame) -> pd.Series:
    """Return whether each row's interval held its count."""
    return table["count"].between(table["lower"], table["upper"])


def hourly_scores(hours: pd.DataFrame, nominal: float, by_days: bool) -> dict[str, pd.DataFrame]:
    """Score forecasts for stations and hours against their `count`. Lead times are grouped `by_days`, or by hours."""
    counts = hours["count"]
    methods = [name for name in METHODS if name in hours]

    def deviance(name: str) -> pd.Series:
        ratio = counts / hours[name].clip(lower=DEVIANCE_FLOOR)
        return 2 * (xlogy(counts, ratio) - counts + hours[name])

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
    lead = (lead // HOURS_PER_DAY + 1).rename("lead_day") if by_days else (lead + 1).rename("lead_hour")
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
        "by_lead": scores_by(lead),
        "by_station": scores_by(hours["station_id"]),
        "coverage": coverage_table(sums, nominal),
    }


def tables_of(result: BacktestResult) -> dict[str, pd.DataFrame]:
    """Return a backtest's tables of scores, by file name."""
    plan = result.plan
    tables = hourly_scores(result.hours, plan.bounds.interval, by_days=plan.horizon == "week")
    tables["coverage_of_totals"] = _coverage_of_totals(result)
    tables["city_days"] = result.city_days
    tables["unusual_days"] = _unusual_days(result.city_days)
    tables["outages"] = result.past.outage_table(plan.inputs.dataset.stations["station_id"])
    covariates = plan.inputs.dataset.covariates
    if rain := rain_among(covariates):
        wet_days = wet_day_scores(result.city_days, covariates[rain])
        if len(wet_days):
            tables["wet_days"] = wet_days
    if result.stock is not None:
        tables["stock"] = _stock_scores(result.stock, plan.confidence)
    if result.risk is not None:
        tables |= risk_scores(result.risk)
    return tables


def _coverage_of_totals(result: BacktestResult) -> pd.DataFrame:
    totals = {
        "a station's hour": result.hours,
        "a station's day": result.station_days,
        "the city's day": result.city_days,
    }
    return pd.DataFrame(
        {"total": name, "rows": len(table), "nominal": result.plan.bounds.interval, "coverage": _held(table).mean()}
        for name, table in totals.items()
    )


def _unusual_days(city_days: pd.DataFrame) -> pd.DataFrame:
    days = city_days.drop_duplicates("day", keep="last").sort_values("day")  # weeks may overlap
    return unusual_days(pd.DataFrame({"day": days["day"], "observed": days["count"], "fitted": days["expected"]}))


def _stock_scores(stock: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """Score the recommended stock. The pinball `loss` prices one too few against one too many by the confidence."""
    stock = stock[stock["status"] != "closed"]
    rows = []
    for name, prefix in {"expected": "", "four_week_mean": "four_week_mean_"}.items():
        for what in ("bikes", "docks"):
            spare = stock[prefix + what] - stock[f"{what}_used"]
            rows.append(
                {
                    "method": METHODS[name],
                    "stock": what,
                    "days": len(stock),
                    "confidence": confidence,
                    "lasted": (spare >= 0).mean(),
                    "mean_stock": stock[prefix + what].mean(),
                    "loss": np.maximum((1 - confidence) * spare, -confidence * spare).mean(),
                }
            )
    return pd.DataFrame(rows)
