// Package codec reads a CheckRequest and writes a CheckResponse in protobuf's
// wire format.
//
// It exists mostly for speed: the generated types take four to five times as
// long, which is more than all the rest of a cache hit. They also fail a whole
// message over one string that is not UTF-8. The tests compare the two.
package codec

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/types/known/emptypb"
)

// Message is a protobuf message in its encoded form. It keeps
// its bytes as unknown fields, so gRPC's usual codec can carry it too.
type Message struct{ emptypb.Empty }

// Bytes returns the encoding, which must not be changed.
func (m *Message) Bytes() []byte { return m.ProtoReflect().GetUnknown() }

// SetBytes takes over an encoding.
func (m *Message) SetBytes(data []byte) { m.ProtoReflect().SetUnknown(data) }

// Codec is gRPC's protobuf codec, except that it never fails on a [Message].
type Codec struct{ encoding.CodecV2 }

// NewCodec returns a Codec.
func NewCodec() Codec { return Codec{encoding.GetCodecV2(proto.Name)} }

// Marshal encodes v.
func (c Codec) Marshal(v any) (mem.BufferSlice, error) {
	if m, ok := v.(*Message); ok {
		return mem.BufferSlice{mem.SliceBuffer(m.Bytes())}, nil
	}
	return c.CodecV2.Marshal(v)
}

// Unmarshal decodes data into v.
func (c Codec) Unmarshal(data mem.BufferSlice, v any) error {
	if m, ok := v.(*Message); ok {
		m.SetBytes(data.Materialize())
		return nil
	}
	return c.CodecV2.Unmarshal(data, v)
}
