//go:build unix && lab

package lab

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

func TestLabClusterGrowsAndShrinksUnnoticed(t *testing.T) {
	heavy(t)
	c := startCluster(t, loopback(t))
	c.settle()
	keys := c.stockUp(10_000, 2000)
	stopTraffic := keys.startTraffic()

	// step returns the leader.
	step := func(what string, do func()) string {
		began := time.Now()
		do()
		status, _ := c.settle()
		c.expectWithin(stepLimit, what, span{began, time.Now()})
		c.expectEvenShares(status)
		keys.audit(keys.warm)
		keys.expectStillWarm()
		return status.Leader
	}
	for n := 4; n <= 6; n++ {
		step(fmt.Sprintf("growing to %d peers", n), func() { c.startJoiner(fmt.Sprint("p", n)) })
	}
	leader := step("shrinking to 5 peers, by a sourcer in mid-fetch,", func() { c.leaveInMidFetch("slow") })
	step("shrinking to 4 peers, by the leader,", func() {
		p, _ := c.named(leader)
		c.orderLeave(p)
		c.expectExit(p)
	})
	stopTraffic()

	keys.expectRightCopies()
	keys.audit(slices.Concat(keys.warm, keys.doomed))
	keys.expectStillWarm()
	c.expectRequests("slow", 1)
}

func (c *cluster) orderLeave(p *process) {
	c.t.Helper()
	require.NoError(c.t, c.client.Reconfigure(c.t.Context(), client.Change{Kind: client.ChangeLeave, ID: p.id}))
	_, c.peers = c.named(p.id)
}

// expectExit waits for a peer that is leaving to end by itself, with status 0.
func (c *cluster) expectExit(p *process) {
	c.t.Helper()
	c.until(stepLimit, p.id+" to exit", func() error {
		select {
		case <-p.exited:
			return nil
		default:
			return errors.New("it still runs")
		}
	})
	state := p.cmd.ProcessState
	p.cmd = nil
	require.True(c.t, state.Success(), "after leaving, %s ended with %v", p.id, state)
}

// leaveInMidFetch has the sourcer of key leave, and holds its fetch until it has
// been without slots for longer than any lease that it had with them.
func (c *cluster) leaveInMidFetch(key string) {
	c.t.Helper()
	early, first := c.holdFetch(key)
	sourcer, _ := c.sourcerOf(first)
	c.orderLeave(sourcer)
	c.awaitStatus(c.peers[0], "the sourcer to have no slots", func(s client.Status) bool {
		return atRest(s) && member(s, sourcer).Slots == 0
	})
	// These callers ask replicas of which the sourcer is none.
	late := c.gather(key)
	c.meter.sleep(afterDeath)
	early.serve(1)
	late.serve(1)
	c.expectExit(sourcer)
}

// stock is a set of keys that have been fetched once, with all their writes since.
type stock struct {
	c *cluster
	// Half of the warm keys are set again and again, and the doomed ones are deleted.
	warm, doomed []*register
	// fetches counts the requests for each warm key before the scenario began.
	fetches map[string]int
}

func (c *cluster) stockUp(warm, doomed int) *stock {
	c.t.Helper()
	s := &stock{c: c, fetches: map[string]int{}}
	var all []*register
	for _, key := range slices.Concat(numbered("warm-", warm), numbered("doomed-", doomed)) {
		all = append(all, &register{key: key})
	}
	s.warm, s.doomed = all[:warm], all[warm:]
	s.audit(all)
	for _, r := range s.warm {
		s.fetches[r.key] = len(c.origin.logOf(r.key))
	}
	return s
}

func keysOf(registers []*register) (keys []string) {
	for _, r := range registers {
		keys = append(keys, r.key)
	}
	return keys
}

