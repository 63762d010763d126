# For `promtool test rules`: a healthy job raises nothing, a vanished one an alert, and a broken one the rest.
rule_files: [../../../../deploy/monitoring/alerts.yaml]
tests:
  - name: healthy
    interval: 1m
    input_series:
      - {series: 'up{job="authzen-pep"}', values: 1+0x20}
      - {series: 'up{job="other"}', values: 0+0x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="denied", enforced="true"}', values: 0+1000x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="denied", enforced="false"}', values: 0+1000x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="pdp_unavailable", enforced="true"}', values: 0+1x20}
      - {series: 'authzen_pep_cache_results_total{job="authzen-pep", cache="hit"}', values: 0+1000x20}
      - {series: 'authzen_pep_cache_results_total{job="authzen-pep", cache="stale"}', values: 7+0x20}
      - {series: 'authzen_pep_pdp_replica_up{job="authzen-pep", replica="a"}', values: 1+0x20}
      - {series: 'authzen_pep_pdp_call_duration_seconds_bucket{job="authzen-pep", replica="a", le="0.25"}', values: 0+100x20}
      - {series: 'authzen_pep_pdp_call_duration_seconds_bucket{job="authzen-pep", replica="a", le="+Inf"}', values: 0+100x20}
      - {series: 'authzen_pep_rules_files_broken{job="authzen-pep"}', values: 0+0x20}
      - {series: 'authzen_pep_valkey_subscribed{job="authzen-pep"}', values: 1+0x20}
      - {series: 'authzen_pep_blocks_complete{job="authzen-pep"}', values: 1+0x20}
      - {series: 'authzen_pep_decision_log_lost_lines_total{job="authzen-pep"}', values: 7+0x20}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}

  - name: vanished
    interval: 1m
    input_series:
      - {series: 'up{job="authzen-pep"}', values: 1+0x10 stale}
      - {series: 'up{job="other"}', values: 1+0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{alertname="AuthzenPepAbsent"}', value: 1}]

  - name: broken
    interval: 1m
    input_series:
      - {series: 'up{job="authzen-pep"}', values: 0+0x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="permitted", enforced="true"}', values: 0+1000x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="pdp_unavailable", enforced="true"}', values: 0+20x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="pdp_unavailable", enforced="false"}', values: 0+1x20}
      - {series: 'authzen_pep_checks_total{job="authzen-pep", code="misconfigured", enforced="true"}', values: 0+1x20}
      - {series: 'authzen_pep_cache_results_total{job="authzen-pep", cache="stale"}', values: 0+1x20}
      - {series: 'authzen_pep_pdp_replica_up{job="authzen-pep", replica="a"}', values: 0+0x20}
      - {series: 'authzen_pep_pdp_call_duration_seconds_bucket{job="authzen-pep", replica="a", le="0.25"}', values: 0+90x20}
      - {series: 'authzen_pep_pdp_call_duration_seconds_bucket{job="authzen-pep", replica="a", le="0.5"}', values: 0+100x20}
      - {series: 'authzen_pep_pdp_call_duration_seconds_bucket{job="authzen-pep", replica="a", le="+Inf"}', values: 0+100x20}
      - {series: 'authzen_pep_rules_files_broken{job="authzen-pep"}', values: 1+0x20}
      - {series: 'authzen_pep_valkey_subscribed{job="authzen-pep"}', values: 0+0x20}
      - {series: 'authzen_pep_blocks_complete{job="authzen-pep"}', values: 0+0x20}
      - {series: 'authzen_pep_decision_log_lost_lines_total{job="authzen-pep"}', values: 0+1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AuthzenPepDown"}', value: 1}
          - {labels: '{alertname="AuthzenPepCannotDecide"}', value: 1}
          - {labels: '{alertname="AuthzenPepPassingUnchecked"}', value: 1}
          - {labels: '{alertname="AuthzenPepServingStale"}', value: 1}
          - {labels: '{alertname="AuthzenPepPDPReplicaDown"}', value: 1}
          - {labels: '{alertname="AuthzenPepPDPSlow"}', value: 1}
          - {labels: '{alertname="AuthzenPepMisconfigured"}', value: 1}
          - {labels: '{alertname="AuthzenPepRulesBroken"}', value: 1}
          - {labels: '{alertname="AuthzenPepPurgesNotArriving"}', value: 1}
          - {labels: '{alertname="AuthzenPepBlocksIncomplete"}', value: 1}
          - {labels: '{alertname="AuthzenPepLosingLogLines"}', value: 1}
