package expr

import (
	"math/rand/v2"
	"reflect"
	"testing"
)

// agree checks that the selector for source, if it is one, gives what CEL gives.
func agree(t *testing.T, scope *Scope, variables Map, source string) {
	t.Helper()
	fast, err := scope.compile(source)
	if err != nil || fast.selector == nil {
		return
	}
	slow, err := scope.compileCEL(source)
	if err != nil {
		return // a member named like a reserved word, which only a selector allows
	}
	got, gotErr := fast.Value(variables)
	want, wantErr := slow.Value(variables)
	if (gotErr == nil) != (wantErr == nil) || gotErr == nil && !reflect.DeepEqual(got, want) {
		t.Errorf("%s: the selector gives %v, %v; CEL gives %v, %v", source, got, gotErr, want, wantErr)
	}
	if !reflect.DeepEqual(fast.Reads(), slow.Reads()) {
		t.Errorf("%s: the selector reads %v; CEL reads %v", source, fast.Reads(), slow.Reads())
	}
}

func selectorSample() Map {
	inner := map[string]any{"a": "x", "b": nil, "good": []any{"y"}, "bad": partlyAmbiguous{}}
	return Map{"v": map[string]any{"a": inner, "b": int64(3), "good": partlyAmbiguous{}, "bad": map[string]any{"a": inner}}}
}

func TestSelectorsAgreeWithCEL(t *testing.T) {
	random, scope := rand.New(rand.NewPCG(1, 1)), NewScope("v")
	names := []string{"a", "b", "good", "bad", "absent"}
	forms := [][2]string{{".", ""}, {".?", ""}, {"['", "']"}, {`[?"`, `"]`}}
	for range 1000 {
		source := "v"
		for range random.IntN(4) {
			form := forms[random.IntN(len(forms))]
			source += form[0] + names[random.IntN(len(names))] + form[1]
		}
		if parseSelector(source) == nil {
			t.Fatalf("%s is not read as a selector", source)
		}
		agree(t, scope, selectorSample(), source)
	}
}

func FuzzSelector(f *testing.F) {
	for _, seed := range []string{"v", "v.a.?b", `v['a'][?"x-y"]`, `v['\141']`, "v.a + 1", "v..", "v['']"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) { agree(t, NewScope("v"), selectorSample(), source) })
}