// startTraffic reads and writes the stock. Any error fails the test, and so does
// a read at Quorum of what a write has outranked.
func (s *stock) startTraffic() (stop func()) {
	const callers, pause = 4, 20 * time.Millisecond
	c, ctx, began := s.c, s.c.t.Context(), time.Now()
	var reads, sets, deletes atomic.Int64
	confirm := func(r *register, count *atomic.Int64, err error) {
		if ctx.Err() == nil && assert.NoError(c.t, err, "writing %s at %s", r.key, time.Now().Format(clockFormat)) {
			r.end(confirmed)
			count.Add(1)
		}
	}
	anyWarm := func() *register { return s.warm[rand.IntN(len(s.warm))] }

	var running []func()
	written := s.warm[:len(s.warm)/2]
	for own := range slices.Chunk(written, len(written)/callers) {
		running = append(running,
			background(c.t, pause, func() {
				r := own[rand.IntN(len(own))]
				confirm(r, &sets, c.client.Set(ctx, r.key, []byte(r.begin(time.Now(), false))))
			}),
			background(c.t, pause, func() {
				c.checkRead(anyWarm())
				reads.Add(1)
			}),
			background(c.t, pause/4, func() {
				// One replica may be behind, so any value that the key has had will do.
				r := anyWarm()
				if entry, err := c.client.Get(ctx, r.key); ctx.Err() == nil && assert.NoError(c.t, err, r.key) {
					assert.Empty(c.t, breach(r.key, string(entry.Value), nil, r.history(), c.origin.logOf(r.key)))
				}
				reads.Add(1)
			}))
	}
	// A read would fetch a deleted key anew, and so cover an old copy. None is made before the end.
	left := s.doomed
	running = append(running, background(c.t, 3*pause/2, func() {
		if len(left) > 0 {
			r := left[0]
			left = left[1:]
			r.begin(time.Now(), true)
			confirm(r, &deletes, c.client.Delete(ctx, r.key))
		}
	}))
	return func() {
		for _, stop := range running {
			stop()
		}
		c.t.Logf("%d reads, %d sets and %d deletes in %v", reads.Load(), sets.Load(), deletes.Load(), time.Since(began).Round(time.Second))
	}
}

// audit reads keys at Quorum, and checks each against its writes.
func (s *stock) audit(registers []*register) {
	c := s.c
	c.t.Helper()
	for page := range slices.Chunk(registers, 250) {
		var before [][]write
		for _, r := range page {
			before = append(before, r.history())
		}
		for i, got := range c.client.GetMany(c.t.Context(), keysOf(page), client.Quorum) {
			r := page[i]
			require.NoError(c.t, got.Err, r.key)
			require.Empty(c.t, breach(r.key, string(got.Value), before[i], r.history(), c.origin.logOf(r.key)))
		}
	}
}

func (s *stock) expectStillWarm() {
	s.c.t.Helper()
	for _, r := range s.warm {
		log := s.c.origin.logOf(r.key)
		require.Empty(s.c.t, log[s.fetches[r.key]:], "a warm key was fetched again")
	}
}

// expectRightCopies checks, once the writes have ended, that each replica itself
// has the last value of each of its keys, and none of those that were deleted.
func (s *stock) expectRightCopies() {
	c := s.c
	c.t.Helper()
	_, tb := c.settle()
	isDeleted := func(r *register) bool {
		writes := r.history()
		return len(writes) > 0 && writes[len(writes)-1].removes
	}
	for _, p := range c.peers {
		cc := p.client()
		own := slices.DeleteFunc(slices.Concat(s.warm, s.doomed), func(r *register) bool {
			return !slices.Contains(tb.rangeOf(r.key).Replicas, p.id)
		})
		for page := range slices.Chunk(own, 500) {
			c.until(catchUp, "the copies of "+p.id, func() error {
				for i, got := range cc.GetMany(c.t.Context(), keysOf(page), client.Peek()) {
					r := page[i]
					if isDeleted(r) && errors.Is(got.Err, client.ErrNotFound) {
						continue
					}
					if got.Err != nil {
						return fmt.Errorf("%s: %w", r.key, got.Err)
					}
					if why := breach(r.key, string(got.Value), r.history(), r.history(), c.origin.logOf(r.key)); why != "" {
						return errors.New(why)
					}
				}
				return nil
			})
		}
	}
}
