package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// upload is a multipart body past the limit. Its request is judged as if the body
// had no part, and the parts may then only confirm that.
type upload struct {
	*request.Upload
	// tooLarge is the refusal that the request gets unless it can be streamed.
	tooLarge *pep.Refusal
	judged   mapped
}

// mapped is all that the rules make of a request and that a verdict rests on.
type mapped struct {
	questions     []authzen.Question
	searches      map[string]authzen.Query
	set, response pep.Headers
}

func (m mapped) equal(other mapped) bool {
	return slices.Equal(m.questions, other.questions) && maps.Equal(m.searches, other.searches) &&
		slices.Equal(m.set, other.set) && slices.Equal(m.response, other.response)
}

var errChanged = &pep.Refusal{
	Code:   pep.AmbiguousRequest,
	Detail: "A field of the upload changes what the request asks for. A large upload is judged by its headers and query, so give the value there too.",
}

var errUploadAndFilter = &pep.Refusal{Code: pep.TooLarge, Detail: "A rule with filter streams no upload."}

// newUpload returns nil unless err refuses a body for its size, and that body can be streamed.
func (c *Check) newUpload(err error) *request.Upload {
	if !c.call.StreamsBody || c.upload != nil || !errors.Is(err, request.ErrBodyTooLarge) {
		return nil
	}
	return request.NewUpload(&c.call.Request, c.app.Settings, c.match.MaxBody())
}

// startUpload reports whether the request must be judged again, without its parts.
func (c *Check) startUpload(err error) bool {
	parts := c.newUpload(err)
	if parts == nil {
		return false
	}
	c.upload = &upload{Upload: parts, tooLarge: proxy.RefusalOf(err)}
	c.call.Request.Body, c.call.Request.BodyState = parts.Summary(), pep.BodyWithoutFiles
	return true
}

// admitUpload takes the outcome of judging an upload without its parts. A refusal
// that the parts might have changed becomes the one for the body's size.
func (c *Check) admitUpload(ctx context.Context, err error) error {
	if err == nil && c.match.Rule.Filter != nil {
		err = errUploadAndFilter
	}
	if err == nil || c.excuses(err) {
		var unmapped error
		if c.upload.judged, unmapped = c.mapRequest(ctx, &c.call.Request); unmapped == nil {
			return err
		}
		err = unmapped
	}
	tooLarge, r := c.upload.tooLarge, proxy.RefusalOf(err)
	c.upload = nil
	if status := r.Code.Status(); status == http.StatusUnauthorized || status >= http.StatusInternalServerError {
		return r
	}
	cause := fmt.Errorf("%w; the upload is not streamed, since its headers and query alone give %s: %s", tooLarge.Cause, r.Code, r.Error())
	return &pep.Refusal{Code: pep.TooLarge, Detail: tooLarge.Detail, Cause: cause}
}

// Inspect takes the next piece of the body, after [InspectsBody], and returns the
// bytes that the app may have now. It asks no other service. Once it returns
// another step, the verdict says whether the rest passes or is broken off.
func (c *Check) Inspect(ctx context.Context, piece []byte, last bool) (released []byte, _ Step) {
	inspect := func() {
		m := c.startMeter(ctx, c.options.Limiter)
		defer m.end()
		m.Owner, m.match = c.meter.Owner, c.match
		var err error
		released, err = c.upload.Add(piece, last, func(summary []byte) error { return cmp.Or(c.confirm(ctx, summary), m.err) })
		if err != nil {
			released = c.fail(err)
		} else if last {
			c.upload = nil
		}
	}
	if err := panics.Catch(c.options.Logger, "inspecting an upload", inspect); err != nil {
		c.refusePanic(err)
	}
	if !c.verdict.Pass {
		released = nil
	}
	return released, c.afterVerdict()
}

// Kept counts the bytes of an upload of which the check keeps a copy until the upload ends.
func (c *Check) Kept() int {
	if c.upload == nil {
		return 0
	}
	return c.upload.SummarySize()
}

// confirm refuses an upload whose fields so far change what was judged.
func (c *Check) confirm(ctx context.Context, summary []byte) error {
	// The first match goes on reading the request as it was judged.
	sent := c.call.Request
	sent.Body = summary
	now, err := c.mapRequest(ctx, &sent)
	if err == nil && !now.equal(c.upload.judged) {
		return errChanged
	}
	return err
}

// mapRequest maps a request for the caller who has been identified. It must get the rule that has won.
func (c *Check) mapRequest(ctx context.Context, sent *pep.Request) (now mapped, err error) {
	m, err := c.app.Rules.Match(sent)
	if err != nil {
		return now, err
	}
	if !m.SameRules(c.match) {
		return now, errChanged
	}
	m.Token, m.LookUp = c.match.Token, c.lookups.unchanged(c.app.Name)
	if err := m.Require(); err != nil {
		return now, err
	}
	if m.Rule.Access == mapping.Ask {
		if now.questions, err = m.Questions(ctx); err != nil {
			return now, err
		}
		if now.searches, err = m.Searches(); err != nil {
			return now, err
		}
	}
	var verdict pep.Verdict
	_, err = m.Headers(&verdict, c.permit, c.searches)
	now.set, now.response = verdict.Set, verdict.Response
	return now, err
}
