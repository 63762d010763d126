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
	// begun counts the heads that began in the bytes which were last followed.
	begun int
}

func newFrames() frames { return frames{skip: prefaceSize} }

// follow returns how many of the bytes it has taken in. It stops at the end of a head that began earlier.
func (f *frames) follow(data []byte) (used int) {
	wasInHead := f.inHead
	f.begun = 0
	for used < len(data) && (f.inHead || !wasInHead) {
		if f.skip > 0 {
			n := min(f.skip, len(data)-used)
			f.skip, used = f.skip-n, used+n
		} else {
			n := copy(f.header[f.have:], data[used:])
			f.have, used = f.have+n, used+n
		}
		if f.have == frameHeaderSize {
			f.startFrame()
		}
		if f.skip == 0 && f.isLast {
			f.inHead, f.isLast = false, false
		}
	}
	return used
}

func (f *frames) startFrame() {
	kind, endsHead := f.header[3], f.header[4]&flagEndHeaders != 0
	f.have, f.skip = 0, int(f.header[0])<<16|int(f.header[1])<<8|int(f.header[2])
	f.isLast = f.inHead && kind == typeContinuation && endsHead
	f.inHead = f.inHead || kind == typeHeaders && !endsHead
	if kind == typeHeaders {
		f.begun++
	}
}
