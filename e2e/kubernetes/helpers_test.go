package kubernetes

import (
	"errors"
	"io"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// read returns a file of the repository.
func read(t *testing.T, name string) string {
	t.Helper()
	return rig.ReadFile(t, rig.Root(name))
}

// documented returns a page's block of commands that starts with this word, line by line.
func documented(t *testing.T, page, word string) [][]string {
	t.Helper()
	block := regexp.MustCompile("(?s)```sh\n(" + word + " .*?)```").FindStringSubmatch(read(t, page))
	if block == nil {
		t.Fatalf("%s has no block that starts with %s", page, word)
	}
	var commands [][]string
	for line := range strings.Lines(block[1]) {
		if words := strings.Fields(line); len(words) > 0 {
			commands = append(commands, words)
		}
	}
	return commands
}

type object = map[string]any

// byKind reads YAML documents, and keeps the last of each kind.
func byKind(t *testing.T, text string) map[string]object {
	t.Helper()
	objects := map[string]object{}
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document object
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return objects
		}
		rig.Must(t, err)
		if kind, _ := document["kind"].(string); document != nil {
			objects[kind] = document
		}
	}
}

// at follows keys and indexes, and gives nil where there is nothing.
func at(node any, path ...any) any {
	for _, step := range path {
		members, _ := node.(object)
		items, _ := node.([]any)
		if key, ok := step.(string); ok {
			node = members[key]
		} else if step.(int) < len(items) {
			node = items[step.(int)]
		} else {
			return nil
		}
	}
	return node
}
