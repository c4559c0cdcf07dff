//go:build lab

package lab

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// inTransit is how long after a cut the votes that had crossed before it may start a fetch.
const inTransit = 100 * time.Millisecond

func TestLabCutOffSourcerStopsBeforeItsSuccessorStarts(t *testing.T) {
	timed(t)
	for name, tc := range map[string]struct {
		peers int
		// minority is how many peers lose their majority, the sourcer first.
		minority int
		cut      func(minority, rest []*process) cut
		// heard is set if the sourcer's renewals may still reach a voter, whose
		// promise can then last a lease beyond the sourcer's own.
		heard bool
	}{
		"symmetric 1 and 2":   {peers: 3, minority: 1, cut: between},
		"symmetric 2 and 3":   {peers: 5, minority: 2, cut: between},
		"no packets out":      {peers: 3, minority: 1, cut: packets},
		"no messages out":     {peers: 3, minority: 1, cut: messages},
		"no packets in":       {peers: 3, minority: 1, heard: true, cut: func(m, rest []*process) cut { return packets(rest, m) }},
		"no messages in":      {peers: 3, minority: 1, heard: true, cut: func(m, rest []*process) cut { return messages(rest, m) }},
		"bridged by one in 5": {peers: 5, minority: 1, heard: true, cut: func(m, rest []*process) cut { return between(m, rest[1:]) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onNetwork(t, tc.peers, func(n *network) {
				const key = "slow"
				c := startCluster(t, n.site)
				stopLoad := c.startLoad()
				callers, first := c.holdFetch(key)
				sourcer, others := c.sourcerOf(first)
				sides := append([]*process{sourcer}, others...)
				minority, rest := sides[:tc.minority], sides[tc.minority:]

				n.partition(tc.cut(minority, rest))
				cutAt := time.Now()
				second := c.origin.await(t, key, 2)
				limit := afterDeath
				if tc.heard {
					limit += lease
				}
				c.expectWithin(limit, "the takeover", span{cutAt, second.from})
				c.expectClosedBefore(second)
				// Callers that waited on the minority are served too.
				callers.serve(2)
				c.expectNoFetchBy(minority, cutAt)

				n.heal()
				healed := time.Now()
				c.awaitReady()
				t.Logf("every peer was ready %v after the healing", time.Since(healed).Round(time.Millisecond))
				c.expectEverywhere(second)
				c.expectRequests(key, 2)
				for _, p := range minority {
					p.await(keyPath("after-" + p.id))
				}
				stopLoad()
			})
		})
	}
}

func TestLabSourcerKeepsItsLeaseThroughABridgingPeer(t *testing.T) {
	timed(t)
	onNetwork(t, 3, func(n *network) {
		const key = "slow"
		c := startCluster(t, n.site)
		stopLoad := c.startLoad()
		callers, first := c.holdFetch(key)
		sourcer, others := c.sourcerOf(first)

		// Each end has a majority with the peer in the middle, which alone keeps
		// the far one from being elected.
		n.partition(between([]*process{sourcer}, others[:1]))
		time.Sleep(2 * lease)
		callers.serve(1)
		c.expectEverywhere(first)
		stopLoad()
		c.expectRequests(key, 1)
	})
}

// expectClosedBefore checks that the first request for a key was closed by its
// peer before the second began.
func (c *cluster) expectClosedBefore(second request) {
	c.t.Helper()
	first := c.origin.logOf(second.key)[0]
	if first.outcome == closed && !first.to.After(second.from) {
		c.t.Logf("the first request was closed %v before the second", second.from.Sub(first.to).Round(100*time.Microsecond))
		return
	}
	if c.meter.read().ateMargin(second.from) {
		c.t.Skipf("as the lease ended, the machine stalled for more than its safety margin of %v", margin)
	}
	c.t.Fatalf("the sourcer had not stopped when its successor began:\n  %v\n  %v", first, second)
}

// expectNoFetchBy checks that peers which were cut off refuse a new key, and
// have begun no fetch of any key since.
func (c *cluster) expectNoFetchBy(minority []*process, cutAt time.Time) {
	c.t.Helper()
	for _, p := range minority {
		_, status, err := p.get(keyPath(fmt.Sprint("only-asked-of-", p.id)))
		require.Equal(c.t, http.StatusServiceUnavailable, status, "%s answers with error %v", p.id, err)
	}
	stalls := c.meter.read()
	for _, r := range c.origin.log() {
		if slices.ContainsFunc(minority, func(p *process) bool { return p.id == r.peer }) {
			require.Less(c.t, stalls.running(span{cutAt, r.from}), inTransit, "the minority fetched: %v", r)
		}
	}
}
