package peer_test

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
)

func TestAWrongConfigIsRefusedWithItsRemedy(t *testing.T) {
	t.Parallel()
	const a, b = "tcp://127.0.0.1:1", "tcp://127.0.0.1:2"
	for want, cfg := range map[string]peer.Config{
		"is missing from --peers": {URL: a, Peers: []string{b}},
		"without --url":           {Peers: []string{a}},
		"twice":                   {URL: a, Peers: []string{a, " " + a}},
		"data directory":          {URL: a, Peers: []string{a, b}},
		"tcp://":                  {URL: "http://127.0.0.1:1"},
		"--bind":                  {URL: "tcp://0.0.0.0:1"},
		"host:port":               {HTTP: "nowhere"},
		"--lease":                 {Lease: time.Millisecond},
		"--max-memory":            {MaxMemory: 256},
		"--max-fetches":           {MaxFetches: -1},
		"--replicas":              {Replicas: -2},
		"--id":                    {ID: "two\nlines"},
		"negative":                {TTL: -time.Hour},
	} {
		_, err := peer.Start(t.Context(), cfg)
		assert.ErrorIs(t, err, peer.ErrConfig, want)
		assert.ErrorContains(t, err, want)
	}
}

func TestAPortInUseIsNamedAndLeavesNothingOpen(t *testing.T) {
	t.Parallel()
	c := plan(t, 1, peer.Config{})
	squatter, err := net.Listen("tcp", c.configs[0].HTTP)
	require.NoError(t, err)
	_, err = peer.Start(t.Context(), c.configs[0])
	assert.ErrorContains(t, err, c.configs[0].HTTP+" for --http")

	require.NoError(t, squatter.Close())
	c.start(0)
}

func TestADataDirectoryKeepsItsIDAndServesOnePeerAtATime(t *testing.T) {
	t.Parallel()
	cfg := peer.Config{DataDir: t.TempDir()}
	first := startAlone(t, cfg)
	_, err := peer.Start(t.Context(), cfg)
	assert.ErrorContains(t, err, cfg.DataDir)

	require.NoError(t, first.Close())
	assert.Equal(t, first.ID(), startAlone(t, cfg).ID())
	get(t, first, "k").fails(peer.ErrClosed)
}

func TestFoundersThatDisagreeSaySoAndDoNotElect(t *testing.T) {
	t.Parallel()
	for remedy, change := range map[string]func(*peer.Config){
		"the same --peers":     func(c *peer.Config) { c.Peers = c.Peers[:2] },
		"the same --lease":     func(c *peer.Config) { c.Lease *= 2 },
		"the same --replicas":  func(c *peer.Config) { c.Replicas = 2 },
		"the same --max-value": func(c *peer.Config) { c.MaxValue = 1 << 20 },
		"its own --id":         func(c *peer.Config) { c.ID = "peer0" },
	} {
		t.Run(remedy, func(t *testing.T) {
			t.Parallel()
			var count counter
			c := plan(t, 3, peer.Config{Source: count.echo(), Lease: 400 * time.Millisecond})
			right := c.configs[1]
			change(&c.configs[1])
			for _, p := range []*peer.Peer{c.start(0), c.start(1)} {
				require.EventuallyWithT(t, func(t *assert.CollectT) {
					assert.ErrorContains(t, p.Ready(), remedy)
				}, patience, 5*time.Millisecond)
			}
			get(t, c.peers[0], "k").fails(peer.ErrNoQuorum)

			// The mistake can be corrected with the same data directory, and the
			// order of the list is no mistake.
			c.stop(1)
			right.Peers = slices.Clone(right.Peers)
			slices.Reverse(right.Peers)
			c.configs[1] = right
			c.start(1)
			get(t, c.client(), "k").is("value of k")
		})
	}
}

func TestAShortenedLeaseStillWaitsOutThePromisesOfTheLongerOne(t *testing.T) {
	t.Parallel()
	c := plan(t, 2, peer.Config{Lease: 1500 * time.Millisecond})
	for i := range c.configs {
		c.start(i)
		c.stop(i)
		c.configs[i].Lease = 300 * time.Millisecond
	}
	started := time.Now()
	c.startAll()
	assert.GreaterOrEqual(t, time.Since(started), 1500*time.Millisecond)
}
