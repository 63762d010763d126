package heads

// These are from RFC 9113, sections 3.4, 4.1, 6.2 and 6.10.
const (
	prefaceSize      = 24
	frameHeaderSize  = 9
	typeHeaders      = 0x1
	typeContinuation = 0x9
	flagEndHeaders   = 0x4
)

// frames follows the bytes that an HTTP/2 client sends, as far as is needed to tell when a
// head of several frames is unfinished. It checks nothing, since gRPC hangs up on a wrong frame.
type frames struct {
	header [frameHeaderSize]byte
	have   int // of header
	skip   int // the bytes before the next frame
	// inHead says that a head is unfinished, and isLast that the present frame will finish it.
	inHead, isLast bool
}

func newFrames() frames { return frames{skip: prefaceSize} }

// follow reports whether a head begins in these bytes and stays unfinished, and whether any head ends.
func (f *frames) follow(data []byte) (began, ended bool) {
	for len(data) > 0 {
		if f.skip > 0 {
			n := min(f.skip, len(data))
			f.skip, data = f.skip-n, data[n:]
		} else {
			n := copy(f.header[f.have:], data)
			f.have, data = f.have+n, data[n:]
		}
		if f.have == frameHeaderSize && f.startFrame() {
			began = true
		}
		if f.skip == 0 && f.isLast {
			f.inHead, f.isLast, began, ended = false, false, false, true
		}
	}
	return began, ended
}

// startFrame reads a complete header, and reports whether it begins a head of several frames.
func (f *frames) startFrame() (begins bool) {
	kind, endsHead := f.header[3], f.header[4]&flagEndHeaders != 0
	f.have, f.skip = 0, int(f.header[0])<<16|int(f.header[1])<<8|int(f.header[2])
	begins = !f.inHead && kind == typeHeaders && !endsHead
	f.isLast = f.inHead && kind == typeContinuation && endsHead
	f.inHead = f.inHead || begins
	return begins
}
