// Package codec reads and writes the messages of Envoy's ext_authz and ext_proc
// in protobuf's wire format.
//
// It exists mostly for speed: the generated types take four to five times as
// long, which is more than all the rest of a cache hit. They also fail a whole
// message over one string that is not UTF-8. The tests compare the two.
package codec

import (
	"encoding/binary"
	"unsafe"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"
)

// maxShared is the size of the largest check whose strings share its buffer. A
// short string that someone keeps must not hold a large body in memory.
const maxShared = 64 << 10

// decoder is the state that the messages of one check share.
type decoder struct {
	share     bool
	malformed bool
}

// field is a field of a message: data if it is length-delimited, else number.
type field struct {
	id     protowire.Number
	data   []byte
	number uint64
}

// next takes the first field off message. It returns false at the end, and for
// a malformed message, which it records.
func (d *decoder) next(message *[]byte, f *field) bool {
	b := *message
	if len(b) == 0 {
		return false
	}
	if id, data, rest := short(b); id != 0 {
		*f, *message = field{id: id, data: data}, rest
		return true
	}
	id, kind, n := protowire.ConsumeTag(b)
	if n >= 0 {
		b = b[n:]
		*f = field{id: id}
		switch kind {
		case protowire.BytesType:
			f.data, n = protowire.ConsumeBytes(b)
		case protowire.VarintType:
			f.number, n = protowire.ConsumeVarint(b)
		default:
			n = protowire.ConsumeFieldValue(id, kind, b)
		}
	}
	if n < 0 {
		d.malformed = true
		return false
	}
	*message = b[n:]
	return true
}

// short takes the first field off message if it is like most: length-delimited, with
// a tag and a length of one byte each. For any other field the id is 0.
func short(message []byte) (id protowire.Number, data, rest []byte) {
	if len(message) < 2 || message[0]&0x87 != byte(protowire.BytesType) || int(message[1]) > min(len(message)-2, 0x7f) {
		return 0, nil, nil
	}
	return protowire.Number(message[0] >> 3), message[2 : 2+message[1]], message[2+message[1]:]
}

// member returns the last length-delimited field of message with this id.
func (d *decoder) member(message []byte, id protowire.Number) (data []byte) {
	for f := (field{}); d.next(&message, &f); {
		if f.id == id {
			data = f.data
		}
	}
	return data
}

// number returns the last varint field of message with this id.
func (d *decoder) number(message []byte, id protowire.Number) (number uint64) {
	for f := (field{}); d.next(&message, &f); {
		if f.id == id {
			number = f.number
		}
	}
	return number
}

// entry reads an entry of a map, or a HeaderValue, whose value may be raw.
func (d *decoder) entry(message []byte) (key string, value []byte) {
	// Nearly every header is a short name and a short raw value.
	if id, name, rest := short(message); id == entryKey {
		if id, value, rest := short(rest); id == entryRawValue && len(rest) == 0 && len(value) > 0 {
			return d.text(name), value
		}
	}
	for f := (field{}); d.next(&message, &f); {
		if f.id == entryKey {
			key = d.text(f.data)
		} else if (f.id == entryValue || f.id == entryRawValue) && len(f.data) > 0 {
			value = f.data
		}
	}
	return key, value
}

func (d *decoder) text(data []byte) string {
	if !d.share || len(data) == 0 {
		return string(data)
	}
	return unsafe.String(&data[0], len(data)) //nolint:gosec // the buffer is this check's own, and is never written to
}

// open starts a length-delimited field, which [end] must finish.
func open(b []byte, id protowire.Number) (_ []byte, start int) {
	b = append(binary.AppendUvarint(b, protowire.EncodeTag(id, protowire.BytesType)), 0)
	return b, len(b)
}

// end writes the length of the field whose content begins at start.
func end(b []byte, start int) []byte {
	length := len(b) - start
	if length <= 0x7f {
		b[start-1] = byte(length) //nolint:gosec // It has seven bits.
		return b
	}
	size := uint64(length)
	more := protowire.SizeVarint(size) - 1
	b = append(b, make([]byte, more)...)
	copy(b[start+more:], b[start:start+length])
	protowire.AppendVarint(b[:start-1], size)
	return b
}

func appendText(b []byte, id protowire.Number, text string) []byte {
	if id < 16 && len(text) <= 0x7f { // The tag and the length then take a byte each.
		return append(append(b, byte(id<<3)|byte(protowire.BytesType), byte(len(text))), text...) //nolint:gosec // Both have seven bits.
	}
	return protowire.AppendString(protowire.AppendTag(b, id, protowire.BytesType), text)
}

func appendNumber(b []byte, id protowire.Number, number int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, id, protowire.VarintType), uint64(number)) //nolint:gosec // a status or an enum
}

// Message is a protobuf message in its encoded form. It keeps
// its bytes as unknown fields, so gRPC's usual codec can carry it too.
type Message struct{ emptypb.Empty }

// Bytes returns the encoding, which must not be changed.
func (m *Message) Bytes() []byte { return m.ProtoReflect().GetUnknown() }

// SetBytes takes over an encoding.
func (m *Message) SetBytes(data []byte) { m.ProtoReflect().SetUnknown(data) }

// Encoded is like a [Message], and needs no reflection. Only a [Codec] can send it, given a pointer.
type Encoded []byte

// Codec is gRPC's protobuf codec, except that it never fails on a [Message].
type Codec struct{ encoding.CodecV2 }

// NewCodec returns a Codec.
func NewCodec() Codec { return Codec{encoding.GetCodecV2(proto.Name)} }

// Marshal encodes v.
func (c Codec) Marshal(v any) (mem.BufferSlice, error) {
	switch m := v.(type) {
	case *Encoded:
		return mem.BufferSlice{(*mem.SliceBuffer)(m)}, nil
	case *Message:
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
