//go:build extended

package bench

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// TestUpload measures what one upload adds to the memory of a server and an Envoy
// that have just started, with an app that reads more slowly than the client sends.
func TestUpload(t *testing.T) {
	const head, tail = "--cut\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\n", "\r\n--cut--\r\n"
	w, size := newWorld(t, 1), int64(sized(1000))*1e6
	app := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
		time.Sleep(time.Duration(sized(2000)) * time.Millisecond)
		read, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(reply, read, " of ", r.ContentLength)
	}))
	defer app.Close()
	got := interleave(t, []string{"upload"}, func(t *testing.T, _ int) map[string]float64 {
		server := w.serve(t, w.rules(0, false)+fmt.Sprintf(rule, "POST", "documents", "$request.params.id"), nil)
		envoy := server.Front(t, app.Listener.Addr().String(), rig.EnvoyOptions{ExtProc: true})
		serverBefore, _ := residentMiB(t, server.Process)
		envoyBefore, _ := residentMiB(t, envoy.Process)

		body := io.MultiReader(strings.NewReader(head), io.LimitReader(filler{}, size), strings.NewReader(tail))
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+envoy.Listeners[0]+"/documents/new?id=1", body)
		rig.Must(t, err)
		request.ContentLength = size + int64(len(head+tail))
		request.Header = http.Header{"Authorization": {w.tokens[0]}, "Content-Type": {"multipart/form-data; boundary=cut"}}
		response, err := http.DefaultClient.Do(request)
		rig.Must(t, err)
		defer response.Body.Close()
		if text, _ := io.ReadAll(response.Body); string(text) != fmt.Sprint(request.ContentLength, " of ", request.ContentLength) {
			t.Fatalf("the upload got %s: %s", response.Status, text)
		}
		_, serverPeak := residentMiB(t, server.Process)
		_, envoyPeak := residentMiB(t, envoy.Process)
		return map[string]float64{"server": serverPeak - serverBefore, "envoy": envoyPeak - envoyBefore, "cpu": cpuMicros(t, server.Process) / 1e6}
	})["upload"]

	header("An upload under ext_proc", "Added to the server, MiB", "Added to Envoy, MiB", "The server's CPU, s")
	row(fmt.Sprintf("%d MB", size/1e6), got["server"].spread(0), got["envoy"].spread(0), got["cpu"].spread(1))
}

// filler is an endless file, in which the start of a delimiter comes now and then.
type filler struct{}

var fillerText = strings.Repeat("\r\n--cu"+strings.Repeat("x", 250), 256)

func (filler) Read(data []byte) (int, error) { return copy(data, fillerText), nil }
