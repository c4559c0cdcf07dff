// Package mesh keeps a peer's links to the other peers of its cluster.
//
// Each peer dials every other twice, and sends on the links that it dialled:
// one for records, and one for all else. A link opens with a Hello in each direction,
// and is closed if the two disagree.
package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/compress"
	"github.com/leasecache/leasecache/wire/zmq"
)

const (
	// maxQueue bounds the bytes that wait to be sent to one peer.
	maxQueue = 16 << 20
	// closeGrace is how long a closing mesh goes on sending records.
	closeGrace = 250 * time.Millisecond
	// maxSilence ends an incoming link whose heartbeats have stopped.
	maxSilence = 10 * time.Second
)

// Handler is told what happens on the links, from many goroutines.
type Handler interface {
	Receive(from slots.Peer, msg wire.Message)
	// Connected is called when a link to or from p has been checked.
	Connected(p slots.Peer)
	// Disconnected is called when the link to p is lost.
	Disconnected(p slots.Peer)
}

// Config describes the local end of the links.
type Config struct {
	Self slots.Peer
	// Hello describes this peer. Its Founders are indexed by peer number.
	Hello wire.Hello
	// Admit is called before the first message from a peer that agrees with this
	// one is handled. An error refuses the link.
	Admit       func() error
	Compression *compress.Set
	Log         zerolog.Logger
}

// Mesh is the set of links. It is safe for concurrent use.
type Mesh struct {
	cfg     Config
	handler Handler
	// links is indexed by peer number, and nil for this peer.
	links    []*link
	router   *zmq.Router
	encoders sync.Pool
	// strangers keeps a peer that is refused again and again from flooding the log.
	strangers  zerolog.Logger
	lastParcel atomic.Pointer[parcel]

	// sending counts the goroutines that work off bulk queues. mu guards its
	// start against closed.
	sending sync.WaitGroup
	life    context.Context
	end     context.CancelFunc
	mu      sync.Mutex
	closed  bool
}

// New returns a Mesh whose links are all down until Open.
func New(cfg Config) *Mesh {
	m := &Mesh{
		cfg: cfg, links: make([]*link, len(cfg.Hello.Founders)),
		strangers: cfg.Log.Sample(&zerolog.BurstSampler{Burst: 3, Period: 30 * time.Second}),
	}
	m.life, m.end = context.WithCancel(context.Background())
	m.encoders.New = func() any { return new(wire.Encoder) }
	for i, url := range cfg.Hello.Founders {
		if p := slots.Peer(i); p != cfg.Self {
			m.links[p] = &link{mesh: m, peer: p, url: url, down: errors.New("not connected yet")}
			m.links[p].bulk = &bulkLink{link: m.links[p], queued: map[wire.Message]bool{}}
		}
	}
	return m
}

// Open dials the other peers, and accepts their links on ln.
func (m *Mesh) Open(ln net.Listener, h Handler) {
	m.handler = h
	opts := zmq.Options{MaxMessage: m.maxMessage(), MaxFrames: wire.MaxFrames, MaxQueue: maxQueue}
	for _, l := range m.links {
		if l != nil {
			l.dial(opts)
		}
	}
	opts.Silence = maxSilence
	m.router = zmq.Serve(ln, opts, m.accept)
}

// maxMessage leaves room for the reply to a batch, however small values must be.
func (m *Mesh) maxMessage() int {
	return max(int(m.cfg.Hello.MaxValue), wire.DefaultMaxValue) + wire.MaxOverhead
}

// spawn starts a goroutine that Close waits for, unless the Mesh is closed.
func (m *Mesh) spawn(run func(context.Context)) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.sending.Go(func() { run(m.life) })
	}
	return !m.closed
}

// Close sends what is queued, within a short time, and closes every link.
func (m *Mesh) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	giveUp := time.AfterFunc(closeGrace, m.end)
	m.sending.Wait()
	giveUp.Stop()
	m.end()
	if m.router == nil {
		return
	}
	var wg sync.WaitGroup
	for _, l := range m.links {
		if l != nil {
			wg.Go(l.dialer.Close)
			wg.Go(l.bulk.dialer.Close)
		}
	}
	m.router.Close()
	wg.Wait()
}

// Send queues a message for a peer. It never blocks, and promises no delivery.
func (m *Mesh) Send(to slots.Peer, msg wire.Message) error {
	l := m.links[to]
	conn := l.conn.Load()
	if conn == nil {
		return zmq.ErrClosed
	}
	return m.send(conn, l.url, msg)
}

// SendBulk is like Send, by the link for records. It keeps msg, which must not change.
func (m *Mesh) SendBulk(to slots.Peer, msg wire.Message) error { return m.links[to].bulk.send(msg) }

func (m *Mesh) envelope(target string, msg wire.Message) wire.Envelope {
	return wire.Envelope{Target: target, Sender: m.URL(m.cfg.Self), Message: msg}
}

func (m *Mesh) send(conn *zmq.Conn, target string, msg wire.Message) error {
	enc := m.encoders.Get().(*wire.Encoder)
	defer m.encoders.Put(enc)
	return conn.Send(enc.Envelope(m.envelope(target, msg)))
}

// URL returns a peer's address among peers.
func (m *Mesh) URL(p slots.Peer) string { return m.cfg.Hello.Founders[p] }

// Down returns why another peer cannot be reached, or nil if it can.
func (m *Mesh) Down(p slots.Peer) error {
	_, down := m.links[p].state()
	return down
}

// API returns the URL of another peer's ZeroMQ front door, or "" if that is
// closed or the peer cannot be reached.
func (m *Mesh) API(p slots.Peer) string {
	api, _ := m.links[p].state()
	return api
}

// APIs returns the URLs of the ZeroMQ front doors of this peer and of all that
// it can reach.
func (m *Mesh) APIs() []string {
	urls := []string{m.cfg.Hello.API}
	for _, l := range m.links {
		if l != nil {
			urls = append(urls, m.API(l.peer))
		}
	}
	slices.Sort(urls)
	return slices.DeleteFunc(urls, func(url string) bool { return url == "" })
}

// Unreachable describes each peer that cannot be reached, and why.
func (m *Mesh) Unreachable() []string {
	var lines []string
	for _, l := range m.links {
		if l == nil {
			continue
		}
		if _, down := l.state(); down != nil {
			lines = append(lines, fmt.Sprintf("%s: %v", l.url, down))
		}
	}
	return lines
}
