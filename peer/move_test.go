package peer_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/peer/internal/roster"
	"github.com/leasecache/leasecache/storage"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

// steadyLease outlasts a stall of the machine, for tests in which no lease may lapse.
const steadyLease = 2 * time.Second

type placement struct {
	Epoch             uint64
	Slot, First, Last int
	Replicas, Next    []string
}

func getJSON[T any](t *testing.T, p *peer.Peer, path string) (v T) {
	t.Helper()
	r := httpGet(t, p.HTTPURL()+path)
	require.Equal(t, http.StatusOK, r.StatusCode, r.body)
	require.NoError(t, json.Unmarshal([]byte(r.body), &v))
	return v
}

func (c *cluster) owners(key string) placement {
	c.t.Helper()
	return getJSON[placement](c.t, c.running()[0], "/cluster/owners?key="+url.QueryEscape(key))
}

func TestAFetchWhoseSourcerLeavesIsNotJoinedByASecondOne(t *testing.T) {
	t.Parallel()
	for _, replicas := range []int{1, 3} {
		t.Run(fmt.Sprint(replicas, " replicas"), func(t *testing.T) {
			inTurn(t)
			src, key := script(t), keyIn(0, 0)
			c := startSettled(t, 4, peer.Config{Source: src, Lease: steadyLease, Replicas: replicas})
			reads := c.getOnAll(key)
			fetch := src.next()
			sourcer := slices.IndexFunc(c.peers, func(p *peer.Peer) bool { return p.Stats().Fetches > 0 })
			id := c.configs[sourcer].ID

			c.change(peer.Change{Kind: peer.ChangeLeave, ID: id})
			c.await("the slot has moved", func(peer.Status) bool { return !slices.Contains(c.owners(key).Replicas, id) })
			moved := time.Now()
			reads = append(reads, c.getOnAll(key)...)
			// By then the lease has been renewed by the new replicas alone.
			eventually(t, "a lease has passed", func() bool { return time.Since(moved) > steadyLease*5/4 })
			require.NoError(t, fetch.ctx.Err())
			fetch.gives("once")
			for _, read := range reads {
				read.is("once")
			}
			src.assertNoMoreCalls()
			if replicas == 1 {
				receive(t, c.peers[sourcer].Done())
			}
		})
	}
}

func TestWeightsReplicasAndPinsReachTheirShares(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 3, peer.Config{Replicas: 1})
	keys := c.fill()
	shares := func(change peer.Change, want ...int) peer.Status {
		t.Helper()
		c.change(change)
		s := c.settle()
		for i, quarters := range want {
			assert.InDelta(t, quarters*slots.Count/4, member(s, c.configs[i].ID).Slots, slots.Count/100, "peer%d after %+v", i, change)
		}
		c.expect(keys, "kept")
		return s
	}
	shares(peer.Change{Kind: peer.ChangeWeight, ID: "peer0", Weight: 2}, 2, 1, 1)
	shares(peer.Change{Kind: peer.ChangeReplicas, Replicas: 2}, 4, 2, 2)

	s := shares(peer.Change{Kind: peer.ChangePin, ID: "peer1", First: 0, Last: 11999})
	assert.Equal(t, []wire.Pin{{First: 0, Last: 11999, To: "peer1"}}, s.Pins)
	assert.GreaterOrEqual(t, member(s, "peer1").Primary, 12000)
	assert.Equal(t, "peer1", c.owners(keyIn(11999, 11999)).Replicas[0])
	assert.Empty(t, shares(peer.Change{Kind: peer.ChangeUnpin, Last: slots.Count - 1}, 4, 2, 2).Pins)

	shares(peer.Change{Kind: peer.ChangeWeight, ID: "peer2"}, 4, 4, 0)
	c.await("its copies are deleted", func(s peer.Status) bool {
		held := member(s, "peer2").Keys
		return held != nil && *held == 0
	})
}

func TestABadChangeIsRefusedWithTheReasonAndChangesNothing(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 2, peer.Config{Replicas: 1})
	c.change(peer.Change{Kind: peer.ChangeWeight, ID: "peer1"})
	c.change(peer.Change{Kind: peer.ChangePin, ID: "peer0", First: 10, Last: 20})
	epoch := c.settle().Epoch
	refused := func(reason string, change peer.Change) {
		t.Helper()
		for _, through := range []func(context.Context, peer.Change) error{c.peers[0].Reconfigure, c.peers[1].Reconfigure, c.client().Reconfigure} {
			var err error
			eventually(t, "there is a leader", func() bool { err = through(t.Context(), change); return !errors.Is(err, peer.ErrNoQuorum) })
			assert.ErrorIs(t, err, peer.ErrBadRequest)
			assert.ErrorContains(t, err, reason)
		}
	}
	refused(`no peer has the id "nobody"`, peer.Change{Kind: peer.ChangeLeave, ID: "nobody"})
	refused("overlap the pin of 10-20", peer.Change{Kind: peer.ChangePin, ID: "peer0", First: 20, Last: 30})
	refused("would have no replica", peer.Change{Kind: peer.ChangeLeave, ID: "peer0"})
	refused("would have no replica", peer.Change{Kind: peer.ChangeRemove, ID: "peer0", Force: true})
	refused("cannot keep 0 replicas", peer.Change{Kind: peer.ChangeReplicas})
	c.change(peer.Change{Kind: peer.ChangeUnpin, First: 10, Last: 20})
	refused("would have no replica", peer.Change{Kind: peer.ChangeWeight, ID: "peer0"})
	assert.Equal(t, epoch, c.settle().Epoch)
}

