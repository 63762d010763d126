package expr

import (
	"fmt"
	"reflect"
	"testing"
)

// The outline is only a short cut: it must give what compiling in full does.
func FuzzOutline(f *testing.F) {
	for _, seed := range []string{
		`'a' in token.roles && token.level > 7`, `token['level'] + 1.5 > 2u`, `token[?"it's"].orValue('') + r'x' + "§0"`,
		`token[('roles')][0].size()`, `token.roles.map(r, r + 'x')`, `b'a' == 0x1F`, `'a' + 1`, `token.x1 == 'a' 'b'`,
		`'x'.matches('(')`, `duration('1 day')`, `duration('1s') > duration('2s')`, `timestamp('now')`, `int('x')`, `'%d'.format([])`,
		`'a\'' + token['b']`, `'''a'b''' + token['c']`, "1 // it's\n+ token['level']", "'a\nb'", `{'a': 1}['a']`,
		`{'a': 1, 'a': 2}`, `1e+999`, `uint(-5)`, `9999999999999999999`,
	} {
		f.Add(seed)
	}
	variables := Map{"token": map[string]any{"roles": []any{"a"}, "level": int64(9)}}
	scope := NewScope("token")
	f.Fuzz(func(t *testing.T, source string) {
		short := scope.compileByOutline(source)
		if short == nil {
			return
		}
		got, gotErr := short.Value(variables)
		full, err := scope.compileCEL(source)
		if err != nil {
			t.Fatalf("%s is taken, though %v", source, err)
		}
		want, wantErr := full.Value(variables)
		if !reflect.DeepEqual(short.reads, full.reads) || short.neverBool != full.neverBool || (gotErr == nil) != (wantErr == nil) || !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads %q and gives %v, %v; want %q and %v, %v", source, short.reads, got, gotErr, full.reads, want, wantErr)
		}
	})
}

func TestExpressionsOfOneOutlineKeepTheirOwnLiterals(t *testing.T) {
	scope := NewScope("token")
	for i := range 3 {
		name := fmt.Sprint("claim", i)
		e := scope.compileByOutline(fmt.Sprintf(`token['%s'] + string(%d)`, name, i))
		got, err := e.Value(Map{"token": map[string]any{name: "n"}})
		if got != fmt.Sprint("n", i) || err != nil || e.Reads()[0][1] != name || len(scope.outlines) != 1 {
			t.Errorf("%v gives %v, %v and reads %q, among %d outlines", e, got, err, e.Reads(), len(scope.outlines))
		}
	}
}
