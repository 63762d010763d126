package pdpclient_test

import (
	"crypto/ed25519"
	"crypto/rsa"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const plainMetadata = `"policy_decision_point":"{base}","access_evaluation_endpoint":"{base}/one"`

var auto = pdpclient.Options{Discovery: "auto"}

// publishes is a PDP with this metadata, in which {base} is its own URL.
func publishes(members string) handler {
	return func(w http.ResponseWriter, r *http.Request, body string) {
		switch {
		case r.Method == http.MethodGet:
			w.Header().Set("Cache-Control", "max-age=1")
			say(w, "{%s}", strings.ReplaceAll(members, "{base}", "http://"+r.Host))
		case strings.Contains(r.URL.Path, "search"):
			say(w, `{"results":[]}`)
		default:
			decides(w, r, body)
		}
	}
}

func (f *fake) posts() (uris []string) {
	for _, r := range f.requests() {
		if r.Method == http.MethodPost {
			uris = append(uris, r.URI)
		}
	}
	return uris
}

func TestAdvertisedEndpointsWin(t *testing.T) {
	t.Parallel()
	pdp := serve(t, publishes(`"policy_decision_point":"{base}/tenant1","unknown":{"a":[]},"signed_metadata":"ignored without keys",
		"access_evaluation_endpoint":"{base}/one?v=2","access_evaluations_endpoint":"{base}/evaluations",
		"search_subject_endpoint":"{base}/search-who","supported_obligations":["step-up"]`))
	client := connect(t, auto, pdp.URL+"/tenant1/")
	equal(t, "obligations before", len(client.Obligations()), 0)
	equal(t, "one", outcomes(askOne(t, client, "yes")), "P")
	equal(t, "two", outcomes(client.Evaluate(t.Context(), traced, about("yes", "no"))...), "PD")
	for _, target := range []authzen.Target{authzen.Subjects, authzen.Actions} {
		_, err := collect(t.Context(), client, searchFor(t, target))
		equal(t, "error", err, nil)
	}
	equal(t, "first call", pdp.requests()[0].Method+" "+pdp.uris()[0], "GET "+wellKnown+"/tenant1")
	equal(t, "calls", pdp.posts(), []string{"/one?v=2", "/evaluations", "/search-who", "/tenant1/access/v1/search/action"})
	equal(t, "obligations", client.Obligations(), []string{"step-up"})
}

func TestAnUnadvertisedBatchEndpointMeansSingleCalls(t *testing.T) {
	t.Parallel()
	pdp := serve(t, publishes(plainMetadata))
	equal(t, "outcomes", outcomes(connect(t, auto, pdp.URL).Evaluate(t.Context(), traced, about("yes", "no"))...), "PD")
	equal(t, "calls", pdp.posts(), []string{"/one", "/one"})
}

func TestInvalidMetadataIsNotUsed(t *testing.T) {
	t.Parallel()
	failing := func(code int) handler {
		return func(w http.ResponseWriter, r *http.Request, body string) {
			if r.Method == http.MethodGet {
				w.WriteHeader(code)
			}
			publishes(plainMetadata)(w, r, body)
		}
	}
	for want, handle := range map[string]handler{
		"must be identical":             publishes(`"policy_decision_point":"{base}/other","access_evaluation_endpoint":"{base}/one"`),
		`policy_decision_point is ""`:   publishes(`"access_evaluation_endpoint":"{base}/one"`),
		"no access_evaluation_endpoint": publishes(`"policy_decision_point":"{base}"`),
		"plain http":                    publishes(plainMetadata + `,"search_action_endpoint":"http://pdp.invalid/actions"`),
		"expected a URL":                publishes(plainMetadata + `,"access_evaluations_endpoint":7`),
		"duplicate":                     publishes(plainMetadata + "," + plainMetadata),
		"has no metadata":               failing(404),
		"answered 400":                  failing(400),
		"answered 500":                  failing(500),
	} {
		pdp := serve(t, handle)
		client := connect(t, auto, pdp.URL)
		equal(t, want+": discover", client.Discover(t.Context()), nil)
		equal(t, want+": auto", outcomes(askOne(t, client, "yes")), "P")

		client = connect(t, pdpclient.Options{Discovery: "required"}, pdp.URL)
		answer := askOne(t, client, "yes")
		equal(t, want+": required", outcomes(answer), "U")
		mentions(t, answer.Err, want)
		mentions(t, client.Discover(t.Context()), want)
		equal(t, want+": calls", pdp.posts(), []string{"/access/v1/evaluation"})
	}
}

func TestMetadataIsRefreshedAndOutlivesAnOutage(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(publishes(plainMetadata))
	pdp := serve(t, behaviour.handle)
	client := connect(t, pdpclient.Options{Discovery: "required"}, pdp.URL)
	lastCall := func() string {
		equal(t, "outcome", outcomes(askOne(t, client, "yes")), "P")
		return pdp.posts()[len(pdp.posts())-1]
	}
	equal(t, "at first", lastCall(), "/one")
	behaviour.to(publishes(strings.Replace(plainMetadata, "/one", "/two", 1)))
	eventually(t, "the new endpoint is used", func() bool { return lastCall() == "/two" })

	behaviour.to(func(w http.ResponseWriter, r *http.Request, _ string) {
		if r.Method == http.MethodGet {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		say(w, permit)
	})
	equal(t, "discover", client.Discover(t.Context()), nil)
	equal(t, "in the outage", lastCall(), "/two")
}

func TestAMissingEndpointHasTheMetadataFetchedAgain(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(status(http.StatusNotFound)) // an ingress, before the PDP is deployed
	client := connect(t, auto, serve(t, behaviour.handle).URL)
	equal(t, "at first", outcomes(askOne(t, client, "yes")), "U")
	behaviour.to(func(w http.ResponseWriter, r *http.Request, body string) {
		if strings.HasPrefix(r.URL.Path, "/access/") {
			w.WriteHeader(http.StatusNotFound)
		}
		publishes(plainMetadata)(w, r, body)
	})
	eventually(t, "the advertised endpoint is used", func() bool { return askOne(t, client, "yes").Decision })
}

func TestConcurrentCallsShareOneFetch(t *testing.T) {
	t.Parallel()
	pdp := serve(t, func(w http.ResponseWriter, r *http.Request, body string) {
		if r.Method == http.MethodGet {
			w.WriteHeader(http.StatusNotFound)
		}
		decides(w, r, body)
	})
	client := connect(t, auto, pdp.URL)
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { equal(t, "outcome", outcomes(askOne(t, client, "yes")), "P") })
	}
	callers.Wait()
	equal(t, "calls", len(pdp.requests()), 21)
}

