# Add this file to rule_files, and scrape admin.listen under the job name pagekiln.
groups:
  - name: pagekiln
    rules:
      - alert: PagekilnDown
        expr: up{job="pagekiln"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer scrapes."}
      - alert: PagekilnServingErrors
        expr: sum by (host) (rate(pagekiln_requests_total{status="5xx"}[5m])) / sum by (host) (rate(pagekiln_requests_total[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 2% of the answers for {{ $labels.host }} are 5xx."}
      - alert: PagekilnOriginFailing
        expr: sum by (host) (rate(pagekiln_origin_requests_total{status=~"5xx|error"}[5m])) / sum by (host) (rate(pagekiln_origin_requests_total[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The origin of {{ $labels.host }} is failing. Stale copies may be hiding it."}
      - alert: PagekilnRendersFailing
        expr: sum by (host) (rate(pagekiln_renders_total{outcome!="ok"}[15m])) / sum by (host) (rate(pagekiln_renders_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over 10% of the renders for {{ $labels.host }} fail or are degraded. The dashboard's Pages view lists the degraded ones."}
      - alert: PagekilnSecondOpinionDiffers
        expr: pagekiln_patient_groups > 0
        for: 1h
        labels: {severity: info}
        annotations: {summary: "{{ $labels.instance }} renders some pages patiently, since their quick render was wrong. pagekiln status lists them."}
      - alert: PagekilnChromeSaturated
        expr: min_over_time(pagekiln_chrome_queued_renders[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Renders on {{ $labels.instance }} have been waiting for a tab for 10 minutes. Add cores or render nodes."}
      - alert: PagekilnChromeCrashing
        expr: increase(pagekiln_chrome_crashes_total[30m]) > 3
        labels: {severity: warning}
        annotations: {summary: "Browsers on {{ $labels.instance }} keep dying. Check its memory."}
      - alert: PagekilnIndexDown
        expr: pagekiln_index_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot reach Redis or write its index, so purges fail."}
      - alert: PagekilnPurgesInDoubt
        expr: pagekiln_purges_known == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} may not know of every purge. pagekiln status says why."}
      - alert: PagekilnCertificateFailing
        expr: pagekiln_certificate_ok == 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The certificate {{ $labels.name }} on {{ $labels.instance }} cannot be obtained, renewed or read, or expires soon. pagekiln status says which."}
      - alert: PagekilnCertificateExpiring
        expr: pagekiln_certificate_expiry_timestamp_seconds - time() < 3 * 86400 and pagekiln_certificate_ok == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The certificate {{ $labels.name }} on {{ $labels.instance }} has less than three days left, and has not been replaced."}
      - alert: PagekilnDiskErrors
        expr: increase(pagekiln_store_disk_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot write pages to disk."}
      - alert: PagekilnS3Errors
        expr: increase(pagekiln_s3_errors_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot keep its fallback copies in S3."}
      - alert: PagekilnQueueStalled
        expr: sum(pagekiln_recache_queue_jobs{state=~"high|normal"}) > 0 and sum(increase(pagekiln_recache_jobs_total[10m])) == 0
        for: 20m
        labels: {severity: warning}
        annotations: {summary: "Recache jobs wait and none runs. The scheduler is paused, or no node has the daemon role."}
      - alert: PagekilnPanics
        expr: increase(pagekiln_panics_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A request on {{ $labels.instance }} ended in a panic. Its log has the stack."}
      - alert: PagekilnAccessLogDropping
        expr: increase(pagekiln_access_log_dropped_total[10m]) > 0
        labels: {severity: info}
        annotations: {summary: "The access log of {{ $labels.instance }} is losing lines."}
      - alert: PagekilnHistoryDropping
        expr: increase(pagekiln_history_dropped_total[10m]) > 0
        labels: {severity: info}
        annotations: {summary: "{{ $labels.instance }} counts crawlers' visits that it cannot keep. Its log says why."}
      - alert: PagekilnPagesHaveErrors
        expr: max by (host, kind) (pagekiln_problems_open{severity="error"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.host }} has {{ $value }} open problems of the kind {{ $labels.kind }}. The dashboard's Problems view says what to do, and how to mute them."}
      - alert: PagekilnProblemsDropping
        expr: increase(pagekiln_problems_dropped_total[10m]) > 0
        labels: {severity: info}
        annotations: {summary: "{{ $labels.instance }} renders pages whose problems it cannot keep. Its log says why."}
