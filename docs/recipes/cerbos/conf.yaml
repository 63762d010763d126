# Left alone, Cerbos listens on every interface and sends telemetry.
server:
  httpListenAddr: 127.0.0.1:3592
  grpcListenAddr: 127.0.0.1:3593
  apiExplorerEnabled: false
telemetry:
  disabled: true
engine:
  # Otherwise a deny rule that reads a missing attribute is skipped.
  strictEvaluation: true
storage:
  driver: disk
  disk:
    directory: policies
