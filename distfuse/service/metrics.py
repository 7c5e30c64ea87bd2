"""The service's figures for Prometheus."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from distfuse.errors import AlertCode
from distfuse.service.workers import Service


def registry_of(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Figures(service))
    ProcessCollector(registry=registry)
    return registry


class _Figures(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        view = service.answers.view
        gauges = {
            "healthy": ("1 if /healthz gives 200.", not service.problems(view)),
            "status_age_seconds": ("The age of the last snapshot.", service.age_of(view.status_second)),
            "risk_age_seconds": ("The age of the status behind the risk.", service.age_of(view.second_of("forecast"))),
            "update_seconds": ("How long the last update took.", service.update_seconds),
            "stations": ("The stations in the last snapshot.", len(view.status)),
            "stations_empty": ("Those that are renting, and have no bicycle.", view.out_now[0].sum()),
            "stations_full": ("Those that are renting, and have no free dock.", view.out_now[1].sum()),
        }
        for name, (meaning, value) in gauges.items():
            if value is not None:
                yield GaugeMetricFamily(f"distfuse_{name}", meaning, float(value))

        yield CounterMetricFamily("distfuse_snapshots", "The new snapshots.", service.collector.snapshots)
        yield CounterMetricFamily("distfuse_missed_snapshots", "The tries that gave none.", service.collector.missed)
        updates = CounterMetricFamily("distfuse_updates", "The updates that have ended.", labels=["outcome"])
        for outcome, number in service.updates.items():
            updates.add_metric([outcome], number)
        yield updates

        raised = Counter(entry["code"] for entry in service.alerts(view))
        alerts = GaugeMetricFamily("distfuse_alerts", "The entries of /api/alerts.", labels=["code"])
        for code in AlertCode:
            alerts.add_metric([code], raised[code])
        yield alerts
