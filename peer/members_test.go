package peer_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/sim/ports"
	"github.com/leasecache/leasecache/wire"
)

// turns bounds the tests with such short timers that run at once. Dozens of
// their peers on a busy machine would leave no time for anything else.
var turns = make(chan struct{}, 6)

// inTurn is t.Parallel for those tests.
func inTurn(t *testing.T) {
	t.Parallel()
	turns <- struct{}{}
	t.Cleanup(func() { <-turns })
}

// brisk makes moves, and the discovery of a death, take fractions of a second.
func brisk(base peer.Config) peer.Config {
	if base.Lease == 0 {
		base.Lease = 200 * time.Millisecond
	}
	base.GossipInterval, base.GossipSuspicion = 200*time.Millisecond, 1
	return base
}

// soon repeats a check until it passes. With so short a lease, any one request
// can fail on a machine that stalls.
func soon(t *testing.T, check func() error) {
	t.Helper()
	for end := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(end) {
			require.NoError(t, err)
		}
	}
}

// startSettled returns n founders that have all been admitted.
func startSettled(t *testing.T, n int, base peer.Config) *cluster {
	t.Helper()
	c := startCluster(t, n, brisk(base))
	c.settle()
	return c
}

// readdress gives a peer new ports for its next start.
func (c *cluster) readdress(i int) {
	block, err := ports.Reserve()
	require.NoError(c.t, err)
	c.t.Cleanup(block.Release)
	cfg := &c.configs[i]
	cfg.URL, cfg.API, cfg.HTTP = "tcp://"+block.Addr(0), "tcp://"+block.Addr(1), block.Addr(4)
}

// planJoiner prepares a peer like the first, with that one as its seed.
func (c *cluster) planJoiner() int {
	i, cfg := len(c.configs), c.configs[0]
	cfg.ID, cfg.DataDir, cfg.Peers, cfg.Join = fmt.Sprint("peer", i), c.t.TempDir(), nil, []string{cfg.URL}
	c.configs, c.peers = append(c.configs, cfg), append(c.peers, nil)
	c.readdress(i)
	c.t.Cleanup(func() { c.stop(i) })
	return i
}

func (c *cluster) wipe(i int) {
	c.stop(i)
	c.configs[i].DataDir = c.t.TempDir()
	c.t.Cleanup(func() { c.stop(i) })
}

func member(s peer.Status, id string) wire.Member {
	if i := slices.IndexFunc(s.Members, func(m wire.Member) bool { return m.ID == id }); i >= 0 {
		return s.Members[i]
	}
	return wire.Member{}
}

func voters(s peer.Status) (ids []string) {
	for _, m := range s.Members {
		if m.Voter {
			ids = append(ids, m.ID)
		}
	}
	return ids
}

// await returns the first status of the first running peer for which something holds.
func (c *cluster) await(what string, holds func(peer.Status) bool) (s peer.Status) {
	c.t.Helper()
	soon(c.t, func() (err error) {
		if s, err = c.running()[0].Status(c.t.Context()); err == nil && !holds(s) {
			err = fmt.Errorf("waited in vain until %s: %+v", what, s)
		}
		return err
	})
	return s
}

func (c *cluster) awaitState(i int, state wire.MemberState) peer.Status {
	c.t.Helper()
	id := c.configs[i].ID
	return c.await(id+" is "+string(state), func(s peer.Status) bool { return member(s, id).State == state })
}

// settle waits until nothing is left to move, and all running peers are online and know that.
func (c *cluster) settle() peer.Status {
	c.t.Helper()
	s := c.await("the cluster has settled", func(s peer.Status) bool {
		voting := 0
		for _, p := range c.running() {
			m := member(s, p.ID())
			if m.State != wire.Online || m.URL != p.URL() || m.API != p.APIURL() {
				return false
			}
			if m.Voter {
				voting++
			}
		}
		return s.Leader != "" && s.Moving+s.Pending == 0 && (voting == len(c.running()) || len(voters(s)) == 5)
	})
	for _, p := range c.running() {
		soon(c.t, func() error {
			theirs, err := p.Status(c.t.Context())
			if err == nil && (theirs.Epoch < s.Epoch || member(theirs, c.running()[0].ID()).URL != c.running()[0].URL()) {
				err = fmt.Errorf("%s is behind: %+v", p.ID(), theirs)
			}
			return errors.Join(err, p.Ready())
		})
	}
	return s
}

func (c *cluster) leader() int {
	c.t.Helper()
	return c.index(c.await("there is a leader", func(s peer.Status) bool { return s.Leader != "" }).Leader)
}

// order returns the cluster's verdict on a change, however long it takes to find a leader.
func (c *cluster) order(change peer.Change) (verdict error) {
	c.t.Helper()
	doubted := false
	soon(c.t, func() error {
		verdict = c.running()[0].Reconfigure(c.t.Context(), change)
		if errors.Is(verdict, peer.ErrNoQuorum) {
			doubted = doubted || errors.Is(verdict, peer.ErrUnconfirmed)
			return verdict
		}
		return nil
	})
	// The first attempt has taken away what the last one names.
	if text := fmt.Sprint(verdict); doubted && (strings.Contains(text, "no peer has the id") || strings.Contains(text, "no pin lies")) {
		return nil
	}
	return verdict
}

func (c *cluster) change(change peer.Change) {
	c.t.Helper()
	require.NoError(c.t, c.order(change))
}

// leave returns once a peer has been drained, and has stopped by itself.
func (c *cluster) leave(i int) {
	c.t.Helper()
	c.change(peer.Change{Kind: peer.ChangeLeave, ID: c.configs[i].ID})
	receive(c.t, c.peers[i].Done())
	c.stop(i)
}

func (c *cluster) awaitGone(i int) {
	c.t.Helper()
	id := c.configs[i].ID
	c.await(id+" is no member", func(s peer.Status) bool { return member(s, id).ID == "" })
}

// fill writes keys all over the slots, to each of their replicas.
func (c *cluster) fill() []string {
	c.t.Helper()
	keys := numbered("key", 100)
	c.write(keys, "kept")
	return keys
}

func (c *cluster) write(keys []string, label string, opts ...peer.WriteOption) {
	c.t.Helper()
	items := make([]peer.Item, len(keys))
	for i, key := range keys {
		items[i] = peer.Item{Key: key, Value: []byte(key + " " + label)}
	}
	soon(c.t, func() error {
		return errors.Join(c.running()[0].SetMany(c.t.Context(), items, append(opts, peer.All)...)...)
	})
}

// expect reads the keys through each running peer.
func (c *cluster) expect(keys []string, label string) {
	c.t.Helper()
	for _, p := range c.running() {
		soon(c.t, func() error { return differs(p, keys, label) })
	}
}

func awaitRefusal(t *testing.T, p *peer.Peer, reason string) {
	t.Helper()
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		assert.ErrorContains(t, p.Ready(), reason)
	}, patience, 5*time.Millisecond)
}

// keyIn returns a key whose slot is from first to last.
func keyIn(first, last slots.Slot) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("key", i); first <= slots.Of(key) && slots.Of(key) <= last {
			return key
		}
	}
}

func peek(p *peer.Peer, key string) (peer.Entry, error) {
	return p.Get(context.Background(), key, peer.Peek())
}
