// Package dialect translates between questions in 1.0 form and the bodies that
// each dialect of the API exchanges. It does no I/O, and nothing outside it
// knows how the dialects differ.
package dialect

import (
	"errors"
	"fmt"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// Codec is one dialect.
type Codec interface {
	Traits() Traits
	// Carries reports what the dialect cannot express of a search, or of an evaluation
	// if For is empty. The question may be a skeleton: a value that is not known yet
	// stands as a string that starts with "$", and unknown properties or context as
	// {"$": "$"}.
	Carries(authzen.Query) error
	// Ask encodes questions that may share a call.
	Ask(authzen.Call, []authzen.Question, Semantic) (Message, error)
	// Answers reads the reply to Ask. It returns an answer for each question,
	// or for each up to the one that ends the semantic.
	Answers([]byte, []authzen.Question, Semantic) ([]authzen.Answer, error)
	// Search encodes the request for a page. The first has no token.
	Search(call authzen.Call, query authzen.Query, token string) (Message, error)
	// Results reads the reply to Search.
	Results([]byte, authzen.Query) (Page, error)
}

// For returns the dialect of this name. The empty name is 1.0.
func For(name string) (Codec, error) {
	switch name {
	case "1.0", "":
		return V1{}, nil
	case "nlgov":
		return NLGov{}, nil
	case "draft-00":
		return Draft00{}, nil
	case "2023":
		return Draft2023{}, nil
	}
	return nil, fmt.Errorf("the dialect (PEP_PDP_DIALECT) is %q; expected 1.0, nlgov, draft-00 or 2023", name)
}

// Traits are what a dialect has and needs.
type Traits struct {
	RequestID  bool // X-Request-ID is sent
	Metadata   bool // a PDP may publish metadata
	Batches    bool // a call may hold several questions
	OneSubject bool // but only about one subject
	AnyID      bool // an id may be any JSON value
	NeedsToken bool // calls must carry an access token
}

// Message is a request.
type Message struct {
	Endpoint Endpoint
	// Path follows the PDP's URL where metadata does not give the endpoint.
	Path string
	Body string
}

// Endpoint is a kind of call, named by its parameter in the PDP's metadata.
type Endpoint string

// The endpoints of API 1.0.
const (
	Evaluation     Endpoint = "access_evaluation_endpoint"
	Evaluations    Endpoint = "access_evaluations_endpoint"
	SubjectSearch  Endpoint = "search_subject_endpoint"
	ResourceSearch Endpoint = "search_resource_endpoint"
	ActionSearch   Endpoint = "search_action_endpoint"
)

const pathPrefix = "/access/v1/"

func searchEndpoint(target authzen.Target) Endpoint {
	return Endpoint("search_" + target + "_endpoint")
}

// Page is the reply to one call of a search.
type Page struct {
	Results []Result
	Next    string // the next page's token, or empty on the last
	// Err is the error that a well-formed reply reports in place of results.
	Err error
	authzen.Freshness
}

// Result is an entity or an action that a search found.
type Result struct {
	Key  string // equal for duplicates
	JSON string // in 1.0 form
}

// Semantic says where a batch ends.
type Semantic string

// The semantics of API 1.0.
const (
	ExecuteAll          Semantic = "execute_all"
	DenyOnFirstDeny     Semantic = "deny_on_first_deny"
	PermitOnFirstPermit Semantic = "permit_on_first_permit"
)

// Ends reports whether no question is asked after the one with this answer.
func (s Semantic) Ends(answer authzen.Answer) bool {
	return s == DenyOnFirstDeny && !answer.Decision || s == PermitOnFirstPermit && answer.Decision
}

var errNoSearch = errors.New("the draft-00 dialect has no searches")

func checkTarget(target authzen.Target) error {
	switch target {
	case authzen.Subjects, authzen.Resources, authzen.Actions:
		return nil
	}
	return fmt.Errorf("a search is for subject, resource or action, not %q", target)
}
