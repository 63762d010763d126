// Package logread streams requests out of access logs and decision logs, in
// whatever form they were saved. Memory does not grow with a log's length.
package logread

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Stdin is the name that stands for standard input.
const Stdin = "-"

const (
	// linesBetweenProgress saves reading the clock for every line.
	linesBetweenProgress = 64
	// maxQuoted is the most characters shown of a line that cannot be read.
	maxQuoted = 120
)

// Entry is one logged request. Its strings may hold any bytes, and share their
// memory with the whole line: clone those that are kept.
type Entry struct {
	Method string
	// Host is empty where the format has none.
	Host string
	// Path and Query are as sent.
	Path, Query string
	// Status is the one that the client got, or 0 if it got none. In a decision
	// log it is the check's, which says nothing of the app's answer.
	Status int
	Decision
}

// Decision is what only a decision log says. Code is empty for an access log.
type Decision struct {
	Code                     pep.Code
	Time, App, Rule, Subject string
	Error                    string
	Enforced                 bool
	RequestID, TraceID       string
	// RulesVersion and Challenge are empty in the logs of the first release.
	RulesVersion, Cache, Challenge string
	// NamedApp is empty unless the proxy named the app.
	NamedApp string
	// PDP is empty for the default one.
	PDP string
	// MCPMethod is empty unless an MCP message with a method was read, and Tool unless that calls one.
	MCPMethod, Tool string
	// Filtered says that a list in the response was filtered.
	Filtered bool
	// These are JSON text, or empty.
	Params, ParamsAbsent, Evaluations, EvaluationsOmitted, CacheAge string
}

// Reader reads logs, and keeps count of the lines that it cannot read.
type Reader struct {
	// DecisionsOnly makes the lines of access logs unreadable.
	DecisionsOnly bool
	// Input is read for the name [Stdin].
	Input io.Reader
	// Progress may be nil.
	Progress *terminal.Progress

	parser     parser
	entries    int64
	unreadable int64
	first      string // the first unreadable line, with its place
}

// Read calls visit for each request of the named files, until visit returns an
// error. The entry is reused. A file that has text but no request is an error,
// and so is no request at all; an empty file among others is not.
func (r *Reader) Read(names []string, visit func(*Entry) error) error {
	defer r.Progress.Clear()
	r.parser.names = r.parser.members.names()
	// A mistyped last name should not cost the time to read all the others.
	for _, name := range names {
		if err := checkFile(name); err != nil {
			return err
		}
	}
	for _, name := range names {
		if err := r.readFile(name, visit); err != nil {
			return err
		}
	}
	if r.entries == 0 {
		return fmt.Errorf("%s is empty; expected %s", shown(names[0]), r.formats())
	}
	return nil
}

// Warning describes the lines that could not be read. It is empty if there were none.
func (r *Reader) Warning() string {
	if r.unreadable == 0 {
		return ""
	}
	return fmt.Sprintf("skipped %s that could not be read; the first is %s", terminal.Count(r.unreadable, "line"), r.first)
}

func checkFile(name string) error {
	if name == Stdin {
		return nil
	}
	info, err := os.Stat(name)
	if err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; name the logs in it, as in %s/*.log", shown(name), strings.TrimRight(shown(name), "/"))
	}
	return err
}

func (r *Reader) readFile(name string, visit func(*Entry) error) error {
	input, size := r.Input, int64(0)
	if name != Stdin {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil {
			size = info.Size()
		}
		input = file
	}
	lines, err := newLines(input)
	if err != nil {
		return fmt.Errorf("%s: %w", shown(name), err)
	}
	return r.readLines(shown(name), lines, size, visit)
}

func (r *Reader) readLines(name string, lines *lines, size int64, visit func(*Entry) error) error {
	var entry Entry
	var first string
	before := r.entries
	r.parser.w3c = w3c{}
	for {
		line, err := lines.next()
		switch {
		case errors.Is(err, io.EOF) && r.entries == before && first != "":
			return fmt.Errorf("%s: no line could be read; expected %s\n%s", name, r.formats(), first)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("%s, after line %d: %w", name, lines.number, err)
		}
		if lines.number%linesBetweenProgress == 0 {
			r.Progress.Show(func() string { return lines.progress(name, size) })
		}
		kind := r.parser.parse(line, &entry)
		if kind == preamble && !r.DecisionsOnly {
			continue
		}
		if kind == request && (entry.Code != "" || !r.DecisionsOnly) {
			r.entries++
			if err := visit(&entry); err != nil {
				return err
			}
			continue
		}
		if first == "" {
			first = fmt.Sprintf("line %d of %s: %s", lines.number, name, terminal.Safe(terminal.Clip(line, maxQuoted)))
		}
		r.unreadable++
		r.first = cmp.Or(r.first, first)
	}
}

func (r *Reader) formats() string {
	if r.DecisionsOnly {
		return "a decision log: the JSON lines that 'authzen-pep serve' writes, plain or gzip ('learn' reads access logs)"
	}
	return "an access log of Envoy, Istio, nginx or Apache, of IIS, HAProxy, AWS or Cloudflare, JSON lines with a method, a path and a status, or a decision log; plain or gzip"
}

func shown(name string) string {
	if name == Stdin {
		return "standard input"
	}
	return terminal.Safe(name)
}
