// Package charset turns the text of a body into UTF-8.
package charset

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
)

// Charset is one that agrees with ASCII, so that an app that ignores it still
// finds the same punctuation. The zero Charset is UTF-8.
type Charset struct {
	encoding encoding.Encoding
	// other says that the label is not UTF-8, even if it is ASCII.
	other bool
	// Handling is what the app makes of the label.
	Handling Handling
}

// Handling says whether an app decodes by a stated charset.
type Handling uint8

// The ways in which an app may handle a label.
const (
	Unknown Handling = iota
	Heeded
	Ignored
)

// Lookup finds a charset by its registered name; "" is UTF-8. Those that can
// disguise punctuation, such as UTF-7, ISO-2022-JP and EBCDIC, are errors.
func Lookup(name string) (Charset, error) {
	switch strings.ToLower(name) {
	case "", "utf-8", "utf8":
		return Charset{}, nil
	case "us-ascii", "ascii":
		return Charset{other: true}, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil && keepsASCII(e) {
		return Charset{encoding: e, other: true}, nil
	}
	return Charset{}, fmt.Errorf("the charset %.40q is not supported; use UTF-8", name)
}

func keepsASCII(e encoding.Encoding) bool {
	// The probe starts with the escapes that ISO-2022-JP and HZ would consume.
	const probe = "\x1b(B~~\t\n\r !\"#$%&'()*+,-./09:;<=>?@AZ[\\]^_`az{|}"
	text, err := e.NewDecoder().String(probe)
	return err == nil && text == probe
}

// Multibyte reports whether an ASCII byte may be part of another character, as
// the backslash is in Shift_JIS.
func (c Charset) Multibyte() bool {
	_, single := c.encoding.(*charmap.Charmap)
	return c.encoding != nil && !single
}

// Decode returns text as UTF-8, and whether all of it was valid.
func (c Charset) Decode(text string) (string, bool) {
	if c.encoding == nil || IsASCII(text) {
		return text, utf8.ValidString(text)
	}
	decoded, err := c.encoding.NewDecoder().String(text)
	return decoded, err == nil && !strings.ContainsRune(decoded, utf8.RuneError)
}

// Disputed reports whether the app may read these bytes otherwise than [Charset.Decode].
// For an unknown app that is assumed only if the bytes are valid UTF-8 too, since text
// that is really in another charset hardly ever is.
func (c Charset) Disputed(text string) bool {
	switch {
	case !c.other || IsASCII(text):
		return false
	case c.encoding == nil || c.Handling == Ignored:
		return true
	}
	return c.Handling == Unknown && utf8.ValidString(text)
}

// IsUTF8 reports whether the label, if there was one, is that of UTF-8.
func (c Charset) IsUTF8() bool { return !c.other }

// IsASCII reports whether text reads the same in every [Charset].
func IsASCII[T string | []byte](text T) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// IsUTF16 reports whether name is that of a form of UTF-16.
func IsUTF16(name string) bool {
	return strings.EqualFold(name, "utf-16") || strings.EqualFold(name, "utf-16le") || strings.EqualFold(name, "utf-16be")
}

// Document returns a JSON or XML document as UTF-8 without a byte order mark.
// Unlike [Lookup] it takes UTF-16, in which no such document can be mistaken
// for another: its punctuation is full of NUL bytes.
func Document(data []byte, name string) ([]byte, error) {
	order, marked := byteOrder(data)
	if IsUTF16(name) || marked && name == "" {
		return fromUTF16(data, order)
	}
	c, err := Lookup(name)
	if err != nil {
		return nil, err
	}
	if c.encoding == nil {
		return bytes.TrimPrefix(data, []byte("\ufeff")), nil
	}
	text, ok := c.Decode(string(data))
	if !ok {
		return nil, fmt.Errorf("it is not valid %.40s", name)
	}
	return []byte(text), nil
}

// byteOrder goes by the byte order mark, or else by the first character, which
// in JSON and XML is ASCII.
func byteOrder(data []byte) (_ unicode.Endianness, marked bool) {
	switch {
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return unicode.BigEndian, true
	case bytes.HasPrefix(data, []byte{0}):
		return unicode.BigEndian, false
	}
	return unicode.LittleEndian, bytes.HasPrefix(data, []byte{0xff, 0xfe})
}

func fromUTF16(data []byte, order unicode.Endianness) ([]byte, error) {
	text, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data)
	if err != nil || bytes.ContainsRune(text, utf8.RuneError) {
		return nil, errors.New("it is not valid UTF-16")
	}
	return text, nil
}
