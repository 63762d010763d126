# Prometheus alerts for authzen-pep. docs/guides/operations.md says more about each fault.
# They expect the scrape job's name to contain "authzen-pep".
groups:
  - name: authzen-pep
    rules:
      - alert: AuthzenPepDown
        expr: up{job=~".*authzen-pep.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. If no replica runs, the proxy refuses every request."

      # Service discovery drops a replica that is gone, and its `up` with it.
      - alert: AuthzenPepAbsent
        expr: absent(up{job=~".*authzen-pep.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus knows of no replica. If none runs, the proxy refuses every request.

      - alert: AuthzenPepCannotDecide
        expr: |
          sum by (job, code) (rate(authzen_pep_checks_total{code=~"pdp_unavailable|identity_unavailable|lookup_unavailable|overloaded", enforced="true"}[5m]))
            / on (job) group_left sum by (job) (rate(authzen_pep_checks_total[5m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Over 1% of requests are refused as {{ $labels.code }}. See /status and the decision log's error."

      - alert: AuthzenPepPassingUnchecked
        expr: sum by (job, app, rule) (rate(authzen_pep_checks_total{code="pdp_unavailable", enforced="false"}[5m])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Rule {{ $labels.rule }} lets requests in without an answer from the PDP."

      - alert: AuthzenPepServingStale
        expr: sum by (job) (rate(authzen_pep_cache_results_total{cache="stale"}[5m])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Expired decisions stand in for the PDP. Refusals start when they run out.

      - alert: AuthzenPepPDPReplicaDown
        expr: min by (job, replica) (authzen_pep_pdp_replica_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The PDP at {{ $labels.replica }} is failing. /status has its last error."

      - alert: AuthzenPepPDPSlow
        expr: histogram_quantile(0.99, sum by (job, replica, le) (rate(authzen_pep_pdp_call_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of calls to {{ $labels.replica }} take more than 250 ms."

      - alert: AuthzenPepMisconfigured
        expr: sum by (job, app, rule) (rate(authzen_pep_checks_total{code="misconfigured"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Rule {{ $labels.rule }} cannot be applied. The decision log's error says why."

      - alert: AuthzenPepRulesBroken
        expr: authzen_pep_rules_files_broken > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs on old rules and would not survive a restart. /status has the error."

      - alert: AuthzenPepPurgesNotArriving
        expr: authzen_pep_valkey_subscribed == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not subscribed to Valkey, so revoked permits last until they expire."

      - alert: AuthzenPepBlocksIncomplete
        expr: authzen_pep_blocks_complete == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot read or store blocks, so its list may be incomplete and a blocked user may get in."

      - alert: AuthzenPepLosingLogLines
        expr: increase(authzen_pep_decision_log_lost_lines_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses decision log lines. Check the disk or the log's reader."
