package codec

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

// maxRead is how much of a message is asked for at once. gRPC lets the sender go
// that far beyond the stream's window.
const maxRead = 32 << 10

// transportStream is the part of gRPC's own stream by which the length of a message
// is known before it arrives. gRPC's usual way is to take in all of it first, and
// the only limit that it has is an error, on which a proxy may let the request in.
type transportStream interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	RecvCompress() string
}

// Receiver reads the messages of one stream in two steps, so that their memory can
// be claimed in between.
type Receiver struct {
	stream transportStream // It is nil if only usual can be used.
	usual  func(any) error
	header [5]byte
	left   int // of the message that Next has announced
	// start is when Limit was called, if it was. From then on, the first message has patience to arrive.
	start    time.Time
	patience time.Duration
}

// NewReceiver returns a receiver for the stream of ctx. For one that is compressed,
// or that is not gRPC's own, it calls usual, and gives every length as 0.
func NewReceiver(ctx context.Context, usual func(any) error) Receiver {
	stream, ok := grpc.ServerTransportStreamFromContext(ctx).(transportStream)
	if !ok || stream.RecvCompress() != "" && stream.RecvCompress() != "identity" {
		return Receiver{usual: usual}
	}
	return Receiver{stream: stream}
}

// Next waits for a message to begin, and returns its length. At the stream's end it returns [io.EOF].
func (r *Receiver) Next() (int, error) {
	if r.stream == nil {
		return 0, nil
	}
	if err := r.stream.ReadMessageHeader(r.header[:]); err != nil {
		return 0, err
	}
	r.left = int(binary.BigEndian.Uint32(r.header[1:]))
	return r.left, nil
}

// All reads the message that [Receiver.Next] has announced.
func (r *Receiver) All() ([]byte, error) {
	if r.stream == nil {
		var message Message
		err := r.usual(&message)
		return message.Bytes(), err
	}
	if r.left > 0 && r.left <= smallMessage {
		return r.small()
	}
	data := make([]byte, r.left)
	_, err := io.ReadFull(r, data)
	return data, err
}

// small saves the copy of a message that has come in one piece. That piece is not
// freed, so no pool can hand out its buffer again.
func (r *Receiver) small() ([]byte, error) {
	pieces, err := r.stream.Read(r.left)
	if err != nil {
		return nil, err
	}
	r.left = 0
	if len(pieces) == 1 {
		return slices.Clip(pieces[0].ReadOnlyData()), nil
	}
	defer pieces.Free()
	return pieces.Materialize(), nil
}

// Read reads on in the message that [Receiver.Next] has announced.
func (r *Receiver) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	pieces, err := r.stream.Read(min(len(p), r.left, maxRead))
	if err != nil {
		return 0, err
	}
	defer pieces.Free()
	r.left -= pieces.Len()
	return pieces.CopyTo(p), nil
}

// WithoutBody reads a CheckRequest that [Receiver.Next] has announced, and keeps all
// but its body. It claims what it keeps, and fails if it cannot.
func (r *Receiver) WithoutBody(claim *limit.Claim) ([]byte, error) {
	f := bodyFilter{in: bufio.NewReader(r), claim: claim}
	return f.copy(nil, r.left, checkAttributes, attributesRequest, requestHTTP)
}
