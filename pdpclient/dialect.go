package pdpclient

import (
	"fmt"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/wire"
)

// Dialect is the text of the API that a PDP follows. It changes only the wire:
// questions, answers and results are always in 1.0 form. The zero value is [V1].
type Dialect string

// The dialects.
const (
	V1        Dialect = "1.0"      // Authorization API 1.0 and its draft 04
	NLGov     Dialect = "nlgov"    // the Dutch government's profile of 1.0
	Draft00   Dialect = "draft-00" // the draft of July 2024
	Draft2023 Dialect = "2023"     // the draft of 2023
)

func (d Dialect) codec() (wire.Codec, error) {
	switch d {
	case V1, "":
		return wire.V1{}, nil
	case NLGov:
		return wire.NLGov{}, nil
	case Draft00:
		return wire.Draft00{}, nil
	case Draft2023:
		return wire.Draft2023{}, nil
	}
	return nil, fmt.Errorf("the dialect (PEP_PDP_DIALECT) is %q; expected 1.0, nlgov, draft-00 or 2023", string(d))
}

// Carries reports what this dialect's wire cannot express of a search, or of an
// evaluation if query.For is empty. A [Client] never sends such a question.
//
// The question may be a skeleton: a value that is not known yet stands as a
// string that starts with "$", and unknown properties or context as {"$": "$"}.
func (d Dialect) Carries(query authzen.Query) error {
	codec, err := d.codec()
	if err != nil {
		return err
	}
	return codec.Carries(query)
}

// AnyID reports whether an id may be any JSON value, and not only a string.
func (d Dialect) AnyID() bool {
	codec, err := d.codec()
	return err == nil && codec.Traits().AnyID
}
