package zmq

import (
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestASilentConnectionDelaysNeitherOtherClientsNorClose(t *testing.T) {
	ln := listen(t)
	r := Serve(ln, Options{Timeout: time.Hour}, echo)
	silent := dialRaw(t, ln.Addr().String())
	dialRaw(t, ln.Addr().String()).as("DEALER").expectEcho()
	r.Close()
	silent.expectHangUp()
}

func TestAnUnfinishedHandshakeTimesOut(t *testing.T) {
	p := dialRaw(t, serveEcho(t, Options{Timeout: 20 * time.Millisecond}))
	p.expectHangUp()
}

func TestABadHandshakeClosesOnlyItsOwnConnection(t *testing.T) {
	addr := serveEcho(t, Options{Timeout: time.Hour})
	for name, stream := range badHandshakes() {
		t.Run(name, func(t *testing.T) {
			p := dialRaw(t, addr)
			p.send(stream)
			p.expectHangUp()
			dialRaw(t, addr).as("DEALER").expectEcho()
		})
	}
}

func badHandshakes() map[string][]byte {
	greet := func(p []byte) []byte { return slices.Concat(greeting(), p) }
	return map[string][]byte{
		"another protocol":     []byte("PING\r\n"),
		"PLAIN security":       bytes.Replace(greeting(), []byte("NULL\x00"), []byte("PLAIN"), 1),
		"a terabyte of READY":  greet(announce(4, 1<<40)),
		"READY just too large": greet(announce(4, maxReady+1)),
		"READY in many frames": greet(frame(5, "\x05READY")),
		"a message first":      greet(announce(0, 1<<40)),
		"another command":      greet(command("\x04PING\x00\x00")),
		"an empty command":     greet(command("")),
		"truncated metadata":   greet(command("\x05READY\x0bSocket-Type\x00")),
		"no socket type":       greet(command("\x05READY")),
		"unknown socket type":  greet(ready("TEAPOT")),
		"wrong socket type":    greet(ready("PUB")),
	}
}

func TestAMessageSentAlongWithTheHandshakeIsNotLost(t *testing.T) {
	ls := newLinks()
	dialRaw(t, serve(t, Options{}, ls.start)).send(greeting(), ready("DEALER"), encode("early"))
	assert.Equal(t, message("early"), receive(t, receive(t, ls).messages))
}

func TestClientsWithTheSameIdentityGetOnlyTheirOwnReplies(t *testing.T) {
	addr := serveEcho(t, Options{})
	a, b := dialRaw(t, addr).as("DEALER"), dialRaw(t, addr).as("DEALER")
	for range 2 {
		a.send(encode("a"))
		a.expect(encode("a"))
		b.send(encode("b"))
		b.expect(encode("b"))
	}
}

func TestAClientThatNeverReadsHarmsNoOther(t *testing.T) {
	ls := newLinks()
	addr := serve(t, Options{MaxQueue: 1 << 20, Timeout: time.Hour}, ls.start)
	dialRaw(t, addr).as("DEALER")
	jam(t, receive(t, ls).Conn)

	p := dialRaw(t, addr).as("DEALER")
	l := receive(t, ls)
	p.send(encode("question"))
	require.NoError(t, l.Send(receive(t, l.messages)))
	p.expect(encode("question"))
}

func TestAConnectionPastTheLimitIsClosedUntilAnotherLeaves(t *testing.T) {
	addr := serveEcho(t, Options{MaxConns: 2, Timeout: time.Hour})
	first := dialRaw(t, addr).as("DEALER")
	dialRaw(t, addr) // counts though it has not shaken hands
	got, err := io.ReadAll(dialRaw(t, addr))
	require.NoError(t, err)
	assert.Empty(t, got)

	first.expectEcho()
	require.NoError(t, first.Close())
	_, ls := dial(t, addr, Options{})
	receive(t, ls)
}

// exhaustedListener fails a number of times before it accepts anything.
type exhaustedListener struct {
	net.Listener
	failures int
}

func (l *exhaustedListener) Accept() (net.Conn, error) {
	if l.failures > 0 {
		l.failures--
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

func TestAcceptErrorsAreWaitedOut(t *testing.T) {
	ln := &exhaustedListener{listen(t), 3}
	began := time.Now()
	t.Cleanup(Serve(ln, Options{}, echo).Close)
	dialRaw(t, ln.Addr().String()).as("DEALER").expectEcho()
	assert.GreaterOrEqual(t, time.Since(began), 3*minBackoff)
}

func TestClosingARouterFlushesAndTellsEveryHandler(t *testing.T) {
	ln, ls := listen(t), newLinks()
	r := Serve(ln, Options{}, ls.start)
	p := dialRaw(t, ln.Addr().String()).as("DEALER")
	l := receive(t, ls)
	require.NoError(t, l.Send(message("goodbye")))
	r.Close()

	require.Len(t, l.closed, 1)
	assert.ErrorIs(t, <-l.closed, ErrClosed)
	p.expect(encode("goodbye"))
	p.expectHangUp()
	r.Close()
}

func TestARouterServesOnATLSListener(t *testing.T) {
	certified := httptest.NewTLSServer(nil) // only for its certificate
	certified.Close()
	ln := tls.NewListener(listen(t), certified.TLS)
	t.Cleanup(Serve(ln, Options{}, echo).Close)

	nc, err := tls.Dial("tcp", ln.Addr().String(), &tls.Config{InsecureSkipVerify: true})
	require.NoError(t, err)
	p := newRawPeer(t, nc).as("DEALER")
	p.expectEcho()
	large := encode("id", strings.Repeat("v", 1<<20))
	p.send(large)
	p.expect(large)
}

func TestConnectionsThatFallIdleGiveUpTheirBuffers(t *testing.T) {
	const conns, perConn = 50, 12 << 10
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	addr := serveEcho(t, Options{})
	burst := bytes.Repeat(encode(strings.Repeat("v", 1000)), 100)
	before := heap()
	for range conns {
		p := dialRaw(t, addr).as("DEALER")
		p.send(burst)
		p.expect(burst)
	}
	assert.Eventually(t, func() bool { return heap()-before < conns*perConn }, patience, 100*time.Millisecond)
}
