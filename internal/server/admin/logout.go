package admin

import (
	"context"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
)

// logoutTimeout bounds fetching the issuer's keys and storing the logout.
const logoutTimeout = 10 * time.Second

// backChannel needs no admin token: an issuer cannot send one, and its logout token is signed.
func (o Options) backChannel() http.HandlerFunc {
	warning := &rate.Sometimes{Interval: time.Second} // Anyone may call.
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		form, ok := readBody(w, r, func(body []byte) ([]byte, error) { return body, nil })
		if !ok {
			return
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), logoutTimeout)
		defer cancel()
		err := o.LogOut(ctx, form)
		if err == nil {
			o.Logger.Info("carried out a back-channel logout")
			return
		}
		refusal, name := proxy.RefusalOf(err), "invalid_request"
		if refusal.Code.Status() != http.StatusBadRequest {
			name = "temporarily_unavailable"
		}
		warning.Do(func() { o.Logger.Warn("a back-channel logout failed", "error", refusal) })
		reply(w, refusal.Code.Status(), map[string]string{"error": name, "error_description": refusal.Detail})
	}
}
