package logread

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

const (
	bufferSize = 256 << 10
	// maxLine is the longest line that is read.
	maxLine = 16 << 20
	// tooLong replaces a longer line, so that the warning about that line gives the cause.
	tooLong = "(a line of more than 16 MiB)"
	// dockerPart is the length at which Docker cuts a container's lines.
	dockerPart = 16 << 10
)

// lines yields a file's lines that are not blank, as their program wrote them.
type lines struct {
	source *countingReader
	text   *bufio.Reader
	end    byte  // what ends a line
	number int64 // of the last line read
}

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

// newLines detects compression, encoding and line ends from the first bytes.
func newLines(input io.Reader) (*lines, error) {
	l := &lines{source: &countingReader{Reader: input}, end: '\n'}
	l.text = bufio.NewReaderSize(l.source, bufferSize)
	if l.startsWith("\x1f\x8b") {
		unpacked, err := gzip.NewReader(l.text)
		if err != nil {
			return nil, fmt.Errorf("the gzip data is damaged: %w", err)
		}
		l.text = bufio.NewReaderSize(unpacked, bufferSize)
	}
	for magic, tool := range map[string]string{"\x28\xb5\x2f\xfd": "zstd", "\xfd7zXZ": "xz", "BZh9": "bzip2", "PK\x03\x04": "zip"} {
		if l.startsWith(magic) {
			return nil, fmt.Errorf("it is compressed with %s, and only gzip is read; unpack it, or pipe it in", tool)
		}
	}
	if l.startsWith("\xff\xfe") || l.startsWith("\xfe\xff") { // What PowerShell's ">" writes.
		decoder := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
		l.text = bufio.NewReaderSize(decoder.Reader(l.text), bufferSize)
	}
	start, err := l.text.Peek(bufferSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, explain(err)
	}
	if !bytes.Contains(start, []byte("\n")) && bytes.Contains(start, []byte("\r")) {
		l.end = '\r'
	}
	return l, nil
}

func (l *lines) startsWith(magic string) bool {
	start, _ := l.text.Peek(len(magic))
	return string(start) == magic
}

// next joins the parts into which a container runtime cut a long line.
func (l *lines) next() (string, error) {
	var parts strings.Builder
	for {
		line, err := l.physical()
		if errors.Is(err, io.EOF) && parts.Len() > 0 {
			return parts.String(), nil
		}
		if err != nil {
			return "", explain(err)
		}
		line, partial := unwrap(line)
		if partial || parts.Len() > 0 {
			if parts.Len() <= maxLine {
				parts.WriteString(line)
			}
			line = parts.String()
		}
		if len(line) > maxLine {
			line = tooLong
		}
		line = strings.TrimSpace(strings.TrimPrefix(line, "\ufeff"))
		if line != "" && !partial {
			return line, nil
		}
	}
}

// physical returns the file's next line, cut off somewhere past maxLine.
func (l *lines) physical() (string, error) {
	line, err := l.text.ReadSlice(l.end)
	var long []byte
	for errors.Is(err, bufio.ErrBufferFull) {
		if len(long) <= maxLine {
			long = append(long, line...)
		}
		line, err = l.text.ReadSlice(l.end)
	}
	if long != nil {
		line = append(long, line...)
	}
	if err != nil && (len(line) == 0 || !errors.Is(err, io.EOF)) {
		return "", err
	}
	l.number++
	return strings.TrimRight(string(line), "\r\n"), nil
}

// unwrap takes a line out of the file format of Docker or of a Kubernetes node,
// and says whether more of it follows. Other prefixes stay: parsers skip them.
func unwrap(line string) (text string, partial bool) {
	line = strings.TrimPrefix(line, "\ufeff")
	if strings.HasPrefix(line, `{"log":"`) {
		var docker struct {
			Log string `json:"log"`
		}
		if json.Unmarshal([]byte(line), &docker, jsontext.AllowInvalidUTF8(true)) == nil {
			return docker.Log, len(docker.Log) >= dockerPart && !strings.HasSuffix(docker.Log, "\n")
		}
	}
	_, rest, _ := strings.Cut(line, " ")
	if strings.HasPrefix(rest, "stdout ") || strings.HasPrefix(rest, "stderr ") {
		if tag, text, _ := strings.Cut(rest[len("stdout "):], " "); tag == "F" || tag == "P" {
			return text, tag == "P"
		}
	}
	return line, false
}

func explain(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the gzip data is cut short; to read what is there, pipe it through zcat")
	}
	return err
}

func (l *lines) progress(name string, size int64) string {
	if size == 0 {
		return fmt.Sprintf("%s of %s", terminal.Count(l.number, "line"), name)
	}
	return fmt.Sprintf("%d%%, %s of %s", min(100, 100*l.source.count/size), terminal.Count(l.number, "line"), name)
}
