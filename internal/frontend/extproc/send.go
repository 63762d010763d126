package extproc

import (
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxPiece is the size of the largest piece of a body that Envoy recommends.
const maxPiece = 64 << 10

func (s *stream) Pass(verdict *pep.Verdict, filtered bool) error {
	responseMode := codec.NoBody
	if filtered {
		responseMode = codec.FullDuplex
	}
	return s.send(codec.AppendPass(s.reply[:0], &s.Call.Request, verdict, s.mode, responseMode))
}

// SendRequest needs all of a body that is in the mode FullDuplex, since Envoy cannot leave that mode.
func (s *stream) SendRequest(piece exchange.Piece) (more bool, _ error) {
	if s.mode != codec.FullDuplex || s.absent {
		return false, nil
	}
	return !piece.Last, s.sendBody(codec.RequestBody, piece.Bytes, piece.Last, piece.Trailers)
}

func (s *stream) SendResponse(part *codec.Processing, out *engine.Output) error {
	if out.Head {
		if err := s.send(codec.AppendResponseHeaders(nil, out.Set, out.Remove)); err != nil {
			return err
		}
	}
	if part.Kind == codec.ResponseHeaders {
		return nil
	}
	return s.sendBody(codec.ResponseBody, out.Body, part.Last, part.Kind == codec.ResponseTrailers)
}

func (s *stream) Refuse(verdict *pep.Verdict) error { return s.send(codec.AppendRefusal(nil, verdict)) }

// sendBody passes on a part of a body of this kind, and its end or its trailers if that part is the last.
func (s *stream) sendBody(kind codec.Kind, piece []byte, last, trailers bool) error {
	for more := len(piece) > 0 || last && !trailers; more; {
		size := min(len(piece), maxPiece)
		more = size < len(piece)
		if err := s.send(codec.Piece(kind, piece[:size], !more && last && !trailers)); err != nil {
			return err
		}
		piece = piece[size:]
	}
	if trailers {
		return s.send(codec.AppendTrailers(nil, kind))
	}
	return nil
}

// send takes over the message, which gRPC may read after send has returned.
func (s *stream) send(message []byte) error {
	s.out.SetBytes(message)
	if s.transport.SendMsg(&s.out) != nil {
		return exchange.ErrGone
	}
	return nil
}
