package peer_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/sim/ports"
	"github.com/leasecache/leasecache/source"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(afterProbes{m}) }

// afterProbes lets the gossip probes that were under way at Close run out.
type afterProbes struct{ *testing.M }

func (m afterProbes) Run() int {
	code := m.M.Run()
	for end := time.Now().Add(10 * peer.DefaultGossipInterval); goleak.Find() != nil && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
	return code
}

// patience bounds every wait. It is reached only by a test that fails.
const patience = 30 * time.Second

// heavy marks a test whose load the race detector would slow down past its leases.
func heavy(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it needs the processor at its full speed")
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	require.Eventually(t, holds, patience, 5*time.Millisecond, what)
}

// cluster is a set of founders in this process, linked over loopback.
type cluster struct {
	t       *testing.T
	configs []peer.Config
	peers   []*peer.Peer
}

// plan prepares n founders that share base, and starts none.
func plan(t *testing.T, n int, base peer.Config) *cluster {
	t.Helper()
	c := &cluster{t: t, peers: make([]*peer.Peer, n)}
	var founders []string
	for i := range n {
		block, err := ports.Reserve()
		require.NoError(t, err)
		t.Cleanup(block.Release)
		cfg := base
		cfg.ID, cfg.DataDir = fmt.Sprint("peer", i), t.TempDir()
		cfg.URL, cfg.API, cfg.HTTP = "tcp://"+block.Addr(0), "tcp://"+block.Addr(1), block.Addr(4)
		founders = append(founders, cfg.URL)
		c.configs = append(c.configs, cfg)
	}
	for i := range c.configs {
		c.configs[i].Peers = founders
	}
	t.Cleanup(func() {
		for i := range c.peers {
			c.stop(i)
		}
	})
	return c
}

// startCluster returns n founders that are ready.
func startCluster(t *testing.T, n int, base peer.Config) *cluster {
	t.Helper()
	c := plan(t, n, base)
	c.startAll()
	return c
}

func (c *cluster) startAll() {
	c.t.Helper()
	for i := range c.peers {
		c.start(i)
	}
	c.awaitReady()
}

func (c *cluster) start(i int) *peer.Peer {
	c.t.Helper()
	p, err := peer.Start(c.t.Context(), c.configs[i])
	require.NoError(c.t, err)
	c.peers[i] = p
	return p
}

func (c *cluster) stop(i int) {
	if c.peers[i] != nil {
		assert.NoError(c.t, c.peers[i].Close())
		c.peers[i] = nil
	}
}

func (c *cluster) awaitReady() {
	c.t.Helper()
	for _, p := range c.peers {
		if p != nil {
			eventually(c.t, "the peer is ready", func() bool { return p.Ready() == nil })
		}
	}
}

// isolate stops all peers but the first, and waits until that one has noticed.
func (c *cluster) isolate() *peer.Peer {
	c.t.Helper()
	for i := 1; i < len(c.peers); i++ {
		c.stop(i)
	}
	eventually(c.t, "the peer is partitioned", func() bool { return c.peers[0].Ready() != nil })
	return c.peers[0]
}

func (c *cluster) index(id string) int {
	for i, cfg := range c.configs {
		if cfg.ID == id {
			return i
		}
	}
	require.FailNow(c.t, "no such peer", id)
	return 0
}

func (c *cluster) client() *client.CacheClient {
	c.t.Helper()
	var urls []string
	for _, cfg := range c.configs {
		urls = append(urls, cfg.API)
	}
	return newClient(c.t, urls...)
}

// holders returns how many running peers hold the given value for key.
func (c *cluster) holders(key, value string) (n int) {
	for _, p := range c.peers {
		if p == nil {
			continue
		}
		if e, err := p.Get(context.Background(), key, peer.Peek()); err == nil && string(e.Value) == value {
			n++
		}
	}
	return n
}

// awaitWaiters returns once n requests wait in the cluster. There can be more:
// on a stalled machine a client repeats a request on another peer.
func (c *cluster) awaitWaiters(n int) {
	c.t.Helper()
	awaitWaiters(c.t, n, c.peers...)
}

func awaitWaiters(t *testing.T, n int, peers ...*peer.Peer) {
	t.Helper()
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		waiting := 0
		for _, p := range peers {
			if p != nil {
				waiting += p.Stats().Waiters
			}
		}
		assert.GreaterOrEqual(t, waiting, n)
	}, patience, 5*time.Millisecond)
}

func newClient(t *testing.T, urls ...string) *client.CacheClient {
	t.Helper()
	cc, err := client.New(urls, client.Options{Timeout: patience})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, cc.Close()) })
	return cc
}

// startAlone returns a single peer.
func startAlone(t testing.TB, cfg peer.Config) *peer.Peer {
	t.Helper()
	p, err := peer.Start(t.Context(), cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, p.Close()) })
	return p
}

// scripted is a source whose every fetch waits for the test to end it.
type scripted struct {
	t     *testing.T
	calls chan *call
}

type call struct {
	source.Request
	ctx  context.Context
	done chan func() (source.Result, error)
}

func script(t *testing.T) *scripted { return &scripted{t: t, calls: make(chan *call, 1000)} }

