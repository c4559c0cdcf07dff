package client

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/wire"
)

// These tests show that the rules are wired to real connections. Package retry
// checks their timing, on a fake clock.

func TestRequestsGoToThePeersInTurn(t *testing.T) {
	peers := []*fakePeer{startPeer(t, serves("v")), startPeer(t, serves("v")), startPeer(t, serves("v"))}
	c := connect(t, Options{}, peers...)
	for range 30 {
		get(t, c)
	}
	for _, p := range peers {
		eventually(t, func() bool { return p.gets.Load() >= 10 })
	}
}

func TestRequestMovesOnFromAPeerThatDoesNotServeIt(t *testing.T) {
	raw := func(tail ...[]byte) script {
		return func(s *session, req wire.Request) { _ = s.conn.Send(append([][]byte{req.ID}, tail...)) }
	}
	for name, script := range map[string]script{
		"silence":                 silent,
		"SEEOTHER":                redirects(""),
		"SEEOTHER with a bad URL": redirects("nonsense"),
		"overloaded":              says(wire.ErrorReply(ErrOverloaded)),
		"closed":                  says(wire.ErrorReply(ErrClosed)),
		"hanging up":              func(s *session, _ wire.Request) { s.conn.Close() },
		"an unknown reply type":   raw([]byte("~")),
		"a reply cut short":       raw([]byte("="), []byte("half")),
		"another request's id":    func(s *session, _ wire.Request) { s.send([]byte("x"), value("wrong")) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first := startPeer(t, script)
			assert.Equal(t, "v", get(t, connect(t, Options{}, first, startPeer(t, serves("v")))))
			eventually(t, func() bool { return first.gets.Load() > 0 })
		})
	}
}

func TestKeepAliveHoldsARequestPastTheWaitForAFirstReply(t *testing.T) {
	t.Parallel()
	slow := startPeer(t, func(s *session, req wire.Request) {
		s.send(req.ID, wire.Reply{Type: wire.ReplyKeepAlive})
		time.Sleep(700 * time.Millisecond)
		s.send(req.ID, value("v"))
	})
	assert.Equal(t, "v", get(t, open(t, Options{Timeout: patience}, slow)))
}

func TestHintAddsAnUnknownPeerEvenWithDiscoveryOff(t *testing.T) {
	replica := startPeer(t, serves("v"))
	seed := startPeer(t, redirects(replica.url))
	c := open(t, Options{}, seed)
	assert.Equal(t, "v", get(t, c))
	assert.Equal(t, urlsOf(seed, replica), known(c.peers))
	assert.Zero(t, seed.discovers.Load())
	assert.Zero(t, seed.slotAsks.Load())
}

func TestTimeoutAmongPartitionedPeersIsAlsoNoQuorum(t *testing.T) {
	t.Parallel()
	dead := startPeer(t, silent)
	c := connect(t, Options{Timeout: time.Second}, startPeer(t, redirects("")), dead)
	dead.die()

	_, err := c.Get(t.Context(), "k")
	assert.ErrorIs(t, err, ErrTimeout)
	assert.ErrorIs(t, err, ErrNoQuorum)
	assert.ErrorContains(t, err, dead.url+": unreachable")
}

func TestPeerThatDiesIsSkippedAndUsedAgainWhenItReturns(t *testing.T) {
	a, b := startPeer(t, serves("a")), startPeer(t, serves("b"))
	c := connect(t, Options{}, a, b)
	a.die()
	for range 4 {
		assert.Equal(t, "b", get(t, c))
	}

	b.die()
	done := getLater(t.Context(), c)
	a.revive()
	assert.NoError(t, <-done)
	assert.Equal(t, "a", get(t, c))
}
