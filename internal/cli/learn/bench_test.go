package learn

import (
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread/logtest"
)

// BenchmarkLearn reads one line in each iteration, and no path comes twice.
func BenchmarkLearn(b *testing.B) {
	for _, format := range []struct{ name, line string }{
		{"nginx", `192.0.2.1 - - [31/Jan/2026:09:00:00 +0000] "GET %[1]s?page=2 HTTP/1.1" 200 5120 "https://shop.example.com/" "Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0"`},
		{"redirects", `192.0.2.1 - - [31/Jan/2026:09:00:00 +0000] "GET %[1]s HTTP/1.1" 302 0 "-" "Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0"`},
		{"istio-json", `{"authority":"shop.example.com","bytes_received":0,"bytes_sent":5120,"connection_termination_details":null,` +
			`"downstream_local_address":"10.0.0.2:80","downstream_remote_address":"10.0.0.3:37652","duration":4,"method":"GET","path":"%[1]s",` +
			`"protocol":"HTTP/1.1","request_id":"3f2504e0-4f89-11d3-9a0c-0305e82c3301","requested_server_name":null,"response_code":200,` +
			`"response_code_details":"via_upstream","response_flags":"-","route_name":"default","start_time":"2026-01-31T09:00:00.000Z",` +
			`"upstream_cluster":"inbound|80||","upstream_host":"10.0.0.2:80","upstream_local_address":"127.0.0.6:41854","upstream_service_time":"4",` +
			`"upstream_transport_failure_reason":null,"user_agent":"Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0","x_forwarded_for":null}`},
	} {
		b.Run(format.name, func(b *testing.B) {
			learner, err := New("")
			if err != nil {
				b.Fatal(err)
			}
			logtest.Benchmark(b, format.line, func(e *logread.Entry) error {
				learner.Add(e)
				return nil
			}, func() error {
				_, err := learner.Draft()
				return err
			})
		})
	}
}
