"""A GBFS feed on the loopback address, whose answers a test can replace."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd

from distfuse import collect
from distfuse.ingest.collecting import loop

FIRST_SECOND = 1_700_000_000  # 2023-11-14 22:13:20 UTC


class FeedServer:
    """`answers` has, by path, a document, bytes, or a function that writes to the request's handler."""

    def __init__(self, version=2):
        self.version, self.answers, self.requests, server = version, {}, [], self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                server.requests.append((self.path, dict(self.headers)))
                answer = server.answers.get(self.path.split("?")[0], reply(404))
                content = json.dumps(answer).encode() if isinstance(answer, dict) else answer
                (answer if callable(answer) else reply(200, content))(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.base = f"http://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.base}/gbfs.json"
        self.list_feeds("system_information", "station_information", "station_status")
        self.answers["/system_information"] = self.document({"system_id": "town", "timezone": "Europe/Oslo"})
        self.list_stations(3)
        self.report([3, 0, 10])

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def document(self, data, second=FIRST_SECOND, ttl=0):
        stamp = pd.Timestamp(second, unit="s", tz="Europe/Oslo").isoformat() if self.version == 3 else second
        return {"last_updated": stamp, "ttl": ttl, "data": data}

    def list_feeds(self, *names, **elsewhere):
        links = {name: f"{self.base}/{name}" for name in names} | elsewhere
        feeds = {"feeds": [{"name": name, "url": url} for name, url in links.items()]}
        self.answers["/gbfs.json"] = self.document(feeds if self.version == 3 else {"nb": feeds})

    def list_stations(self, number):
        def name(at):
            return [{"text": f"Square {at}", "language": "nb"}] if self.version == 3 else f"Square {at}"

        stations = [
            {"station_id": f"u{at}", "name": name(at), "short_name": f"{at}.10", "lat": 59.9 + at / 200, "lon": 10.7}
            for at in range(number)
        ]
        self.answers["/station_information"] = self.document({"stations": stations})

    def report(self, bikes, second=FIRST_SECOND, ttl=0):
        """The second station is not renting, and the third has no docks."""
        flag, field = int if self.version == 1 else bool, "vehicles" if self.version == 3 else "bikes"
        stations = [
            {
                "station_id": f"u{at}",
                f"num_{field}_available": own,
                "is_installed": flag(1),
                "is_renting": flag(at != 1),
            }
            | ({} if at == 2 else {"num_docks_available": 10 - own, "last_reported": -62135596800})
            for at, own in enumerate(bikes)
        ]
        self.answers["/station_status"] = self.document({"stations": stations}, second, ttl)

    def asked(self, path):
        return [headers for own, headers in self.requests if own == path]


def run(monkeypatch, feed, out, *changes, **options):
    """Make one change to the feed in each of the collector's pauses, and then stop it. Returns the pauses too."""
    pauses, remaining = [], iter(changes)

    class Clock:
        monotonic, time = time.monotonic, time.time

        def sleep(seconds):
            pauses.append(seconds)
            if (change := next(remaining, None)) is None:
                raise KeyboardInterrupt
            change() if callable(change) else feed.answers.update(change)

    monkeypatch.setattr(loop, "time", Clock)
    return collect(feed.url, out, **options), pauses


def reply(code, content=b"", **headers):
    def write(handler):
        handler.send_response(code)
        for name, value in ({"Content_Length": len(content)} | headers).items():
            handler.send_header(name.replace("_", "-"), str(value))
        handler.end_headers()
        handler.wfile.write(content)

    return write
