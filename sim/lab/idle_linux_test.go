//go:build lab

package lab

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

// idleVariable is the time over which idle traffic is measured.
const idleVariable = "LAB_IDLE"

func TestLabIdleTraffic(t *testing.T) {
	if os.Getenv(idleVariable) == "" {
		t.Skipf("it only measures; set %s=60s to run it", idleVariable)
	}
	window, err := time.ParseDuration(os.Getenv(idleVariable))
	require.NoError(t, err, idleVariable)
	require.Positive(t, window, idleVariable)

	for _, peers := range []int{5, 15} {
		t.Run(fmt.Sprint(peers, " peers"), func(t *testing.T) {
			t.Parallel()
			onNetwork(t, peers, func(n *network) {
				c := startCluster(t, n.site, "--replicas", "3")
				c.setAll(numbered("key-", 1000), client.All)
				status, _ := c.settle()
				// From here on, only peers talk to peers.
				require.NoError(t, c.client.Close())
				for _, p := range c.peers {
					p.http.CloseIdleConnections()
				}
				// Gossip repeats the news of each join for a while.
				time.Sleep(15 * time.Second)

				began, before := time.Now(), c.traffic()
				time.Sleep(window)
				after, seconds := c.traffic(), time.Since(began).Seconds()

				later, _ := c.settle()
				require.Equal(t, status.Leader, later.Leader, "the cluster was not idle")
				require.Equal(t, status.Epoch, later.Epoch, "the cluster was not idle")
				for i, p := range c.peers {
					a, b := after[i], before[i]
					t.Logf("%-3s %-6s sends %6.0f B/s in %5.1f packets/s, receives %6.0f B/s in %5.1f packets/s", p.id, role(status, p),
						(a.sent.bytes-b.sent.bytes)/seconds, (a.sent.packets-b.sent.packets)/seconds,
						(a.received.bytes-b.received.bytes)/seconds, (a.received.packets-b.received.packets)/seconds)
				}
			})
		})
	}
}

func role(s client.Status, p *process) string {
	switch {
	case s.Leader == p.id:
		return "leader"
	case member(s, p).Voter:
		return "voter"
	default:
		return "other"
	}
}

type flow struct{ bytes, packets float64 }

// traffic is the count of whole Ethernet frames on a peer's only link.
type traffic struct{ received, sent flow }

// traffic reads the counters of each peer's network namespace.
func (c *cluster) traffic() (all []traffic) {
	c.t.Helper()
	for _, p := range c.peers {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/dev", p.cmd.Process.Pid))
		require.NoError(c.t, err)
		_, line, _ := strings.Cut(string(text), "eth0:")
		columns := strings.Fields(line)
		require.GreaterOrEqual(c.t, len(columns), 16, "the counters of eth0 in:\n%s", text)
		column := func(i int) float64 {
			n, err := strconv.ParseFloat(columns[i], 64)
			require.NoError(c.t, err)
			return n
		}
		all = append(all, traffic{received: flow{column(0), column(1)}, sent: flow{column(8), column(9)}})
	}
	return all
}
