package extproc

import (
	"strings"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/pep"
)

// The names in a stream's initial metadata. ext_proc has no context extensions, and
// does not tell the server of its message_timeout, so the configuration states both.
const (
	timeoutKey      = "x-authzen-timeout"
	extensionPrefix = "x-authzen-extension-"
)

var (
	errMalformed = &pep.Refusal{Code: pep.BadRequest, Detail: "The check is not a well-formed ProcessingRequest."}
	errIgnored   = proxy.Misconfigured("observability_mode makes it ignore every verdict; to try rules out, set PEP_MODE=shadow")
)

// readHead fills in the call from the stream's first message and its metadata.
func (s *stream) readHead() error {
	request := &s.Call.Request
	request.Headers = s.headers[:0]
	message, ok := codec.ReadProcessing(s.in.Bytes(), request)
	switch {
	case !ok:
		return errMalformed
	case message.Kind != codec.RequestHeaders:
		return exchange.ErrUnexpected
	case message.Ignored:
		return errIgnored
	}
	s.readMetadata()
	request.TraceParent, request.TraceState = frontend.TraceContext(s.transport.Context(), request.Headers)

	s.DescribeBody(message.Last)
	// In any other mode the filter's configuration has taken the choice away.
	s.Call.FiltersResponse = s.Call.FiltersResponse && message.Mode == codec.NoBody
	if message.Mode != codec.NoBody && message.Mode != codec.FullDuplex {
		s.Call.FetchesBody, s.Call.StreamsBody = false, false
	}
	s.absent = message.Last
	if !s.absent {
		s.mode = message.Mode
	}
	return nil
}

func (s *stream) readMetadata() {
	all, _ := metadata.FromIncomingContext(s.transport.Context())
	for key, values := range all {
		if name, found := strings.CutPrefix(key, extensionPrefix); found {
			if s.Call.Request.Extensions == nil {
				s.Call.Request.Extensions = map[string]string{}
			}
			s.Call.Request.Extensions[name] = values[len(values)-1]
		}
	}
}

// proxyTimeout is how long the proxy waits for each reply.
func (s *stream) proxyTimeout() time.Duration {
	if values := metadata.ValueFromIncomingContext(s.transport.Context(), timeoutKey); len(values) > 0 {
		if timeout, err := time.ParseDuration(values[0]); err == nil && timeout > 0 {
			return timeout
		}
	}
	return s.timeout
}
