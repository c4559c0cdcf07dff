//go:build unix && lab

package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

// noPause is the longest that a request may take. One that waited for a new leader
// would take longer, as Raft's followers wait at least 0.8 s before they campaign.
const noPause = 500 * time.Millisecond

func TestLabRequestsGoOnWithoutALeader(t *testing.T) {
	timed(t)
	c := startCluster(t, loopbackFor(t, 5), "--replicas", "3")
	terms := c.warm(20)
	stopLoad := c.startLoad()
	status, _ := c.settle()
	leader, others := c.named(status.Leader)

	leader.kill()
	killed := time.Now()
	// They begin only now, since a fetch that the dead peer had won waits for its lease.
	var probes []*probe
	for _, p := range others {
		probes = append(probes, c.startProbes(p, terms)...)
	}
	leaderless := span{killed, killed}
	asked := killed
	status = c.awaitStatus(others[0], "a new leader", func(s client.Status) bool {
		if s.Leader == "" {
			leaderless.to = asked
		}
		asked = time.Now()
		return s.Leader != "" && s.Leader != leader.id
	})
	t.Logf("%s was seen to lead %v after the kill", status.Leader, time.Since(killed).Round(time.Millisecond))
	// Its first acts must not hold anything up either.
	c.meter.sleep(lease / 2)

	for _, p := range probes {
		p.stop()
	}
	c.expectNoPause(probes, leaderless)
	require.NoError(t, c.client.Reconfigure(t.Context(), client.Change{Kind: client.ChangeWeight, ID: status.Leader, Weight: 2}))
	stopLoad()
}

// probe makes one kind of request over and over, with a client that was given only one peer.
type probe struct {
	what string
	stop func()
	// served may be read after stop.
	served []span
}

// startProbes asks p to read warm keys, to write, and to fetch new keys, which takes elections.
func (c *cluster) startProbes(p *process, terms map[string]uint64) (probes []*probe) {
	cc := p.client()
	get := func(ctx context.Context, key string, level client.Consistency, want func(client.Entry) string) error {
		entry, err := cc.Get(ctx, key, level)
		if err == nil && string(entry.Value) != want(entry) {
			err = fmt.Errorf("read %q, and not %q", entry.Value, want(entry))
		}
		return err
	}
	for kind, request := range map[string]func(ctx context.Context, n int) error{
		"read": func(ctx context.Context, n int) error {
			key := fmt.Sprint("warm-", n%len(terms))
			return get(ctx, key, client.Quorum, func(client.Entry) string { return valueOf(key, terms[key]) })
		},
		"write": func(ctx context.Context, n int) error {
			return cc.Set(ctx, fmt.Sprintf("set-%s-%d", p.id, n), []byte("value"))
		},
		"fetch": func(ctx context.Context, n int) error {
			key := fmt.Sprintf("cold-%s-%d", p.id, n)
			return get(ctx, key, client.One, func(e client.Entry) string { return valueOf(key, e.Term) })
		},
	} {
		pr := &probe{what: fmt.Sprintf("a %s by the client of %s", kind, p.id)}
		pr.stop = background(c.t, readEvery/2, func() {
			began := time.Now()
			if err := request(c.t.Context(), len(pr.served)); c.t.Context().Err() == nil && assert.NoError(c.t, err, pr.what) {
				pr.served = append(pr.served, span{began, time.Now()})
			}
		})
		probes = append(probes, pr)
	}
	return probes
}

// expectNoPause checks that no request was slow, and that each probe was served while there was no leader.
func (c *cluster) expectNoPause(probes []*probe, leaderless span) {
	c.t.Helper()
	stalls := c.meter.read()
	var slowest span
	var what string
	total := 0
	for _, p := range probes {
		for _, s := range p.served {
			if stalls.running(s) >= stalls.running(slowest) {
				slowest, what = s, p.what
			}
		}
		meanwhile := slices.DeleteFunc(slices.Clone(p.served), func(s span) bool { return s.to.After(leaderless.to) })
		if total += len(meanwhile); stalls.running(leaderless) > noPause+readEvery {
			assert.NotEmpty(c.t, meanwhile, "%s, while there was no leader", p.what)
		}
	}
	c.t.Logf("%d requests were served in the %v for which there was no leader", total, leaderless.length().Round(time.Millisecond))
	c.expectWithin(noPause, "the slowest request, "+what+",", slowest)
}

func TestLabMoveOutlivesItsLeader(t *testing.T) {
	timed(t)
	c := startCluster(t, loopback(t))
	terms := c.warm(50)
	stopLoad := c.startLoad()
	c.settle()

	joiner := c.startJoiner("p4")
	c.until(patience, "every peer to know of a move", func() error {
		tb, err := oneTable(c.peers)
		if err == nil && tb.Moving == 0 {
			err = errors.New("no slot moves")
		}
		return err
	})
	status := c.awaitStatus(c.peers[0], "a leader", func(s client.Status) bool { return s.Leader != "" })
	leader, others := c.named(status.Leader)
	leader.kill()
	killed := time.Now()
	if c.awaitStatus(others[0], "a status", func(client.Status) bool { return true }).Moving == 0 {
		c.skipIfFrozen()
		t.Fatal("the move had ended before its leader was killed")
	}

	status = c.awaitStatus(others[0], "the move to end", func(s client.Status) bool {
		return atRest(s) && member(s, joiner).State == client.Online
	})
	c.expectWithin(stepLimit, "the rest of the move", span{killed, time.Now()})
	c.expectEvenShares(status)
	c.expectEntries(terms)

	leader.start()
	c.settle()
	c.expectEntries(terms)
	stopLoad()
	for key := range terms {
		c.expectRequests(key, 1)
	}
}