// slowMove is a move of one slot, with more in it than its rate lets through in a test.
type slowMove struct {
	*cluster
	keys     []string
	label    string
	from, to int
}

func startSlowMove(t *testing.T) *slowMove {
	t.Helper()
	m := &slowMove{keys: numbered("{one slot}", 24), label: string(incompressible(128 << 10))}
	m.cluster = startSettled(t, 3, peer.Config{Replicas: 1, MoveRate: 1 << 10})
	m.write(m.keys, m.label)
	m.from = m.index(m.owners(m.keys[0]).Replicas[0])
	m.to = (m.from + 1) % 3
	slot := int(slots.Of(m.keys[0]))
	m.change(peer.Change{Kind: peer.ChangePin, ID: m.configs[m.to].ID, First: slot, Last: slot})
	m.await("some of it has arrived", func(s peer.Status) bool { return m.arrived(s) > 0 })
	return m
}

func (m *slowMove) arrived(s peer.Status) int {
	if keys := member(s, m.configs[m.to].ID).Keys; keys != nil {
		return int(*keys)
	}
	return 0
}

func TestAMoveKeepsToItsRateAndResumesAfterRestartsOfEitherEndAndOfTheLeader(t *testing.T) {
	inTurn(t)
	m := startSlowMove(t)
	began := time.Now()
	m.expect(m.keys[:2], m.label)
	eventually(t, "a move at full speed would have ended", func() bool { return time.Since(began) > time.Second })
	s := m.awaitState(m.to, wire.Syncing)
	assert.Less(t, m.arrived(s), len(m.keys))
	assert.Positive(t, member(s, m.configs[m.from].ID).Outgoing)
	assert.Equal(t, []string{m.configs[m.to].ID}, m.owners(m.keys[0]).Next)

	m.restart(m.from)
	m.restart(m.leader())
	m.configs[m.to].MoveRate = 0
	m.restart(m.to)
	m.settle()
	assert.Equal(t, []string{m.configs[m.to].ID}, m.owners(m.keys[0]).Replicas)
	awaitCopies(t, m.peers[m.to], m.keys, m.label)
}

func TestAMoveIsTakenBackIfItsNewPeerDies(t *testing.T) {
	inTurn(t)
	m := startSlowMove(t)
	m.stop(m.to)
	s := m.await("the move waits for it", func(s peer.Status) bool { return s.Moving == 0 && s.Leader != "" && s.Blocked != "" })
	assert.Contains(t, s.Blocked, m.configs[m.to].ID)
	m.expect(m.keys[:2], m.label)
	m.write(m.keys[:2], "again")
}

func TestTwoPeersThatEachThinkTheOtherOwnsAKeyDoNotWaitForEver(t *testing.T) {
	t.Parallel()
	// Two of four voters cannot agree on a table that would end the confusion.
	c := startSettled(t, 4, peer.Config{Replicas: 1, FetchTimeout: time.Second})
	key := keyIn(0, 0)
	owner := c.index(c.owners(key).Replicas[0])
	other := (owner + 1) % 4
	for i := range c.peers {
		c.stop(i)
	}
	// With one version, neither puts the other right.
	var r *roster.Roster
	for _, blames := range [][2]int{{owner, other}, {other, owner}} {
		store, err := storage.Open(storage.Options{Dir: c.configs[blames[0]].DataDir})
		require.NoError(t, err)
		if r == nil {
			text, err := store.Meta("roster")
			require.NoError(t, err)
			r, err = roster.Decode(text)
			require.NoError(t, err)
			r.Version += 100
		}
		ranges := slices.Clone(r.Table.Ranges())
		ranges[0].Replicas = []slots.Peer{r.Find(func(m *roster.Member) bool { return m.ID == c.configs[blames[1]].ID }).Number}
		r.Table, err = slots.NewTable(r.Table.Epoch(), ranges)
		require.NoError(t, err)
		require.NoError(t, errors.Join(store.SetMeta("roster", r.Encode()), store.Close()))
	}

	c.start(owner)
	c.start(other)
	c.awaitReady()
	for _, read := range c.getOnAll(key) {
		err := receive(t, read.done).err
		assert.True(t, errors.Is(err, peer.ErrTimeout) || errors.Is(err, peer.ErrNoQuorum), "%v", err)
	}
}

