# Sample Prometheus rules for `distfuse serve`. See docs/service.md.
groups:
  - name: distfuse
    rules:
      - alert: DistfuseIsDown
        expr: up{job="distfuse"} == 0
        for: 5m
        annotations: {summary: The service does not answer.}
      - alert: DistfuseStatusIsOld
        expr: distfuse_status_age_seconds > 900
        annotations: {summary: The feed has given no new status for 15 minutes.}
      - alert: DistfuseUpdatesFail
        expr: increase(distfuse_updates_total{outcome="failed"}[20m]) >= 3
        annotations: {summary: The updates keep failing. /api/alerts has the cause.}
      - alert: DistfuseNeedsAPerson
        expr: distfuse_alerts{code!~"old_status|failed_update"} > 0
        for: 30m
        annotations: {summary: "The alert {{ $labels.code }} is raised. /api/alerts has its message."}
