package child

import (
	"context"
	"os"
	"regexp"
	"slices"
	"strings"
)

// Environ returns this process's environment without the settings of
// authzen-pep and OpenTelemetry, and with the given ones.
func Environ(settings map[string]string) []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "PEP_") || strings.HasPrefix(entry, "OTEL_")
	})
	for name, value := range settings {
		env = append(env, name+"="+value)
	}
	return env
}

// Listening waits until a child that is authzen-pep itself logs "listening",
// and returns that line's attributes: the addresses that it has bound.
func (p *Process) Listening(ctx context.Context) (map[string]string, error) {
	message := regexp.MustCompile(`(?:INFO |msg=|"msg":")listening"?[ ,](.*)\n`)
	var line []string
	err := p.Await(ctx, func() bool {
		line = message.FindStringSubmatch(p.Stderr())
		return line != nil
	})
	if err != nil {
		return nil, err
	}
	attributes := map[string]string{}
	for _, pair := range regexp.MustCompile(`(\w+)(?:=|":)(?:"([^"]*)"|([^ ,}]*))`).FindAllStringSubmatch(line[1], -1) {
		attributes[pair[1]] = pair[2] + pair[3]
	}
	return attributes, nil
}
