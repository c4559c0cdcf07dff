package client

import (
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience bounds a wait for something that should happen at once.
const patience = 20 * time.Second

// A script answers one read or write, or does not.
type script func(s *session, req wire.Request)

func says(reply wire.Reply) script {
	return func(s *session, req wire.Request) { s.send(req.ID, reply) }
}

func serves(v string) script { return says(value(v)) }

func redirects(url string) script { return says(wire.Reply{Type: wire.ReplySeeOther, Other: url}) }

func silent(*session, wire.Request) {}

func value(v string) wire.Reply { return wire.Reply{Type: wire.ReplyValue, Value: []byte(v)} }

// fakePeer is a front door on loopback that follows a script.
type fakePeer struct {
	net.Listener
	url    string
	script script

	gets, discovers, slotAsks atomic.Int64
	// slots is the answer to OpSlots, which is an ERROR while it is nil.
	slots atomic.Pointer[wire.Reply]

	mu      sync.Mutex
	listed  []string
	dead    bool
	sockets []net.Conn
}

func startPeer(t testing.TB, script script) *fakePeer {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &fakePeer{Listener: ln, url: "tcp://" + ln.Addr().String(), script: script}
	router := zmq.Serve(p, zmq.Options{}, func(conn *zmq.Conn) zmq.Handler { return &session{peer: p, conn: conn} })
	t.Cleanup(router.Close)
	return p
}

// Accept hangs up while p is dead. So p keeps its port, which another process
// could otherwise take.
func (p *fakePeer) Accept() (net.Conn, error) {
	socket, err := p.Listener.Accept()
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sockets = append(p.sockets, socket); p.dead {
		socket.Close()
	}
	return socket, nil
}

func (p *fakePeer) die() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dead = true
	for _, socket := range p.sockets {
		socket.Close()
	}
}

func (p *fakePeer) revive() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dead = false
}

// list sets p's answer to DISCOVER.
func (p *fakePeer) list(urls ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.listed = urls
}

// session is one connection to a fakePeer.
type session struct {
	peer    *fakePeer
	conn    *zmq.Conn
	encoder wire.Encoder
}

func (s *session) Message(frames [][]byte) {
	req, err := wire.DecodeRequest(frames)
	switch {
	case err != nil:
		s.send(req.ID, wire.ErrorReply(err))
	case req.Op == wire.OpDiscover:
		s.peer.mu.Lock()
		defer s.peer.mu.Unlock()
		s.peer.discovers.Add(1)
		s.send(req.ID, wire.Reply{Type: wire.ReplyPeers, Peers: s.peer.listed})
	case req.Op == wire.OpSlots:
		s.peer.slotAsks.Add(1)
		s.send(req.ID, *cmp.Or(s.peer.slots.Load(), new(wire.ErrorReply(ErrBadRequest))))
	default:
		s.peer.gets.Add(1)
		s.peer.script(s, req)
	}
}

func (*session) Closed(error) {}

func (s *session) send(id []byte, reply wire.Reply) {
	reply.ID = id
	_ = s.conn.Send(s.encoder.Reply(&reply))
}

// open returns a client of peers, which discovers only if opts has an interval.
func open(t testing.TB, opts Options, peers ...*fakePeer) *CacheClient {
	if opts.DiscoveryInterval == 0 {
		opts.DiscoveryInterval = -1
	}
	c, err := New(urlsOf(peers...), opts)
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

// connect is like open, but waits for the connections, so that the first request
// goes to the first peer.
func connect(t testing.TB, opts Options, peers ...*fakePeer) *CacheClient {
	c := open(t, opts, peers...)
	for _, link := range c.peers.All() {
		eventually(t, func() bool { return link.Down() == nil })
	}
	return c
}

func urlsOf(peers ...*fakePeer) (urls []string) {
	for _, p := range peers {
		urls = append(urls, p.url)
	}
	return urls
}

func eventually(t testing.TB, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, 2*time.Millisecond)
}

func get(t testing.TB, c *CacheClient) string {
	t.Helper()
	entry, err := c.Get(t.Context(), "k")
	require.NoError(t, err)
	return string(entry.Value)
}

// getLater starts a Get, and returns where its error will arrive.
func getLater(ctx context.Context, c *CacheClient) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := c.Get(ctx, "k")
		done <- err
	}()
	return done
}
