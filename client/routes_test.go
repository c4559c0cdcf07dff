package client

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// The keys "b" and "k" are in the lower half of the slots, and "a" and "d" in the upper.
const half, end = slots.Count/2 - 1, slots.Count - 1

// halves returns a map that gives each half of the slots to some of peers.
func halves(epoch uint64, peers []*fakePeer, lower, upper []int) *wire.SlotMap {
	return &wire.SlotMap{
		Cluster: "c", Epoch: epoch, APIs: urlsOf(peers...),
		Ranges: []wire.SlotRange{{Last: half, Replicas: lower}, {Last: end, Replicas: upper}},
	}
}

func publish(m *wire.SlotMap, peers ...*fakePeer) {
	for _, p := range peers {
		p.slots.Store(&wire.Reply{Type: wire.ReplySlots, Slots: m})
	}
}

// routed returns a client that has learned m from the first peer, and has reached all of them.
func routed(t testing.TB, opts Options, m *wire.SlotMap, peers ...*fakePeer) *CacheClient {
	publish(m, peers...)
	opts.DiscoveryInterval, opts.Timeout = time.Hour, patience
	c := open(t, opts, peers[0])
	eventually(t, func() bool { return c.refresh.epoch.Load() == m.Epoch })
	for _, l := range c.peers.All() {
		eventually(t, func() bool { return isUp(l) })
	}
	return c
}

// named answers a read with name, and confirms a write.
func named(name string) script {
	answer := func(req wire.Request) wire.Reply {
		if req.Writes() {
			return wire.Reply{Type: wire.ReplyOK}
		}
		return value(name)
	}
	return func(s *session, req wire.Request) {
		reply := answer(req)
		if req.Op == wire.OpBatch {
			reply = wire.Reply{Type: wire.ReplyBatch}
			for _, item := range req.Batch {
				reply.Batch = append(reply.Batch, answer(item))
			}
		}
		s.send(req.ID, reply)
	}
}

func startNamed(t testing.TB, names ...string) (peers []*fakePeer) {
	for _, name := range names {
		peers = append(peers, startPeer(t, named(name)))
	}
	return peers
}

func getMany(t *testing.T, c *CacheClient, keys ...string) (values []string) {
	for _, r := range c.GetMany(t.Context(), keys) {
		require.NoError(t, r.Err)
		values = append(values, string(r.Value))
	}
	return values
}

func TestRequestsGoToTheReplicasInTurn(t *testing.T) {
	peers := startNamed(t, "none", "x", "y", "upper")
	c := routed(t, Options{}, halves(1, peers, []int{1, 2}, []int{3}), peers...)
	served := map[string]bool{}
	for range 8 {
		served[get(t, c)] = true
	}
	assert.Equal(t, map[string]bool{"x": true, "y": true}, served)
	for range 4 {
		require.NoError(t, c.Set(t.Context(), "a", nil))
	}
	assert.EqualValues(t, 4, peers[3].gets.Load())
	for range 4 {
		require.NoError(t, c.Invalidate(t.Context(), "tag"))
		require.NoError(t, c.Flush(t.Context(), ""))
	}
	assert.Zero(t, peers[0].gets.Load())
}

func TestKeyWithNoLiveReplicaGoesToAnyPeer(t *testing.T) {
	peers := startNamed(t, "other", "replica")
	c := routed(t, Options{}, halves(1, peers, []int{1}, nil), peers...)
	kill(t, c.peers, peers[1])
	assert.Equal(t, "other", get(t, c))
	assert.Equal(t, []string{"other", "other"}, getMany(t, c, "a", "b"))
}

func TestRequestInFlightFollowsTheMapOfThePeerThatShowedANewerEpoch(t *testing.T) {
	peers := append(startNamed(t, "behind", "new"), startPeer(t, says(wire.Reply{Type: wire.ReplySeeOther, Epoch: 2})))
	c := routed(t, Options{}, halves(1, peers, []int{2}, []int{2}), peers...)
	publish(halves(2, peers, []int{1}, []int{1}), peers[2])
	assert.Equal(t, "new", get(t, c))
}

func TestOnlyANewerEpochCallsForTheMap(t *testing.T) {
	r := refresh{wanted: make(chan struct{}, 1)}
	r.epoch.Store(2)
	r.notice("p", &wire.Reply{Type: wire.ReplySeeOther, Epoch: 2})
	assert.Empty(t, r.wanted)
	r.notice("p", &wire.Reply{Type: wire.ReplyBatch, Batch: []wire.Reply{value("v"), {Type: wire.ReplySeeOther, Epoch: 3}}})
	assert.Len(t, r.wanted, 1)
	assert.Equal(t, "p", r.ahead.Load())
}

func TestRequestsForTheMapAreSpacedOut(t *testing.T) {
	p := startPeer(t, says(wire.Reply{Type: wire.ReplySeeOther, Epoch: 2}))
	began := time.Now()
	c := open(t, Options{DiscoveryInterval: time.Millisecond}, p)
	getLater(t.Context(), c)
	eventually(t, func() bool { return p.slotAsks.Load() >= 3 })
	assert.GreaterOrEqual(t, time.Since(began), 2*refreshPause)
}

func TestLostConnectionRenewsTheMapAndAPeerThatLeftIsForgotten(t *testing.T) {
	peers := startNamed(t, "stays", "leaves")
	c := routed(t, Options{}, halves(1, peers, []int{1}, []int{1}), peers...)
	publish(halves(2, peers[:1], []int{0}, []int{0}), peers[0])
	kill(t, c.peers, peers[1])
	eventually(t, func() bool { return c.refresh.epoch.Load() == 2 })
	c.peers.update(nil)
	assert.Equal(t, urlsOf(peers[0]), known(c.peers))
}

