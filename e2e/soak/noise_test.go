//go:build extended

package soak_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// noisyUser is none of the users, and is permitted nothing.
	noisyUser = "noisy"
	// noisySenders is more than the places that three replicas give one caller.
	noisySenders = 900
	// noisePause bounds the load of requests that are refused at once.
	noisePause = 10 * time.Second
)

// noisyApp takes the URL of its whoami.
const noisyApp = `version: 1
hosts: [noisy.test]
identity: [{whoami: {url: %q, cookies: [sid]}}]
rules: [{match: {path: /}, access: authenticated}]
`

// stall is how the PDP and the noisy app's whoami meet noise: they fail, most of the
// time after hanging for as long as the noise lasts.
func (c *cluster) stall(w http.ResponseWriter, r *http.Request, quickly bool) {
	if noise := c.noise.Load(); noise != nil && !quickly {
		select {
		case <-(*noise).Done():
		case <-r.Context().Done():
		}
	}
	w.WriteHeader(http.StatusInternalServerError)
}

// floodAsCaller has one user ask what the PDP cannot answer, under a rule that an
// outage would excuse. One request in 300 is a gzip bomb.
func (r *run) floodAsCaller() {
	token, err := r.issuer.Token(noisyUser, rig.Audience, nil)
	rig.Must(r.t, err)
	var bomb bytes.Buffer
	zipper := gzip.NewWriter(&bomb)
	_, _ = io.WriteString(zipper, strings.Repeat("&a", 1<<19)) // A buffer takes everything.
	zipper.Close()
	r.churnInNoise(func(n int64, request *http.Request) {
		request.Host, request.URL.Path = "app.test", fmt.Sprint("/lenient/", n)
		request.Header.Set("Authorization", "Bearer "+token)
		if n%300 == 0 {
			request.Method, request.Body, request.ContentLength = http.MethodPost, io.NopCloser(bytes.NewReader(bomb.Bytes())), int64(bomb.Len())
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			request.Header.Set("Content-Encoding", "gzip")
		}
	})
}

// floodAsApp brings new sessions to an app whose whoami hangs.
func (r *run) floodAsApp() {
	r.churnInNoise(func(n int64, request *http.Request) {
		request.Host = "noisy.test"
		request.Header.Set("Cookie", fmt.Sprint("sid=", n))
	})
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(noisePause):
	}
}

// churnInNoise starts the situation's share once the noise has filled its own. A noisy
// request that reaches the app shows as a wrongful pass.
func (r *run) churnInNoise(shape func(n int64, request *http.Request)) {
	ctx, stop := context.WithCancel(r.t.Context())
	defer stop()
	r.noise.Store(&ctx)
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: noisySenders}, Timeout: rig.Patience}
	defer client.CloseIdleConnections()
	var senders sync.WaitGroup
	var overloaded atomic.Bool
	for range noisySenders {
		senders.Go(func() {
			for ctx.Err() == nil {
				request, _ := http.NewRequest(http.MethodGet, "http://"+r.envoy.Listeners[0]+"/", nil) // The URL is well-formed.
				shape(r.noisy.Add(1), request)
				response, err := client.Do(request)
				if err != nil {
					r.t.Errorf("Envoy gave the noise no response: %v", err)
					return
				}
				_, _ = io.Copy(io.Discard, response.Body)
				response.Body.Close()
				if pep.Code(response.Header.Get("X-Authzen-Code")) == pep.Overloaded {
					overloaded.Store(true)
					pause(ctx)
				}
			}
		})
	}
	rig.Eventually(r.t, "the noise to fill its share", overloaded.Load)
	r.traffic.begin(r.traffic.tally, r.share, nil)
	r.churn()
	stop()
	senders.Wait()
}

// hangUp has clients leave while their checks wait for the PDP, or for the rest of a body.
func (r *run) hangUp() {
	token, err := r.issuer.Token(noisyUser, rig.Audience, nil)
	rig.Must(r.t, err)
	ctx, stop := context.WithCancel(r.t.Context())
	r.noise.Store(&ctx)
	rests := []string{"\r\n", "Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 9\r\n\r\nnote"}
	for range 4 {
		var conns []net.Conn
		for i := range 50 {
			conn, err := net.Dial("tcp", r.envoy.Listeners[0])
			rig.Must(r.t, err)
			fmt.Fprintf(conn, "%s /lenient/%d HTTP/1.1\r\nHost: app.test\r\nAuthorization: Bearer %s\r\n%s",
				choose(i%2 == 0, "GET", "POST"), r.noisy.Add(1), token, rests[i%2])
			conns = append(conns, conn)
		}
		r.flow(2 * senders)
		for _, conn := range conns {
			conn.Close()
		}
	}
	stop()
	r.churn()
}
