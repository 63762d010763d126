package decisionlog

// Redaction names the members of a question that are kept out of the log.
type Redaction struct{}
