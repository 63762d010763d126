package request

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	crlf = "\r\n"
	// maxPartHead is the room for a part's headers, beside the limit on its value.
	maxPartHead = 16 << 10
	// maxSummary is how far all of an upload's fields together may exceed the limit on one.
	maxSummary = 4 << 20
	// smallSummary is the size up to which a summary is confirmed whenever it changes.
	smallSummary = 4 << 10
)

// Upload follows a multipart body that is too large to hold. It lets the contents
// of files flow, and keeps all the rest as a summary: the same body with its files
// emptied, which is read like any other. No byte of a field, of a part's headers or
// of the body's end is released before a summary that has it is confirmed.
type Upload struct {
	request   pep.Request
	settings  *Settings
	limit     int
	delimiter []byte

	// held has not been released. Its first taken bytes are in the summary or in a
	// file, and the searched bytes after those do not have what is being waited for.
	held            []byte
	taken, searched int
	at              position

	summary     []byte
	unconfirmed bool
}

// position says what the bytes of an upload that come next belong to.
type position uint8

const (
	inPreamble position = iota
	inHead              // A delimiter and a part's headers, or the body's end.
	inField             // The same, followed by a value.
	inFile
)

// NewUpload returns nil unless the request's body is multipart/form-data without
// a content encoding. The limit is that on one field.
func NewUpload(r *pep.Request, s *Settings, limit int64) *Upload {
	if s.Framework.BadFormDropsAll { // An upload that is too large for the app, or is broken off, would run without its query.
		return nil
	}
	v := View{request: r, settings: s}
	media, err := v.mediaType()
	if err != nil || media.format != multipartFormat || media.params["boundary"] == "" || v.isEncoded() {
		return nil
	}
	return &Upload{request: *r, settings: s, limit: int(limit), delimiter: []byte("--" + media.params["boundary"])}
}

// Summary returns the summary so far as a complete body. At first it has no part.
func (u *Upload) Summary() []byte {
	if u.at == inFile {
		return slices.Concat(u.summary, []byte(crlf), u.delimiter, []byte("--"+crlf))
	}
	return slices.Concat(u.summary, u.delimiter, []byte("--"+crlf))
}

// SummarySize counts the bytes of the summary so far.
func (u *Upload) SummarySize() int { return len(u.summary) }

// Held returns the bytes that have not been released.
func (u *Upload) Held() []byte { return u.held }

// Add takes the body's next piece, and returns the bytes that the app may have now.
// After an error, only [Upload.Held] may be called.
//
// A large summary is confirmed only once as many bytes are waiting for it, so the
// time spent on summaries grows no faster than the body.
func (u *Upload) Add(piece []byte, last bool, confirm func(summary []byte) error) (released []byte, err error) {
	u.held = append(u.held, piece...)
	for progress := true; progress; {
		if progress, err = u.advance(); err != nil {
			return nil, err
		}
	}
	switch {
	case last:
		err = confirm(slices.Concat(u.summary, u.held[u.taken:]))
		u.taken = len(u.held)
	case u.unconfirmed && len(u.summary) > max(u.taken, smallSummary):
		return nil, nil
	case u.unconfirmed:
		err = confirm(u.Summary())
	}
	if err != nil {
		return nil, err
	}
	released, u.held = u.held[:u.taken], u.held[u.taken:]
	u.taken, u.unconfirmed = 0, false
	return released, nil
}

// advance takes one more stretch of what is held, if all of that has come.
func (u *Upload) advance() (progress bool, err error) {
	rest := u.held[u.taken:]
	from := max(u.searched-len(u.delimiter)-len(crlf), 0)
	if u.at == inHead || u.at == inField {
		from = max(from, len(u.delimiter))
	}
	end := indexFrom(rest, u.delimiter, from)
	if u.at == inHead && !bytes.HasPrefix(rest[len(u.delimiter):], []byte("--")) {
		if blank := indexFrom(rest, []byte(crlf+crlf), from); blank >= 0 && (end < 0 || blank < end) {
			return true, u.takeHead(rest[:blank+len(crlf+crlf)])
		}
	}
	switch {
	case u.at == inFile && end >= 0:
		// The line break before the delimiter goes into the summary, where it is checked.
		u.taken += max(end-len(crlf), 0)
		return true, u.take(rest[max(end-len(crlf), 0):end], inHead)
	case u.at == inFile:
		u.searched = min(len(rest), len(u.delimiter)+len(crlf)) // These may be the start of a delimiter's line.
		u.taken += len(rest) - u.searched
		return false, nil
	case end > u.limit+maxPartHead, end < 0 && len(rest) > u.limit+maxPartHead:
		return false, tooLargeUpload("A field of the upload is larger than %d bytes, the most that can be checked.", u.limit)
	case end >= 0:
		return true, u.take(rest[:end], inHead)
	}
	u.searched = len(rest)
	return false, nil
}

// takeHead finds out from the parser of whole bodies whether a part is a file.
func (u *Upload) takeHead(head []byte) error {
	r := u.request
	r.Body, r.BodyState = slices.Concat(head, []byte("x"+crlf), u.delimiter, []byte("--"+crlf)), pep.BodyWithoutFiles
	part, err := (&View{request: &r, settings: u.settings}).form()
	if err != nil {
		return err
	}
	if len(part.Fields) > 0 && part.Fields[0].Flaw == field.File {
		return u.take(head, inFile)
	}
	u.at, u.searched = inField, len(head)
	return nil
}

// take adds the next bytes of what is held to the summary.
func (u *Upload) take(data []byte, next position) error {
	if len(u.summary)+len(data) > u.limit+maxSummary {
		return tooLargeUpload("Without its files, the upload is larger than %d bytes, the most that can be checked.", u.limit+maxSummary)
	}
	u.summary = append(u.summary, data...)
	u.taken, u.searched, u.at, u.unconfirmed = u.taken+len(data), 0, next, true
	return nil
}

func tooLargeUpload(format string, limit int) error {
	return &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf(format, limit), Cause: ErrBodyTooLarge}
}

// indexFrom is [bytes.Index] for a match that starts at from or later.
func indexFrom(data, wanted []byte, from int) int {
	i := bytes.Index(data[from:], wanted)
	if i < 0 {
		return -1
	}
	return from + i
}
