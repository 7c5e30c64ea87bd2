"""Open-Meteo's forecast API, as its documentation describes it, for a `FeedServer` to answer with."""

import json
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from tests.support.feeds import reply


def open_meteo(now, rain_at=()):
    """It is as many degrees as the hour in UTC. `rain_at` has the seconds at which an hour with 2 mm ends."""

    def answer(handler):
        query = dict(parse_qsl(urlsplit(handler.path).query))
        past, ahead = int(query["past_days"]), int(query["forecast_days"])
        if past > 92 or ahead > 16 or query["timeformat"] != "unixtime":
            return reply(400, b'{"error": true, "reason": "Invalid value"}')(handler)
        times = now // 86400 * 86400 + 3600 * np.arange(-24 * past, 24 * ahead)
        values = {"temperature_2m": times // 3600 % 24, "precipitation": 2.0 * np.isin(times, rain_at)}
        hourly = {"time": times.tolist()} | {
            name: [None, *values[name][1:].tolist()] for name in query["hourly"].split(",")
        }
        reply(200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly}).encode())(handler)

    return answer
