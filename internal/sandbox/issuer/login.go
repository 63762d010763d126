package issuer

import (
	"crypto/rand"
	"maps"
	"net/http"
	"net/url"
	"sync"

	"github.com/go-json-experiment/json"
	"golang.org/x/oauth2"
)

// Where the issuer serves the code flow, below its URL.
const (
	AuthorizePath = "/authorize"
	TokenPath     = "/token"
	LogoutPath    = "/logout"
)

// ClientSecret is the secret of every client.
const ClientSecret = "secret of the client"

// Login stands in for the user at the issuer. Given the parameters of an authorization request,
// it returns claims as for [Issuer.Token], or else an error code such as access_denied.
type Login func(request url.Values) (claims map[string]any, failure string)

// codeFlow holds the codes that have not been redeemed.
type codeFlow struct {
	mu     sync.Mutex
	login  Login
	grants map[string]grant
}

type grant struct {
	request url.Values
	claims  map[string]any
}

// OnLogin turns the code flow on, and says how it ends from now on.
func (i *Issuer) OnLogin(login Login) {
	i.flow.mu.Lock()
	defer i.flow.mu.Unlock()
	i.flow.login = login
}

func (i *Issuer) authorize(w http.ResponseWriter, r *http.Request) {
	i.flow.mu.Lock()
	defer i.flow.mu.Unlock()
	request := r.URL.Query()
	if i.flow.login == nil || request.Get("response_type") != "code" || request.Get("code_challenge_method") != "S256" {
		http.Error(w, "This is no code flow with PKCE, or nobody can log in here.", http.StatusBadRequest)
		return
	}
	answer := url.Values{"state": {request.Get("state")}, "iss": {i.url}}
	if claims, failure := i.flow.login(request); failure != "" {
		answer.Set("error", failure)
	} else {
		answer.Set("code", rand.Text())
		i.flow.grants[answer.Get("code")] = grant{request, claims}
	}
	http.Redirect(w, r, request.Get("redirect_uri")+"?"+answer.Encode(), http.StatusFound) //nolint:gosec // It knows no clients.
}

func (i *Issuer) redeem(w http.ResponseWriter, r *http.Request) {
	fail := func(status int, code string) {
		w.WriteHeader(status)
		// Like some real issuers, it echoes the code.
		_ = json.MarshalWrite(w, map[string]string{"error": code, "error_description": r.PostFormValue("code")})
	}
	client, secret, _ := r.BasicAuth()
	if secret != url.QueryEscape(ClientSecret) {
		fail(http.StatusUnauthorized, "invalid_client")
		return
	}
	i.flow.mu.Lock()
	granted := i.flow.grants[r.PostFormValue("code")]
	delete(i.flow.grants, r.PostFormValue("code"))
	i.flow.mu.Unlock()
	if client != granted.request.Get("client_id") || r.PostFormValue("redirect_uri") != granted.request.Get("redirect_uri") ||
		oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) != granted.request.Get("code_challenge") {
		fail(http.StatusBadRequest, "invalid_grant")
		return
	}
	claims := map[string]any{"nonce": granted.request.Get("nonce")}
	maps.Copy(claims, granted.claims)
	token, err := i.Token("", client, claims)
	if err != nil {
		fail(http.StatusInternalServerError, "server_error")
		return
	}
	_ = json.MarshalWrite(w, map[string]string{"id_token": token, "access_token": rand.Text(), "token_type": "Bearer"})
}

func logOut(w http.ResponseWriter, r *http.Request) {
	request := r.URL.Query()
	http.Redirect(w, r, request.Get("post_logout_redirect_uri")+"?"+url.Values{"state": {request.Get("state")}}.Encode(), http.StatusFound) //nolint:gosec // It knows no clients.
}
