//go:build extended

package limits

import (
	"flag"
	"fmt"
	"io"
	"strings"
	"sync"
	"syscall"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/proto"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/pep"
)

var burst = flag.Int("burst", 30_000, "how many checks are sent straight to the server at once")

// No Envoy holds as many bodies as this, so the checks go straight to the server.
func TestBurstsOfChecksFitInMemory(t *testing.T) {
	items := func(size int) []byte { return []byte(`{"items":[` + strings.Repeat(`{"a":0},`, size/8) + `0]}`) }
	for name, c := range map[string]struct {
		encoding string
		body     []byte
	}{
		"at the limit":    {"identity", denseJSON()},
		"gzip":            {"gzip", zipped(atTheLimit(`{"items":[],"note":"`, "x", `"}`))},
		"small":           {"identity", items(60_000)},
		"without a claim": {"identity", items(15_000)},
	} {
		t.Run(name, func(t *testing.T) {
			checks := make([]codec.Message, 30) // So many callers can take every place to wait in.
			for i := range checks {
				encoded, err := proto.Marshal(&authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{
					Http: &authv3.AttributeContext_HttpRequest{
						Method: "POST", Scheme: "http", Host: "shop.test", Path: "/orders", RawBody: c.body,
						Headers: map[string]string{"content-type": "application/json", "content-encoding": c.encoding, "x-name": fmt.Sprint("eve", i)},
					},
				}}})
				rig.Must(t, err)
				checks[i].SetBytes(encoded)
			}
			floodDirectly(t, start(t, nil, bodyRules), checks)
		})
	}
}

// floodDirectly sends the burst on ten connections, whose windows are as large as Envoy's.
func floodDirectly(t *testing.T, s *rig.Stack, checks []codec.Message) {
	const connections = 10
	f := newFlood(t)
	for range connections {
		conn, err := grpc.NewClient(s.Server.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithStaticStreamWindowSize(16<<20), grpc.WithStaticConnWindowSize(24<<20))
		rig.Must(t, err)
		defer conn.Close()
		for i := range *burst / connections {
			f.senders.Go(func() {
				var response authv3.CheckResponse
				if err := conn.Invoke(t.Context(), authv3.Authorization_Check_FullMethodName, &checks[i%len(checks)], &response, grpc.ForceCodecV2(codec.NewCodec())); err != nil {
					t.Error(err)
				}
				f.note(pep.Code(response.GetDynamicMetadata().GetFields()["code"].GetStringValue()))
			})
		}
	}
	f.endsIn(pep.Denied, pep.Overloaded, pep.PDPUnavailable, pep.TooLarge) // On a slow machine some run out of time.
}

// While the server is paused, Envoy's checks fill the connection's window. The rest begin without their bytes.
func TestChecksThatAreRefusedUnreadDoNotPass(t *testing.T) {
	const requests = 5000
	eachFilter(t, func(t *testing.T, options rig.EnvoyOptions) {
		s := start(t, rig.Env{"GOMEMLIMIT": "128MiB"}, bodyRules).Behind(t, options) // The connection gets 1,600 places.
		s.Server.Signal(syscall.SIGSTOP)
		defer s.Server.Signal(syscall.SIGCONT)
		f := newFlood(t).overHTTP2()
		for range requests {
			f.send("http://"+s.Addr+"/orders", []byte(`{"items":[1]}`), asJSON, "X-Name: eve")
		}
		rig.Eventually(t, "Envoy to send every check", func() bool { return rig.EnvoyStat(t, s.Envoy, `^cluster\..*\.upstream_rq_active$`) == requests })
		s.Server.Signal(syscall.SIGCONT)
		f.endsIn(pep.Denied, pep.Overloaded)
		s.Server.Log(t, requests)
		if !strings.Contains(s.Server.Stdout(), "waiting for their bytes") {
			t.Error("no check was refused unread")
		}
		alicePasses(t, s)
		onlyAliceArrived(t, s.App)
	})
}

// stalled is a body that does not come.
type stalled <-chan struct{}

func (s stalled) Read([]byte) (int, error) {
	<-s
	return 0, io.EOF
}

func TestACallerWhoseBodiesDoNotComeLeavesRoomForOthers(t *testing.T) {
	const requests, share = 2000, 1023 // That is three eighths of the places.
	s := start(t, nil, bodyRules).Behind(t, rig.EnvoyOptions{FailOpen: true, ExtProc: true})
	f, end := newFlood(t).overHTTP2(), make(chan struct{})
	stop := sync.OnceFunc(func() { close(end) })
	defer stop()
	for range requests {
		f.sendFrom("http://"+s.Addr+"/orders", stalled(end), asJSON, "X-Name: eve")
	}
	s.Server.Log(t, requests-share)
	alicePasses(t, s)
	stop()
	f.endsIn(pep.Overloaded, pep.MappingError) // An empty body has no items.
	onlyAliceArrived(t, s.App)
}
