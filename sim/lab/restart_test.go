//go:build unix

package lab

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// mayLose is how old a fetched value must be to survive a crash.
const mayLose = 200 * time.Millisecond

func TestRestartAfterKillingEveryPeerIsWarm(t *testing.T) {
	t.Parallel()
	c := startCluster(t, loopback(t))
	terms := c.warm(50)
	c.meter.sleep(mayLose)
	for _, p := range c.peers {
		p.kill()
	}
	before := len(c.origin.log())

	for _, p := range c.peers {
		p.start()
	}
	// Once while the peers come up, and once when they are able to fetch.
	c.expectEntries(terms)
	c.awaitReady()
	c.expectEntries(terms)
	c.expectCopies(terms)
	require.Empty(t, c.origin.log()[before:], "requests after the restart")
}

// warm fetches n keys that stay fresh, waits until every peer holds them, and
// returns their terms.
func (c *cluster) warm(n int) map[string]uint64 {
	c.t.Helper()
	terms := map[string]uint64{}
	for i := range n {
		key := fmt.Sprintf("warm-%d", i)
		term, err := c.read(c.t.Context(), key)
		require.NoError(c.t, err)
		terms[key] = term
	}
	for key := range terms {
		for _, p := range c.peers {
			p.await(keyPath(key))
		}
	}
	return terms
}

// expectEntries checks that the CacheClient reads these terms.
func (c *cluster) expectEntries(terms map[string]uint64) {
	c.t.Helper()
	for key, want := range terms {
		term, err := c.read(c.t.Context(), key)
		require.NoError(c.t, err)
		require.Equal(c.t, want, term, "the term of %s", key)
	}
}

// expectCopies checks that each peer holds these terms itself.
func (c *cluster) expectCopies(terms map[string]uint64) {
	c.t.Helper()
	for key, want := range terms {
		for _, p := range c.peers {
			term, err := p.peek(key)
			require.NoError(c.t, err)
			require.Equal(c.t, want, term, "the term of %s on %s", key, p.id)
		}
	}
}