func TestTheClusterRoutesAndRedirectsComeFromOneTable(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 3, peer.Config{Replicas: 1})
	c.change(peer.Change{Kind: peer.ChangePin, ID: "peer2", Last: 99})
	c.fill()
	settled := c.settle()
	for _, p := range c.peers {
		s := getJSON[peer.Status](t, p, "/cluster/members")
		assert.Equal(t, []any{settled.Cluster, p.ID(), settled.Epoch, 3}, []any{s.Cluster, s.Self, s.Epoch, len(s.Members)})

		table := getJSON[struct {
			Epoch  uint64
			Ranges []placement
		}](t, p, "/cluster/slots")
		assert.Equal(t, settled.Epoch, table.Epoch)
		next, d := 0, dial(t, p.APIURL())
		for _, held := range table.Ranges {
			require.Equal(t, next, held.First)
			next = held.Last + 1
			key := keyIn(slots.Slot(held.First), slots.Slot(held.Last))
			want := placement{Epoch: table.Epoch, Slot: int(slots.Of(key)), Replicas: held.Replicas}
			assert.Equal(t, want, getJSON[placement](t, p, "/cluster/owners?key="+key))
			if owner := c.peers[c.index(held.Replicas[0])]; owner != p {
				eventually(t, "the redirect names the owner", func() bool {
					require.NoError(t, d.conn.Send(new(wire.Encoder).Request(&wire.Request{ID: []byte("id"), Op: wire.OpGet, Key: key})))
					return d.final().Other == owner.APIURL()
				})
			}
		}
		assert.Equal(t, slots.Count, next)
	}
	assert.Equal(t, http.StatusBadRequest, httpGet(t, c.peers[0].HTTPURL()+"/cluster/owners").StatusCode)
}

// tap shows each message to see before it is passed on.
type tap struct {
	zmq.Handler
	see func(frames [][]byte)
}

func (p tap) Message(frames [][]byte) {
	p.see(frames)
	p.Handler.Message(frames)
}

func TestAClientGoesStraightToAKeysReplicaAndFollowsItsMove(t *testing.T) {
	inTurn(t)
	const key = "watched"
	c := plan(t, 3, brisk(peer.Config{Replicas: 1, Bind: "127.0.0.1"}))
	var asked [3]atomic.Int64
	var lossless atomic.Pointer[[]loss]
	lossless.Store(new([]loss))
	for i := range c.configs {
		behind := strings.TrimPrefix(c.configs[i].API, "tcp://")
		before := strings.Replace(behind, "127.0.0.1", "127.0.0.2", 1)
		ln, err := net.Listen("tcp", before)
		if err != nil {
			t.Skipf("this test needs a second loopback address: %v", err)
		}
		c.configs[i].API = "tcp://" + before
		t.Cleanup(zmq.Serve(ln, relayOptions(), func(conn *zmq.Conn) zmq.Handler {
			return tap{newRelay(conn, behind, &lossless), func(frames [][]byte) {
				if bytes.Contains(bytes.Join(frames, nil), []byte(key)) {
					asked[i].Add(1)
				}
			}}
		}).Close)
	}
	c.startAll()
	c.settle()
	c.write([]string{key}, "kept")
	owner := c.index(c.owners(key).Replicas[0])
	cc := newClient(t, c.configs[(owner+1)%3].API)
	onlyAsks := func(i int) {
		t.Helper()
		others := func() int64 { return asked[(i+1)%3].Load() + asked[(i+2)%3].Load() }
		eventually(t, "no other peer is asked", func() bool {
			before := others()
			for range 20 {
				if _, err := cc.Get(t.Context(), key); err != nil {
					return false
				}
			}
			return others() == before
		})
	}
	onlyAsks(owner)
	heir, slot := (owner+2)%3, int(slots.Of(key))
	c.change(peer.Change{Kind: peer.ChangePin, ID: c.configs[heir].ID, First: slot, Last: slot})
	c.settle()
	onlyAsks(heir)
}

func TestAClientSeesNoErrorAndCausesNoFetchAcrossAJoinAndALeave(t *testing.T) {
	inTurn(t)
	var count counter
	// The joiner is light, so that its slots move in one batch.
	c := startSettled(t, 3, peer.Config{Source: count.echo(), Lease: steadyLease, Weight: 5})
	cc, keys := c.client(), numbered("key", 200)
	setAll(t, cc, keys, "0")

	var load sync.WaitGroup
	busy, stop := context.WithCancel(t.Context())
	defer load.Wait()
	defer stop()
	load.Go(func() {
		labels := slices.Repeat([]string{"0"}, len(keys))
		for n := 0; busy.Err() == nil; n++ {
			i := n % len(keys)
			if !assert.NoError(t, differs(cc, keys[i:i+1], labels[i], peer.Quorum)) {
				return
			}
			labels[i] = fmt.Sprint(n)
			if !assert.NoError(t, cc.Set(t.Context(), keys[i], []byte(keys[i]+" "+labels[i]))) {
				return
			}
			time.Sleep(5 * time.Millisecond)
		}
	})
	joiner := c.planJoiner()
	c.configs[joiner].Weight = 1
	c.start(joiner)
	assert.Positive(t, member(c.settle(), "peer3").Slots)
	c.leave(joiner)
	c.settle()
	_, fetches := count.counts()
	assert.Zero(t, fetches)
}
