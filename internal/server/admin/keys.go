package admin

import (
	"net/http"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// keySet serves the keys that verify one app's tokens. No route has those of all
// apps, since an app that trusted it would accept tokens that another team has signed.
func (o Options) keySet(w http.ResponseWriter, r *http.Request) {
	app, isKeySet := strings.CutSuffix(r.PathValue("path"), "/jwks.json") // A tenant's name holds a slash.
	var keys []byte
	if isKeySet && o.KeySet != nil {
		keys = o.KeySet(app)
	}
	if keys == nil {
		fail(w, http.StatusNotFound, "ask for /apps/NAME/jwks.json, with the name of an app that has app_token")
		return
	}
	w.Header().Set("Cache-Control", "max-age=60")
	reply(w, http.StatusOK, jsontext.Value(keys))
}