func (s *scripted) Fetch(ctx context.Context, req source.Request) (source.Result, error) {
	c := &call{Request: req, ctx: ctx, done: make(chan func() (source.Result, error), 1)}
	s.calls <- c
	select {
	case end := <-c.done:
		return end()
	case <-ctx.Done():
		return source.Result{}, ctx.Err()
	}
}

func (s *scripted) next() *call {
	s.t.Helper()
	return receive(s.t, s.calls)
}

func (s *scripted) assertNoMoreCalls() {
	s.t.Helper()
	assert.Empty(s.t, s.calls, "the source was called again")
}

func (c *call) returns(r source.Result) { c.done <- func() (source.Result, error) { return r, nil } }
func (c *call) gives(value string)      { c.returns(source.Result{Value: []byte(value)}) }
func (c *call) fails(err error) {
	c.done <- func() (source.Result, error) { return source.Result{}, err }
}

func (c *call) givesExpired(value string) {
	c.returns(source.Result{Value: []byte(value), TTL: source.Expired})
}

func receive[T any](t *testing.T, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

// counter counts a source's calls by key.
type counter struct {
	mu    sync.Mutex
	byKey map[string]int
	total int
}

func (c *counter) add(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byKey == nil {
		c.byKey = make(map[string]int)
	}
	c.byKey[key]++
	c.total++
}

func (c *counter) counts() (keys, calls int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.byKey), c.total
}

// echo returns a source that answers "value of <key>".
func (c *counter) echo() source.Func {
	return func(_ context.Context, key string) ([]byte, error) {
		c.add(key)
		return []byte("value of " + key), nil
	}
}

// cache is what a peer and a client have in common.
type cache interface {
	Get(ctx context.Context, key string, opts ...peer.ReadOption) (peer.Entry, error)
}

type outcome struct {
	peer.Entry
	err error
}

// pending is a read that has been begun.
type pending struct {
	t    *testing.T
	done chan outcome
}

func begin(ctx context.Context, t *testing.T, c cache, key string, opts ...peer.ReadOption) pending {
	p := pending{t, make(chan outcome, 1)}
	go func() {
		e, err := c.Get(ctx, key, opts...)
		p.done <- outcome{e, err}
	}()
	return p
}

func get(t *testing.T, c cache, key string, opts ...peer.ReadOption) pending {
	return begin(t.Context(), t, c, key, opts...)
}

// getOnAll begins a read on each running peer.
func (c *cluster) getOnAll(key string, opts ...peer.ReadOption) (reads []pending) {
	for _, p := range c.peers {
		if p != nil {
			reads = append(reads, get(c.t, p, key, opts...))
		}
	}
	return reads
}

func (p pending) is(value string) peer.Entry {
	p.t.Helper()
	out := receive(p.t, p.done)
	require.NoError(p.t, out.err)
	require.Equal(p.t, value, string(out.Value))
	return out.Entry
}

func (p pending) fails(want error, phrases ...string) {
	p.t.Helper()
	out := receive(p.t, p.done)
	require.ErrorIs(p.t, out.err, want)
	for _, phrase := range phrases {
		assert.ErrorContains(p.t, out.err, phrase)
	}
}

type response struct {
	*http.Response
	body string
}

func httpDo(t *testing.T, method, url, body string, header ...string) response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	req.Close = true
	resp, err := (&http.Client{Timeout: patience}).Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	got, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return response{resp, string(got)}
}

func httpGet(t *testing.T, url string, header ...string) response {
	t.Helper()
	return httpDo(t, http.MethodGet, url, "", header...)
}

// dealer is a bare connection to a ZeroMQ port.
type dealer struct {
	t        *testing.T
	conn     *zmq.Conn
	messages chan [][]byte
	closed   chan error
}

func dial(t *testing.T, url string) *dealer {
	t.Helper()
	d := &dealer{t: t, messages: make(chan [][]byte, 100), closed: make(chan error, 1000)}
	conns := make(chan *zmq.Conn, 1000)
	endpoint := zmq.Dial(strings.TrimPrefix(url, "tcp://"), zmq.Options{Silence: patience}, func(c *zmq.Conn) zmq.Handler {
		conns <- c
		return d
	}, nil)
	t.Cleanup(endpoint.Close)
	d.conn = receive(t, conns)
	return d
}

func (d *dealer) Message(frames [][]byte) { d.messages <- frames }
func (d *dealer) Closed(err error)        { d.closed <- err }

func (d *dealer) send(frames ...string) {
	d.t.Helper()
	raw := make([][]byte, len(frames))
	for i, f := range frames {
		raw[i] = []byte(f)
	}
	require.NoError(d.t, d.conn.Send(raw))
}

func (d *dealer) reply() wire.Reply {
	d.t.Helper()
	reply, err := wire.DecodeReply(receive(d.t, d.messages))
	require.NoError(d.t, err)
	return reply
}

// final skips keep-alives.
func (d *dealer) final() wire.Reply {
	d.t.Helper()
	for {
		if reply := d.reply(); reply.Type != wire.ReplyKeepAlive {
			return reply
		}
	}
}
