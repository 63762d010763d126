package filter

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

func TestOnlyTheListChanges(t *testing.T) {
	const around = "\ufeff { \"n\": 9007199254740993.10e+2, \"s\": \"\\ud83d\\u00e9\",\n\"d\\u0061ta\": {\"items\": LIST, \"x\": [1, 2]}} \n"
	for list, want := range map[string]string{
		`[ {"id": 1, "big": 1e999}, {"id":2} , {"id": 1.0} ]`: `[{"id": 1, "big": 1e999},{"id": 1.0}]`,
		`[]`: `[]`, `null`: `null`, `[{"id":2}]`: `[]`, " \n[ ]": " \n[]", `[["]"], "]" ]`: `[["]"],"]"]`,
	} {
		root, err := Parse([]byte(strings.Replace(around, "LIST", list, 1)))
		if err != nil {
			t.Fatal(err)
		}
		whole, items, err := root.List("data", "items")
		var kept []Value
		for _, item := range items {
			if string(item.Member("id").Text()) != "2" {
				kept = append(kept, item)
			}
		}
		if got := string(root.Apply(whole.Keep(kept))); err != nil || got != strings.Replace(around, "LIST", want, 1) {
			t.Errorf("%s gives %s, %v", list, got, err)
		}
	}
}

func TestWhatHasNoPlainListIsAnError(t *testing.T) {
	for _, document := range []string{
		``, `{"items":[1]`, `{"items":[]}{"items":[1]}`, `{"items":[],"items":[1]}`, `{"items":[],"it\u0065ms":[1]}`, `{"items":[{"id":1,"id":2}]}`,
		`{"Items":[1]}`, `{"items":{"a":1}}`, `{"items":"[1]"}`, `[1]`, `<items/>`, `{"items":[` + strings.Repeat("1,", MaxItems) + `1]}`,
	} {
		root, err := Parse([]byte(document))
		if err == nil {
			_, _, err = root.List("items")
		}
		if err == nil {
			t.Errorf("%.40s has a list", document)
		}
	}
}

func TestAnItemReadsAsTheDecoderReadsIt(t *testing.T) {
	for _, text := range []string{`"a"`, `""`, `"é"`, `"\u0061\""`, "\"\xff\"", `7`, `-0`, `1.50e+3`, `9007199254740993`, `true`, `null`, `[1]`} {
		item, err := Parse([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		got, err := item.Plain()
		if want, wantErr := canon.Decode([]byte(text)); !reflect.DeepEqual(got, want) || (err == nil) != (wantErr == nil) {
			t.Errorf("%s gives %#v, %v", text, got, err)
		}
	}
}

func TestPartsAreThoseThatTheDecoderFinds(t *testing.T) {
	_ = flag.Set("rapid.seed", "1")
	space := rapid.SampledFrom([]string{"", "", " ", "\r\n\t"})
	scalar := rapid.SampledFrom([]string{`1`, `-0.5e+3`, `true`, `null`, `""`, `"\\"`, `"\"],"`, `"\\\"}"`, `"{[:, "`, `"é\u0022"`})
	var value func(t *rapid.T, depth int) string
	value = func(t *rapid.T, depth int) string {
		brackets := rapid.SampledFrom([]string{"[]", "{}", ""}).Draw(t, "kind")
		if brackets == "" || depth == 0 {
			return scalar.Draw(t, "scalar")
		}
		parts := make([]string, rapid.IntRange(0, 4).Draw(t, "length"))
		for i := range parts {
			parts[i] = space.Draw(t, "space") + value(t, depth-1) + space.Draw(t, "space")
			if brackets == "{}" {
				parts[i] = `"` + strings.Repeat(`\"`, i) + `"` + space.Draw(t, "space") + ":" + parts[i]
			}
		}
		return brackets[:1] + space.Draw(t, "space") + strings.Join(parts, ",") + brackets[1:]
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			text := "[" + value(t, 3) + "," + value(t, 3) + space.Draw(t, "space") + "]"
			root, err := Parse([]byte(text))
			if err != nil {
				t.Fatalf("%s: %v", text, err)
			}
			compareParts(t, root)
		}
	})
}

func compareParts(t *rapid.T, v Value) {
	if v.Kind() != '[' && v.Kind() != '{' {
		return
	}
	decoder := jsontext.NewDecoder(bytes.NewReader(v.Text()))
	_, _ = decoder.ReadToken()
	for part := range v.parts() {
		if want, _ := decoder.ReadValue(); !bytes.Equal(part.Text(), want) {
			t.Fatalf("%s has the part %s, and not %s", v.Text(), want, part.Text())
		}
		compareParts(t, part)
	}
	if next := decoder.PeekKind(); next != ']' && next != '}' {
		t.Fatalf("%s has more parts", v.Text())
	}
}

