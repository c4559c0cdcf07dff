//go:build lab

package lab

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

// It is long, mostly waits, and holds nothing to a tight time, so it takes no turn.
func TestLabMinorityWithTheLeaderChangesNoTable(t *testing.T) {
	t.Parallel()
	onNetwork(t, 5, func(n *network) {
		const replaceAfter = 2 * time.Second
		c := startCluster(t, n.site, "--replicas", "3", "--replace-after", replaceAfter.String())
		terms := c.warm(100)
		stopLoad := c.startLoad()
		status, before := c.settle()
		minority, majority := c.sides(status.Leader, before)

		n.partition(between(minority, majority))
		cutAt := time.Now()
		stopWatching := background(t, surveyEvery, func() {
			if tb, err := oneTable(minority); !t.Failed() && t.Context().Err() == nil && assert.NoError(t, err) {
				assert.Equal(t, before, tb, "the minority changed its table")
			}
		})
		// The leader does not know yet that it has lost its majority.
		c.expectChangeFails(minority)
		cold := c.askBothSides("early", before, minority, majority)

		c.awaitStatus(majority[0], "the majority to replace the others, as far as it can", func(s client.Status) bool {
			return s.Epoch > before.Epoch && s.Moving == 0 && s.Blocked != "" && haveFailed(s, minority)
		})
		c.awaitStatus(minority[0], "the minority to give up the others", func(s client.Status) bool { return haveFailed(s, majority) })
		c.meter.sleep(replaceAfter + 2*lease)
		cold = append(cold, c.askBothSides("late", before, minority, majority)...)
		stopWatching()
		c.expectFetchesOnlyWithAMajority(minority, before, cutAt)

		n.heal()
		healed := time.Now()
		status, _ = c.settle()
		t.Logf("the split lasted %v, and every peer was online with one table %v after it",
			healed.Sub(cutAt).Round(time.Millisecond), time.Since(healed).Round(time.Millisecond))
		for _, p := range c.peers {
			assert.Equal(t, 1, member(status, p).Weight, "the minority's change to %s took effect", p.id)
		}
		c.expectEvenShares(status)
		stopLoad()

		for _, key := range slices.Concat(cold, numbered("warm-", len(terms))) {
			c.expectRequests(key, 1)
			want := valueOf(key, c.origin.logOf(key)[0].term)
			for _, p := range c.peers {
				value, _, err := p.get(keyPath(key))
				require.NoError(t, err)
				require.Equal(t, want, value, "through %s", p.id)
			}
		}
	})
}

// sides pairs the leader with the peer that shares the most ranges with it. So the
// two keep a majority for some slots, which the other three must leave alone.
func (c *cluster) sides(leaderID string, tb table) (minority, majority []*process) {
	leader, others := c.named(leaderID)
	shared := func(p *process) (n int) {
		for _, r := range tb.Ranges {
			if r.hasMajorityIn([]*process{leader, p}) {
				n++
			}
		}
		return n
	}
	slices.SortStableFunc(others, func(a, b *process) int { return cmp.Compare(shared(b), shared(a)) })
	return []*process{leader, others[0]}, others[1:]
}

func (r slotRange) hasMajorityIn(side []*process) bool {
	n := 0
	for _, p := range side {
		if slices.Contains(r.Replicas, p.id) {
			n++
		}
	}
	return n > len(r.Replicas)/2
}

func haveFailed(s client.Status, peers []*process) bool {
	return !slices.ContainsFunc(peers, func(p *process) bool { return member(s, p).State != client.Failed })
}

// expectChangeFails asks each of some peers to triple its own weight.
func (c *cluster) expectChangeFails(peers []*process) {
	// It leaves a peer the time to give up by itself, which takes 5 s.
	ctx, cancel := context.WithTimeout(c.t.Context(), 3*lease)
	defer cancel()
	var asking sync.WaitGroup
	for _, p := range peers {
		cc := p.client()
		asking.Go(func() {
			err := cc.Reconfigure(ctx, client.Change{Kind: client.ChangeWeight, ID: p.id, Weight: 3})
			if assert.Error(c.t, err, "%s accepted a change", p.id) {
				assert.NotErrorIs(c.t, err, client.ErrBadRequest)
				c.t.Logf("%s answers a change with: %v", p.id, err)
			}
		})
	}
	asking.Wait()
}

// askBothSides asks for a new key in each range of tb, and returns the keys. The
// side with a majority of the key's replicas must serve it, and the other must refuse.
func (c *cluster) askBothSides(prefix string, tb table, minority, majority []*process) (keys []string) {
	c.t.Helper()
	var refusing sync.WaitGroup
	defer refusing.Wait()
	for _, r := range tb.Ranges {
		key := prefix
		for i := 0; !r.holds(key); i++ {
			key = fmt.Sprint(prefix, "-", i)
		}
		keys = append(keys, key)
		_, without := r.withAndWithoutMajority(minority, majority)
		for _, p := range without {
			refusing.Go(func() {
				_, status, err := p.get(keyPath(key))
				assert.Equal(c.t, http.StatusServiceUnavailable, status, "%s answers for %s, in %v, with error %v", p.id, key, r, err)
			})
		}
	}
	refusing.Wait()
	for _, key := range keys {
		require.Empty(c.t, c.origin.logOf(key), "a side without its majority fetched %s", key)
		with, _ := tb.rangeOf(key).withAndWithoutMajority(minority, majority)
		for _, p := range with {
			p.await(keyPath(key))
		}
	}
	return keys
}

func (r slotRange) withAndWithoutMajority(a, b []*process) (with, without []*process) {
	if r.hasMajorityIn(a) {
		return a, b
	}
	return b, a
}

// expectFetchesOnlyWithAMajority checks every fetch that a side has begun since it was cut off.
func (c *cluster) expectFetchesOnlyWithAMajority(side []*process, tb table, cutAt time.Time) {
	c.t.Helper()
	stalls := c.meter.read()
	for _, r := range c.origin.log() {
		if p, _ := c.sourcerOf(r); slices.Contains(side, p) && !tb.rangeOf(r.key).hasMajorityIn(side) {
			require.Less(c.t, stalls.running(span{cutAt, r.from}), inTransit, "a fetch without a majority: %v", r)
		}
	}
}
