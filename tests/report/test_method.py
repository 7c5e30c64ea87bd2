"""The report has plain words for every name under which a forecaster stores its settings."""

from dataclasses import fields

from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.stations.ratios import RATIOS
from distfuse.report.forecast.method import NOISE_SCALE_WORDS, RATIO_WORDS


def test_every_noise_scale_has_words():
    assert {*NOISE_SCALE_WORDS, "noise"} == {field.name for field in fields(NoiseScales)}


def test_every_recent_ratio_has_words():
    assert set(RATIO_WORDS) == set(RATIOS)