func TestUnpackingKeepsToItsLimitAndItsBudget(t *testing.T) {
	const size = 200 << 10
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write(make([]byte, size))
	packer.Close()
	errFull := errors.New("full")
	for _, c := range []struct {
		cut, limit, room int
		want             error
	}{{0, size, 2 * size, nil}, {0, size - 1, 2 * size, ErrTooLarge}, {0, size, size / 2, errFull}, {4, size, 2 * size, io.ErrUnexpectedEOF}} {
		body, err := Decoded("gzip", packed.Bytes()[:packed.Len()-c.cut], c.limit, func(bytes int) error {
			if c.room -= bytes; c.room < 0 {
				return errFull
			}
			return nil
		})
		if !errors.Is(err, c.want) || err == nil && len(body) != size {
			t.Errorf("%+v: got %d bytes, %v", c, len(body), err)
		}
	}
}

func TestAWriteKeepsItsGuardAgainstOverwriting(t *testing.T) {
	for method, removed := range map[string]bool{"GET": true, "HEAD": true, "PUT": false, "POST": false} {
		if slices.Contains(RequestRemoves(method), "if-none-match") != removed {
			t.Errorf("%s loses %v", method, RequestRemoves(method))
		}
	}
}

func TestSet(t *testing.T) {
	for document, want := range map[string]string{`{"a":1 }`: `{"a":1 ,"b":"x"}`, `{"b": null,"a":1}`: `{"b": "x","a":1}`} {
		root, _ := Parse([]byte(document))
		if got := string(root.Apply(root.Set("b", `"x"`))); got != want {
			t.Errorf("%s gives %s", document, got)
		}
	}
}

// dataOf reads a stream as a browser does, and also takes a last event that lacks its end.
func dataOf(stream string) (events []string) {
	var data []string
	for line := range strings.SplitSeq(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(stream)+"\n\n", "\n") {
		if name, value, _ := strings.Cut(line, ":"); name == "data" {
			data = append(data, strings.TrimPrefix(value, " "))
		} else if line == "" && data != nil {
			events, data = append(events, strings.Join(data, "\n")), nil
		}
	}
	return events
}

func TestEveryEventIsOfferedHoweverTheStreamIsCut(t *testing.T) {
	_ = flag.Set("rapid.seed", "1")
	line := rapid.SampledFrom([]string{"", "", "data: secret", "data:open", "data", "id: 7", ": comment", "event: message"})
	ending := rapid.SampledFrom([]string{"\n", "\r\n", "\r"})
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			var stream string
			for range rapid.IntRange(0, 12).Draw(t, "lines") {
				stream += line.Draw(t, "line") + ending.Draw(t, "ending")
			}
			stream += line.Draw(t, "last")
			size := rapid.IntRange(1, 20).Draw(t, "size")
			run := func(change Change) (released string) {
				events := Events{Limit: 1000}
				for rest := stream; len(rest) > 0; rest = rest[min(size, len(rest)):] {
					released += string(events.Add([]byte(rest[:min(size, len(rest))]), len(rest) <= size, change))
				}
				return released
			}
			if got := run(func([]byte) []byte { return nil }); got != stream {
				t.Fatalf("%q became %q", stream, got)
			}
			got := run(func(data []byte) []byte { return bytes.ReplaceAll(data, []byte("secret"), []byte("x")) })
			if want := strings.ReplaceAll(strings.Join(dataOf(stream), "|"), "secret", "x"); strings.Join(dataOf(got), "|") != want || strings.Count(got, "id: 7") != strings.Count(stream, "id: 7") {
				t.Fatalf("%q became %q", stream, got)
			}
		}
	})
}

func TestAnEventPastTheLimitIsLostAndTheStreamGoesOn(t *testing.T) {
	events := Events{Limit: 20}
	change := func(data []byte) []byte {
		if data == nil {
			return []byte("lost")
		}
		return nil
	}
	var got []byte
	for _, piece := range []string{": alive\n", "data: secret\ndata: sec", "ret secret\r", "\ndata: secret\r\n\r", "\ndata: next\n\n"} {
		got = append(got, events.Add([]byte(piece), false, change)...)
		if events.Size() > events.Limit || len(got) == 0 {
			t.Fatalf("after %q, %d bytes are held and %q is released", piece, events.Size(), got)
		}
	}
	if want := ": alive\ndata: lost\n\r\ndata: next\n\n"; string(got) != want {
		t.Errorf("got %q", got)
	}
}