func TestPeerThatHasNotJoinedIsPassedOverForTheMap(t *testing.T) {
	peers := startNamed(t, "joining", "member")
	peers[0].slots.Store(&wire.Reply{Type: wire.ReplySeeOther})
	publish(halves(1, peers, []int{1}, []int{1}), peers[1])
	c := open(t, Options{DiscoveryInterval: time.Hour}, peers...)
	eventually(t, func() bool { return c.refresh.epoch.Load() == 1 })
}

func TestMalformedAndOlderMapsAreIgnored(t *testing.T) {
	peers := startNamed(t, "p")
	table := openTable(t, maxPeers, peers[0])
	current := halves(5, peers, []int{0}, []int{0})
	require.True(t, table.learn(current))
	for name, ranges := range map[string][]wire.SlotRange{
		"no ranges":       nil,
		"too few slots":   {{Last: half}},
		"too many slots":  {{Last: end + 1}},
		"out of order":    {{Last: half}, {Last: half}, {Last: end}},
		"index too large": {{Last: end, Replicas: []int{1}}},
		"negative index":  {{Last: end, Replicas: []int{-1}}},
	} {
		assert.False(t, table.learn(&wire.SlotMap{Cluster: "c", Epoch: 6, APIs: current.APIs, Ranges: ranges}), name)
	}
	older := halves(4, peers, nil, nil)
	assert.False(t, table.learn(older))
	assert.Same(t, current, table.current.Load().slots)

	older.Cluster, older.APIs, older.Ranges[0].Replicas = "another", []string{"nonsense"}, []int{0}
	assert.True(t, table.learn(older))
	assert.Equal(t, table.All(), table.At(0))
}

func TestBulkCallSendsOneMessageToEachOfFewReplicas(t *testing.T) {
	peers := startNamed(t, "none", "lower", "upper")
	c := routed(t, Options{}, halves(1, peers, []int{1}, []int{2}), peers...)
	assert.Equal(t, []string{"upper", "lower", "upper", "lower"}, getMany(t, c, "a", "b", "d", "k"))
	assert.Equal(t, []int64{0, 1, 1}, []int64{peers[0].gets.Load(), peers[1].gets.Load(), peers[2].gets.Load()})
	assert.Empty(t, getMany(t, c))

	require.True(t, c.peers.learn(halves(2, peers, []int{1, 2}, []int{2, 1})))
	first, second := getMany(t, c, "a", "b"), getMany(t, c, "a", "b")
	assert.ElementsMatch(t, [][]string{{"lower", "lower"}, {"upper", "upper"}}, [][]string{first, second})
}

func TestBatchMovesOnFromItsPeer(t *testing.T) {
	peers := append(startNamed(t, "none", "upper"), startPeer(t, redirects("")))
	c := routed(t, Options{}, halves(1, peers, []int{2}, []int{1}), peers...)
	assert.Equal(t, []string{"upper", "upper"}, getMany(t, c, "b", "k"))
	assert.EqualValues(t, 1, peers[2].gets.Load())
}

func TestGroupsTravelSideBySideAndKeepTheOrderOfAKeysWrites(t *testing.T) {
	var (
		mu      sync.Mutex
		written = map[string]string{}
	)
	// No peer answers until both have a write.
	record := func(s *session, req wire.Request) {
		mu.Lock()
		for _, item := range append(slices.Clone(req.Batch), req) {
			if item.Op == wire.OpSet {
				written[item.Key] += string(item.Write.Value)
			}
		}
		mu.Unlock()
		assert.Eventually(t, func() bool {
			mu.Lock()
			defer mu.Unlock()
			return len(written) == 2
		}, patience, time.Millisecond)
		named("")(s, req)
	}
	peers := []*fakePeer{startPeer(t, record), startPeer(t, record)}
	c := routed(t, Options{}, halves(1, peers, []int{0}, []int{1}), peers...)
	var items []Item
	for _, v := range []string{"1", "2", "3"} {
		items = append(items, Item{Key: "a", Value: []byte(v)}, Item{Key: "b", Value: []byte(v)})
	}
	assert.Equal(t, make([]error, len(items)), c.SetMany(t.Context(), items))
	mu.Lock()
	defer mu.Unlock()
	assert.Equal(t, map[string]string{"a": "123", "b": "123"}, written)
}

func TestHedgedGetIsAnsweredByTheOtherReplica(t *testing.T) {
	// The slow replica holds a read for as long as the test lasts.
	var holding sync.WaitGroup
	t.Cleanup(holding.Wait)
	slow := startPeer(t, func(s *session, req wire.Request) {
		id := slices.Clone(req.ID)
		holding.Go(func() {
			for t.Context().Err() == nil {
				_ = s.conn.Send([][]byte{id})
				time.Sleep(10 * time.Millisecond)
			}
		})
	})
	peers := append(startNamed(t, "none", "fast"), slow)
	c := routed(t, Options{HedgeAfter: time.Millisecond}, halves(1, peers, []int{1, 2}, []int{0}), peers...)
	for range 4 {
		assert.Equal(t, "fast", get(t, c))
	}
	eventually(t, func() bool { return slow.gets.Load() > 0 })
	assert.Zero(t, peers[0].gets.Load())
}
