package request

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/authzen-pep/authzen-pep/pep"
)

// ErrBodyTooLarge is behind the refusal of a body for its size alone.
var ErrBodyTooLarge = errors.New("max_body or PEP_MAX_BODY sets the limit, unless the proxy passes on less")

// MaxBody is the limit in force: that of the rules, or the proxy's if that is smaller.
func (v *View) MaxBody() int64 {
	limit := v.settings.MaxBody
	if v.Limit != nil {
		limit = v.Limit.MaxBody()
	}
	if stated, err := strconv.ParseInt(v.request.Extensions[maxBodyExtension], 10, 64); err == nil {
		return min(limit, stated)
	}
	return limit
}

// CheckSize refuses a body that has been read already, and is past the limit as it is now.
func (v *View) CheckSize() error {
	if v.parsed == nil || v.parsed.content.value == nil || v.request.BodyState == pep.BodyWithoutFiles {
		return nil
	}
	if limit := v.MaxBody(); int64(max(len(v.request.Body), len(v.parsed.content.value))) > limit {
		return v.tooLarge(limit)
	}
	return nil
}

func (v *View) tooLarge(limit int64) error {
	detail := fmt.Sprintf("The body is larger than %d bytes, the most that can be checked.", limit)
	if size := int64(len(v.request.Body)); v.request.BodyState == pep.BodyCut && size > 0 && size <= limit {
		detail = "The body is larger than the proxy passes on for the check."
	}
	return &pep.Refusal{Code: pep.TooLarge, Detail: detail, Cause: ErrBodyTooLarge}
}
