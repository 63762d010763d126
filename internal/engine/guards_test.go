package engine_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	filterKey         = "filter: {evaluation: {resource: {type: page, id: $item.id}}}"
	permitOrNoResults = `{"decision":true,"results":[]}`
)

func TestAnUploadIsNotStreamedPastASearchOrAFilter(t *testing.T) {
	const search = `search: {found: {for: action, resource: {type: folder, id: "$request.params.?folder.orValue('top')"}}}`
	for _, c := range []struct {
		keys, field string
		want        pep.Code
	}{
		{search, "note", pep.Permitted},
		{search, "folder", pep.AmbiguousRequest},
		{`require: ["!has(request.params.op)"], ` + filterKey, "note", pep.TooLarge},
	} {
		p := newPipeline(t, "rules: [{match: {path: /upload}, max_body: 100, "+c.keys+"}]", engine.Options{})
		p.pdp.HandleFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, permitOrNoResults)
		})
		call := &proxy.Call{Request: *p.request("POST /upload", "alice", "content-type: multipart/form-data; boundary=cut"), FetchesBody: true, StreamsBody: true, FiltersResponse: true}
		call.Request.BodyState = pep.BodyCut
		check := p.Begin(call)
		if check.Run(t.Context()) == engine.InspectsBody {
			check.Inspect(t.Context(), []byte("--cut\r\nContent-Disposition: form-data; name="+c.field+"\r\n\r\nsecret\r\n--cut--\r\n"), true)
		}
		if verdict := check.Verdict(); verdict.Code != c.want {
			t.Errorf("%+v: got %+v", c, verdict)
		}
	}
}

func TestAListIsNotSentWithoutAnItemThatThePDPRejects(t *testing.T) {
	p := newPipeline(t, "rules: [{match: {path: /pages}, access: authenticated, "+filterKey+"}]", engine.Options{})
	p.pdp.HandleFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadRequest) })
	c := p.Begin(&proxy.Call{Request: *p.request("GET /pages", "alice"), FiltersResponse: true})
	step(t, c, c.Run, engine.NeedsResponse)
	c.Respond(http.StatusOK, nil, false)
	if out := c.Filter(t.Context(), []byte(`[{"id":"7"}]`), true); len(out.Body) > 0 || c.Verdict().Code != pep.PDPRejected {
		t.Errorf("got %s with %+v", out.Body, c.Verdict())
	}
}

func TestTheSubscriptionsOfOneMessageAreBounded(t *testing.T) {
	p := newPipeline(t, "rules: [{match: {path: /mcp}, mcp: {resource: https://docs.test/mcp}}]", engine.Options{})
	for count, want := range map[int]string{2: "pass permitted", 1000: "refuse too_large"} {
		r := p.request("POST /mcp", "alice", "content-type: application/json")
		uris := strings.Repeat(`"a:b",`, count-1) + `"a:b"`
		r.Body = []byte(`{"jsonrpc":"2.0","id":1,"method":"subscriptions/listen","params":{"notifications":{"resourceSubscriptions":[` + uris + `]}}}`)
		p.want(want, r)
	}
}