func TestHangingMetadataLeavesTimeForTheQuestion(t *testing.T) {
	t.Parallel()
	pdp := serve(t, func(w http.ResponseWriter, r *http.Request, body string) {
		if r.Method == http.MethodGet {
			hang(w, r, body)
			return
		}
		decides(w, r, body)
	})
	equal(t, "outcome", outcomes(askOne(t, connect(t, pdpclient.Options{Discovery: "auto", Timeout: 6 * time.Second}, pdp.URL), "yes")), "P")
}

func TestMetadataElsewhereGetsNoCredentials(t *testing.T) {
	t.Parallel()
	pdp := serve(t, decides)
	elsewhere := serve(t, publishes(strings.ReplaceAll(plainMetadata, "{base}", pdp.URL)))
	client := connect(t, pdpclient.Options{Discovery: "required", MetadataURL: elsewhere.URL + "/pdp.json", Token: func() string { return "s3cret" }}, pdp.URL)
	equal(t, "outcome", outcomes(askOne(t, client, "yes")), "P")
	equal(t, "calls", []string{elsewhere.uris()[0], pdp.uris()[0]}, []string{"/pdp.json", "/one"})
	equal(t, "Authorization", elsewhere.requests()[0].Header.Get("Authorization"), "")
}

func TestDiscoverReportsUnreachableReplicas(t *testing.T) {
	t.Parallel()
	dead, pdp := deadURL(t), serve(t, decides)
	client := connect(t, pdpclient.Options{}, pdp.URL, dead)
	mentions(t, client.Discover(t.Context()), "cannot reach "+dead)
	equal(t, "states", []string{client.Replicas()[0].State, client.Replicas()[1].State}, []string{"up", "failing"})
	equal(t, "calls with discovery off", len(pdp.requests()), 0)
}

func sign(t *testing.T, algorithm jose.SignatureAlgorithm, key any, claims string) string {
	t.Helper()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil)
	if err != nil {
		t.Fatal(err)
	}
	signature, err := signer.Sign([]byte("{" + claims + "}"))
	equal(t, "error", err, nil)
	token, err := signature.CompactSerialize()
	equal(t, "error", err, nil)
	return token
}

