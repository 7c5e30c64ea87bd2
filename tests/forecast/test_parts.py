"""The numerical parts, each against a plain calculation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import nbinom

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.calendars.holidays import Holidays
from distfuse.forecast.city import kalman
from distfuse.forecast.city.constants import VERSION_1
from distfuse.forecast.city.observation import ObservationModel
from distfuse.forecast.city.transition import NoiseScales, TransitionModel
from distfuse.forecast.dispersion import ForecastErrors, quantiles
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratios import RATIOS, LeadTimes, RecentRatios
from distfuse.history.window import Window
from distfuse.stats import negative_binomial
from distfuse.stats.baseline import four_week_mean


def days_from(first, count, holidays=None):
    return Days.of(np.datetime64(first) + np.arange(count), CityCalendar(holidays or Holidays()))


def test_the_filter_with_one_regime_is_gaussian_conditioning():
    factors = {"daily_factors": (1, 1, 1), "hourly_factors": (1, 1, 1), "shutdown_factors": (1, 1)}
    one_regime = replace(VERSION_1, shutdown_variance=0, **factors)
    rng, days = np.random.default_rng(0), days_from("2022-03-10", 4)
    terms = ObservationModel(rng.uniform(1, 9, (3, 24)), [], one_regime)
    laid_out = [terms.day(days, at, np.zeros((1, 24, 0))) for at in range(4)]
    counts = rng.poisson(1e6 * rng.lognormal(0, 0.1, (3, 24))).astype(float)
    city = kalman.CityFilter(terms, NoiseScales(noise=30))
    steps = list(
        city.walk(
            city.start, [kalman.ObservedDay(d, y, np.full(24, 1e6)) for d, y in zip(laid_out, counts, strict=False)]
        )
    )

    # The joint covariance of all 96 hours, from the states' transition and noise.
    dynamics, size = TransitionModel(terms, NoiseScales()), terms.size
    transition = np.column_stack([dynamics.overnight(unit, np.eye(size))[0] for unit in np.eye(size)])
    steady = dynamics.overnight(np.zeros(size), np.zeros((size, size)))[1]
    news = np.pad(dynamics.disturbances_after(0)[:2].sum(axis=0), (0, size - terms.moving.stop))
    sources = block_diag(dynamics.start, *(steady + day.volatility * news for day in laid_out))
    power = np.linalg.matrix_power
    reach = np.block(
        [
            [
                day.loading @ power(transition, at + 1 - k) * (k <= at + 1) if k <= at + 1 else np.zeros((24, size))
                for k in range(5)
            ]
            for at, day in enumerate(laid_out)
        ]
    )
    joint, seen, noise = reach @ sources @ reach.T, np.log(counts / 1e6).ravel(), 900 / counts.ravel()

    def given(hours, wanted):
        gain = np.linalg.solve(joint[:hours, :hours] + np.diag(noise[:hours]), joint[:hours, wanted])
        return seen[:hours] @ gain, joint[np.ix_(wanted, wanted)] - joint[wanted, :hours] @ gain

    for levels, hours, wanted in [
        (steps[2].day_ahead, 48, range(48, 72)),
        (next(city.ahead(steps[2].state, laid_out[3:])), 72, range(72, 96)),
    ]:
        mean, covariance = given(hours, list(wanted))
        np.testing.assert_allclose(levels.mean[0], mean, atol=1e-5)
        np.testing.assert_allclose(levels.covariance[0], covariance, atol=1e-6)
    mean, variance = given(61, [61])
    assert (steps[2].hour_ahead.mean[0, 13], steps[2].hour_ahead.variance[0, 13]) == pytest.approx(
        (mean[0], variance[0, 0]), abs=1e-5
    )


def test_probabilities_are_the_negative_binomials():
    counts, mean, size = (own.ravel() for own in np.meshgrid([0, 1, 7, 4000], [0.01, 5, 3900], [0.5, 30, 1e8]))
    wanted = nbinom.pmf(counts, size, size / (size + mean))
    np.testing.assert_allclose(negative_binomial.pmf(counts, mean, size), wanted, rtol=1e-5, atol=1e-280)


def test_quantiles_are_the_negative_binomials():
    rng, shares = np.random.default_rng(0), [0.001, 0.05, 0.5, 0.95, 0.999]
    # On the lattice that they are rounded to.
    mean, excess = np.exp(rng.integers(-2000, 2700, 3000) / 250), np.exp(rng.integers(-250, 20, 3000) / 20)
    exact = nbinom.ppf(np.array(shares)[:, None], 1 / excess, 1 / (1 + mean * excess))
    np.testing.assert_array_equal(quantiles(mean, excess, shares), exact)


@pytest.mark.parametrize(("mean", "excess"), [(2, 0.8), (40, 0.2), (3000, 0.01)])
def test_the_spread_of_simulated_counts_is_found(mean, excess):
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean * rng.gamma(1 / excess, excess, 5000))
    assert ForecastErrors.of(counts, np.full(5000, float(mean))).least_factor(1e-5, 2, 0.9) == pytest.approx(
        excess, rel=0.2
    )


def test_recent_ratios_are_the_discounted_sums():
    rng, days = np.random.default_rng(0), days_from("2022-03-07", 16)
    counts, profiles = rng.integers(-1, 9, (3, 16, 24)), rng.uniform(1, 5, (3, 3, 24))
    places = pd.DataFrame({"lat": [0, 0.001, 0.002], "lon": 0.0})
    recent = RecentRatios(Window(range(3), days, counts), profiles, Network(places, 500, None))
    origin, target = 14 * 24 + 5, 15 * 24 + 8  # on a Monday, for Tuesday 08:00
    [logs] = recent.log_ratios(LeadTimes(np.array([origin]), np.array([target])))

    trips, usual = counts.clip(0).reshape(3, -1), (profiles[:, days.kinds] * (counts >= 0)).reshape(3, -1)
    due = usual * trips.sum(axis=0) / usual.sum(axis=0).clip(1e-9)
    for name, stations, hours in [
        ("last days", [1], range(origin)),
        ("this hour, last like days", [1], [24 * day + 8 for day in range(14) if day % 7 < 5]),
        ("this hour of the week", [1], [24 + 8, 8 * 24 + 8]),
        ("neighbours, last hours", [0, 2], range(origin)),
    ]:
        ratio, weights = RATIOS[name], 0.5 ** ((origin - 1 - np.array(hours)) / RATIOS[name].half_life)
        observed, expected = (values[stations][:, hours].sum(axis=0) @ weights + ratio.prior for values in (trips, due))
        assert logs[list(RATIOS).index(name), 1, 0] == pytest.approx(np.log(observed / expected), abs=2e-4), name


def test_the_calendar_round_christmas():
    days = days_from("2024-12-20", 15, Holidays("GB-ENG"))  # from a Friday
    assert days.kinds.tolist() == [0, 1, 2, 0, 0, 2, 2, 0, 1, 2, 0, 0, 2, 0, 0]
    assert days.acts_as[[3, 4, 7, 13]].tolist() == [0, 4, 4, 0], "an eve is a Friday, and the day after a Monday"
    assert VERSION_1.off_share(days).tolist() == [0, 0, 0, 0, 0.4, 0, 0, 0.4, 0, 0, 0.4, 0.4, 0, 0.1, 0]
    assert np.flatnonzero(days.from_year_end == 0).tolist() == list(range(4, 13))
    assert not VERSION_1.off_share(days_from("2024-12-20", 15)).any()


def test_the_four_week_mean():
    counts = np.full((1, 35, 24), 2)
    counts[0, :7], counts[0, [7, 14, 21, 28], 8] = 1000, [10, 20, -1, 30]
    overall = (2 * (28 * 24 - 4) + 60 + 0.5) / (28 * 24)
    assert four_week_mean(counts, 8)[0, [0, 7], 8] == pytest.approx((60 + (60 + 48 + overall) / 28) / 4)
