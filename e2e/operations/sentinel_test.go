//go:build extended

package operations_test

import (
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// startNode runs a plain Valkey with more configuration, and waits for a line of its log.
func startNode(t *testing.T, configuration, readyLine string, args ...string) *rig.Valkey {
	t.Helper()
	addr, dir := rig.FreeAddr(t), t.TempDir()
	file := rig.WriteFile(t, dir, "valkey.conf", fmt.Sprintf("bind %s\ndir %q\n%s\n", strings.Replace(addr, ":", "\nport ", 1), dir, configuration))
	node := &rig.Valkey{Process: rig.Spawn(t, exec.Command(rig.Tool(t, "valkey"), append([]string{file}, args...)...)), Addr: addr, URL: "valkey://" + addr}
	awaitLine(t, node, readyLine)
	return node
}

func awaitLine(t *testing.T, node *rig.Valkey, line string) {
	t.Helper()
	rig.Eventually(t, line, func() bool { return strings.Contains(node.Stdout(), line) })
}

func TestBlocksAndPurgesOutlastAFailoverOfSentinel(t *testing.T) {
	t.Parallel()
	// A crashed master closes its connections, and one that is cut off does not.
	for name, signal := range map[string]syscall.Signal{"crash": syscall.SIGKILL, "silence": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master := startNode(t, "repl-diskless-sync-delay 0", "Ready to accept connections")
			defer master.Kill()
			at := strings.Replace(master.Addr, ":", " ", 1)
			spare := startNode(t, "replicaof "+at, "Finished with success")
			sentinel := startNode(t, "sentinel monitor main "+at+" 1\nsentinel down-after-milliseconds main 3000", "+slave", "--sentinel")
			replicas := startReplicas(t, &rig.Valkey{URL: sentinel.URL + "?master_set=main"}, rules)
			a, b := replicas[0], replicas[1]
			expectOutput(t, command(t, a.Server, "block", "dave"), 0, "on 3 replicas")
			expectOutput(t, command(t, a.Server, "block", "erin"), 0, "on 3 replicas")

			master.Signal(signal)
			command(t, b.Server, "block", "gus") // It fails, unless the failover ends first.
			awaitLine(t, sentinel, "+switch-master")
			awaitEverywhere(t, replicas, "gus", pep.Blocked)
			rig.Eventually(t, "a purge on all replicas", func() bool { return strings.Contains(command(t, a.Server, "purge").Stdout, "3 replicas") })
			expectOutput(t, command(t, b.Server, "unblock", "erin"), 0, "on 3 replicas")
			rig.Eventually(t, "the set on the new master", func() bool { return tell(t, spare, "ZCARD", blockSet) == 3 })

			replicas = append(replicas, another(t, a))
			expectEverywhere(t, replicas, "dave", pep.Blocked)
			expectEverywhere(t, replicas, "gus", pep.Blocked)
			expectEverywhere(t, replicas, "erin", pep.Permitted)
		})
	}
}