func TestSignedMetadata(t *testing.T) {
	t.Parallel()
	public, private, _ := ed25519.GenerateKey(nil)
	_, stranger, _ := ed25519.GenerateKey(nil)
	key, _ := jose.JSONWebKey{Key: public}.MarshalJSON()
	keys := `{"keys":[{"kty":"unknown"},` + string(key) + `]}`
	file := filepath.Join(t.TempDir(), "keys.json")
	equal(t, "error", os.WriteFile(file, []byte("\uFEFF"+keys+"\r\n"), 0o600), nil)

	behaviour := startingAs(nil)
	pdp, elsewhere := serve(t, behaviour.handle), serve(t, decides)
	claims := `"iss":"https://issuer.example.com","access_evaluation_endpoint":"` + pdp.URL + `/signed"`
	good := sign(t, jose.EdDSA, private, claims)
	for _, source := range []string{file, serve(t, replies(keys)).URL} {
		for token, want := range map[string]string{
			good: "",
			"":   "no signed_metadata",
			"eyJhbGciOiJub25lIn0." + strings.Split(good, ".")[1] + ".":                          "not a signed JWT",
			sign(t, jose.EdDSA, stranger, claims):                                               "none of the keys",
			sign(t, jose.HS256, []byte(public), claims):                                         "none of the keys",
			sign(t, jose.EdDSA, private, `"sub":"a"`):                                           "no iss",
			sign(t, jose.EdDSA, private, claims+`,"exp":1`):                                     "exp claim",
			sign(t, jose.EdDSA, private, fmt.Sprint(claims, `,"nbf":`, time.Now().Unix()+3600)): "nbf claim",
			sign(t, jose.EdDSA, private, claims+`,"signed_metadata":"a"`):                       "another signed_metadata",
			sign(t, jose.EdDSA, private, claims+`,"policy_decision_point":"https://b.invalid"`): "must be identical",
		} {
			members := plainMetadata + `,"access_evaluations_endpoint":"` + elsewhere.URL + `/evaluations"`
			if token != "" {
				members += `,"signed_metadata":"` + token + `"`
			}
			behaviour.to(publishes(members))
			answers := connect(t, pdpclient.Options{Discovery: "auto", MetadataJWKS: source}, pdp.URL).Evaluate(t.Context(), traced, about("yes", "no"))
			if want == "" {
				equal(t, "signed", outcomes(answers...), "PD")
			} else {
				equal(t, want, outcomes(answers...), "UU")
				mentions(t, answers[0].Err, want)
			}
		}
	}
	equal(t, "calls", pdp.posts(), []string{"/signed", "/signed", "/signed", "/signed"})
	equal(t, "calls to an unsigned endpoint elsewhere", len(elsewhere.requests()), 0)
}

func TestWhichKeysMaySignMetadata(t *testing.T) {
	t.Parallel()
	rsaKey := func(bits int) *rsa.PrivateKey {
		key, err := rsa.GenerateKey(nil, bits)
		equal(t, "error", err, nil)
		return key
	}
	strong, weak, secret := rsaKey(2048), rsaKey(1024), []byte(strings.Repeat("k", 32))
	set := func(keys ...any) string {
		var texts []string
		for _, key := range keys {
			text, _ := jose.JSONWebKey{Key: key}.MarshalJSON()
			texts = append(texts, string(text))
		}
		return `{"keys":[` + strings.Join(texts, ",") + `]}`
	}
	const claims = `"iss":"https://issuer.example.com"`
	options := pdpclient.Options{Discovery: "auto", MetadataJWKS: serve(t, replies(set(&strong.PublicKey, &weak.PublicKey, secret))).URL}
	for name, c := range map[string]struct{ token, want string }{
		"RSA-2048": {sign(t, jose.RS256, strong, claims), "P"},
		"RSA-1024": {sign(t, jose.RS256, weak, claims), "U"},
		"a secret": {sign(t, jose.HS256, secret, claims), "P"},
	} {
		pdp := serve(t, publishes(plainMetadata+`,"signed_metadata":"`+c.token+`"`))
		equal(t, name, outcomes(askOne(t, connect(t, options, pdp.URL), "yes")), c.want)
	}

	file := filepath.Join(t.TempDir(), "keys.json")
	equal(t, "error", os.WriteFile(file, []byte(set(&weak.PublicKey)), 0o600), nil)
	_, err := pdpclient.New(pdpclient.Options{URLs: []string{"https://pdp.invalid"}, MetadataJWKS: file})
	mentions(t, err, "2048 bits")
}

func TestUnsignedEndpointsLeadToNoOtherTenant(t *testing.T) {
	t.Parallel()
	public, private, _ := ed25519.GenerateKey(nil)
	key, _ := jose.JSONWebKey{Key: public}.MarshalJSON()
	options := pdpclient.Options{Discovery: "auto", MetadataJWKS: serve(t, replies(`{"keys":[`+string(key)+`]}`)).URL}
	signed := `"signed_metadata":"` + sign(t, jose.EdDSA, private, `"iss":"https://issuer.example.com"`) + `"`
	const byDefault = "/a/access/v1/evaluation"
	for path, want := range map[string]string{"/a/one": "/a/one", "/b/one": byDefault, "/ab": byDefault, "/a/%2e%2e/b/one": byDefault} {
		pdp := serve(t, publishes(signed+`,"policy_decision_point":"{base}/a","access_evaluation_endpoint":"{base}`+path+`"`))
		equal(t, path, outcomes(askOne(t, connect(t, options, pdp.URL+"/a"), "yes")), "P")
		equal(t, path, pdp.posts(), []string{want})
	}
}
