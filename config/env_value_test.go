package config

import (
	"strings"
	"testing"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]int64{
		"1": 1, "64KiB": 64 << 10, "1Mi": 1 << 20, "2mb": 2e6, "512 B": 512, "1GiB": 1 << 30,
		"0": 0, "-1": 0, "0.5": 0, "2GiB": 0, "MiB": 0, "1MiBs": 0, "NaN": 0, "Inf": 0,
	} {
		if got, err := parseSize(text); got != want || (err == nil) != (want > 0) {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
}

func FuzzSettings(f *testing.F) {
	for _, seed := range []string{"1.5MiB", "1e9", "A: b\r\n\nC:", "A: b\rC: d", "é"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if bytes, err := parseSize(text); err == nil && (bytes < 1 || bytes > 1<<30) {
			t.Errorf("size %d", bytes)
		}
		headers, _ := parseHeaders(text)
		for name, values := range headers {
			if strings.ContainsAny(name+strings.Join(values, ""), "\r\n\x00") {
				t.Errorf("header %q: %q", name, values)
			}
		}
	})
}
