package peer_test

import (
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/compress"
	"github.com/leasecache/leasecache/wire/zmq"
)

// A loss picks the messages that do not arrive.
type loss func(wire.Message) bool

func is[T wire.Message](msg wire.Message) bool {
	_, ok := msg.(T)
	return ok
}

func hinted(msg wire.Message) bool {
	u, ok := msg.(*wire.Update)
	return ok && u.Hinted
}

// lossy is a cluster with a relay before each peer port. A replica can catch up
// in three ways, and a test of one of them must be able to block the others.
type lossy struct {
	*cluster
	losses []atomic.Pointer[[]loss]
}

// startLossy returns three founders that are ready, and lose nothing yet.
func startLossy(t *testing.T, base peer.Config) *lossy {
	t.Helper()
	const peerHost, relayHost = "127.0.0.1", "127.0.0.2"
	// The relays must be able to read the messages.
	base.Bind, base.Compression = peerHost, compress.None()
	c := &lossy{cluster: plan(t, 3, base), losses: make([]atomic.Pointer[[]loss], 3)}
	for i := range c.configs {
		cfg := &c.configs[i]
		behind := strings.TrimPrefix(cfg.URL, "tcp://")
		before := strings.Replace(behind, peerHost, relayHost, 1)
		ln, err := net.Listen("tcp", before)
		if err != nil {
			t.Skipf("this test needs a second loopback address: %v", err)
		}
		// All the configs share one list of founders.
		cfg.URL, cfg.Peers[i] = "tcp://"+before, "tcp://"+before
		c.lose(i)
		t.Cleanup(zmq.Serve(ln, relayOptions(), func(conn *zmq.Conn) zmq.Handler {
			return newRelay(conn, behind, &c.losses[i])
		}).Close)
	}
	c.startAll()
	return c
}

// lose sets what is lost on the way to peer i from now on.
func (c *lossy) lose(i int, losses ...loss) { c.losses[i].Store(&losses) }

func relayOptions() zmq.Options { return zmq.Options{MaxFrames: wire.MaxFrames, Silence: patience} }

// relay passes one link on to a peer, and ends with either of its halves.
type relay struct {
	dealer *zmq.Dealer
	// onward is nil if the peer is down.
	onward *zmq.Conn
	losses *atomic.Pointer[[]loss]
}

func newRelay(conn *zmq.Conn, to string, losses *atomic.Pointer[[]loss]) *relay {
	dialled := make(chan *zmq.Conn, 1)
	report := func(onward *zmq.Conn) {
		select {
		case dialled <- onward:
		default:
		}
	}
	dealer := zmq.Dial(to, relayOptions(), func(onward *zmq.Conn) zmq.Handler {
		report(onward)
		return wayBack{conn}
	}, func(error) {
		report(nil)
		conn.Close()
	})
	return &relay{dealer: dealer, onward: <-dialled, losses: losses}
}

func (r *relay) Message(frames [][]byte) {
	if env, _ := wire.DecodeEnvelope(frames); r.onward != nil && !r.loses(env.Message) {
		_ = r.onward.Send(frames)
	}
}

func (r *relay) loses(msg wire.Message) bool {
	if bundle, ok := msg.(*wire.Bundle); ok {
		return slices.ContainsFunc(bundle.Messages, r.loses)
	}
	return slices.ContainsFunc(*r.losses.Load(), func(lost loss) bool { return lost(msg) })
}

func (r *relay) Closed(error) { r.dealer.Close() }

type wayBack struct{ conn *zmq.Conn }

func (b wayBack) Message(frames [][]byte) { _ = b.conn.Send(frames) }
func (b wayBack) Closed(error)            { b.conn.Close() }
