package apps_test

import (
	"strings"
	"testing"
)

func TestNewBodyReads(t *testing.T) {
	const (
		reads   = `{name: orders, match: {methods: [POST], path: "/orders/{id}"}, require: [has(request.body.id)]}`
		upload  = `{name: upload, match: {path: /orders/scan}}`
		another = `{name: other, match: {path: /other}}`
		byID    = `rules: [{name: order, match: {methods: [GET], path: "/orders/{id}"}, evaluation: {resource: {type: order, id: $request.path_params.id}}}]`
	)
	for _, c := range []struct{ before, after, want string }{
		{"rules: [" + another + "]", "rules: [" + reads + "]", "orders"},
		{"rules: [" + reads + "]", "rules: [" + strings.ReplaceAll(reads, "id", "number") + "]", ""},
		{"rules: [" + reads + "]", "rules: [" + strings.Replace(reads, "POST", "POST, PUT", 1) + "]", "orders"},
		{"rules: [" + reads + "]", "defaults: {max_body: 2MiB}\nrules: [" + reads + "]", "orders"},
		{"rules: [" + reads + "]", "defaults: {max_body: 2KiB}\nrules: [" + reads + "]", ""},
		{"rules: [" + reads + "]", "hosts: [new.test]\nrules: [" + reads + "]", "orders"},
		{"rules: [" + reads + "," + upload + "]", "rules: [" + reads + "]", "orders"},
		{"rules: [" + reads + "," + another + "]", "rules: [" + reads + "," + upload + "]", ""},
		{"rules: [" + another + "]", "app: {method_override: follow}", "app.method_override"},
		{"rules: [" + another + "]", "app: {framework: rails, method_override: refuse}", "app.framework"},
		{"app: {framework: rails}", "app: {framework: laravel}", "app.framework"},
		{"app: {framework: rails}", "app: {framework: rails}\nrules: [" + another + "]", ""},
		{byID, "app: {framework: aspnet}\n" + byID, "order"},
		{"app: {framework: aspnet}\n" + byID, "name: renamed\napp: {framework: aspnet}\n" + byID, ""},
	} {
		f := newFolder(t, map[string]string{"a.yaml": "version: 1\n" + c.before})
		before := f.load().Apps()
		after := f.write(map[string]string{"a.yaml": "version: 1\n" + c.after}).load().Apps()[0]
		if got := strings.Join(after.NewBodyReads(before), " "); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestTheLargestLimitOfAnyApp(t *testing.T) {
	f := newFolder(t, map[string]string{"a.yaml": claiming("a"), "b.yaml": claiming("b") + "\nrules: [{match: {path: /}, max_body: 3MB}]"})
	if got := f.load().MaxBody(); got != 3e6 {
		t.Errorf("got %d", got)
	}
}
