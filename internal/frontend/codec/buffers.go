package codec

import "google.golang.org/grpc/mem"

// smallMessage is the size up to which a message stays in the buffer that it arrived in.
const smallMessage = 4 << 10

// Buffers is the pool for a server whose messages a [Receiver] reads. It does not pool
// the buffers of small messages, since those are never given back.
type Buffers struct{}

// Get returns a buffer of that length.
func (Buffers) Get(length int) *[]byte {
	if length <= smallMessage {
		return new(make([]byte, length))
	}
	return mem.DefaultBufferPool().Get(length)
}

// Put takes back a buffer that is no longer in use.
func (Buffers) Put(buffer *[]byte) {
	if cap(*buffer) > smallMessage {
		mem.DefaultBufferPool().Put(buffer)
	}
}
