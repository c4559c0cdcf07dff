package zmq

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

// patience bounds a wait for something that should happen at once. It is long
// for the sake of loaded machines; a passing test never uses it up.
const patience = 20 * time.Second

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// onMessage is a Handler that does not care how the connection ends.
type onMessage func(frames [][]byte)

func (f onMessage) Message(frames [][]byte) { f(frames) }
func (onMessage) Closed(error)              {}

func echo(c *Conn) Handler {
	return onMessage(func(frames [][]byte) { _ = c.SendWait(context.Background(), frames) })
}

func receive[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		require.FailNow(t, "timed out waiting on a channel")
		panic("unreachable")
	}
}

func listen(t testing.TB) net.Listener {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return ln
}

func serve(t testing.TB, opts Options, accept func(*Conn) Handler) (addr string) {
	t.Helper()
	ln := listen(t)
	t.Cleanup(Serve(ln, opts, accept).Close)
	return ln.Addr().String()
}

func serveEcho(t testing.TB, opts Options) (addr string) {
	t.Helper()
	return serve(t, opts, echo)
}

// link is a Handler that shows a test all that happens on its connection.
type link struct {
	*Conn
	messages chan [][]byte
	closed   chan error
}

func (l *link) Message(frames [][]byte) { l.messages <- frames }
func (l *link) Closed(err error)        { l.closed <- err }

// links passes on a link for each connection.
type links chan *link

func newLinks() links { return make(links, 64) }

func (ls links) start(c *Conn) Handler {
	l := &link{c, make(chan [][]byte, 64), make(chan error, 1)}
	ls <- l
	return l
}

// dial starts a Dealer that, unless told to, takes no slow machine for a silent one.
func dial(t testing.TB, addr string, opts Options) (*Dealer, links) {
	t.Helper()
	opts.Silence = positiveOr(opts.Silence, patience)
	ls := newLinks()
	d := Dial(addr, opts, ls.start, nil)
	t.Cleanup(d.Close)
	return d, ls
}

// offer sends v unless ch is full.
func offer[T any](ch chan<- T, v T) {
	select {
	case ch <- v:
	default:
	}
}

func message(frames ...string) [][]byte {
	m := make([][]byte, len(frames))
	for i, f := range frames {
		m[i] = []byte(f)
	}
	return m
}

// The functions below spell out ZMTP without the help of the code under test.

func greeting() []byte {
	g := make([]byte, 64)
	copy(g, "\xff\x00\x00\x00\x00\x00\x00\x00\x00\x7f\x03\x01NULL")
	return g
}

func announce(flags byte, size uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{flags | 2}, size)
}

func frame(flags byte, body string) []byte {
	if len(body) > 255 {
		return append(announce(flags, uint64(len(body))), body...)
	}
	return append([]byte{flags, byte(len(body))}, body...)
}

func command(body string) []byte { return frame(4, body) }

func encode(frames ...string) (p []byte) {
	for _, f := range frames[:len(frames)-1] {
		p = append(p, frame(1, f)...)
	}
	return append(p, frame(0, frames[len(frames)-1])...)
}

func property(name, value string) string {
	return string(binary.BigEndian.AppendUint32(append([]byte{byte(len(name))}, name...), uint32(len(value)))) + value
}

func ready(socketType string) []byte {
	return command("\x05READY" + property("Socket-Type", socketType) + property("Identity", "same"))
}

// rawPeer is a remote end that a test drives byte by byte.
type rawPeer struct {
	net.Conn
	t testing.TB
}

func newRawPeer(t testing.TB, nc net.Conn) rawPeer {
	t.Helper()
	t.Cleanup(func() { _ = nc.Close() })
	require.NoError(t, nc.SetDeadline(time.Now().Add(patience)))
	return rawPeer{nc, t}
}

func dialRaw(t testing.TB, addr string) rawPeer {
	t.Helper()
	nc, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	return newRawPeer(t, nc)
}

func acceptRaw(t testing.TB, ln net.Listener) rawPeer {
	t.Helper()
	nc, err := ln.Accept()
	require.NoError(t, err)
	return newRawPeer(t, nc)
}

// connectRaw connects a raw DEALER to a new Router, and returns both ends.
func connectRaw(t testing.TB, opts Options) (rawPeer, *link) {
	t.Helper()
	ls := newLinks()
	p := dialRaw(t, serve(t, opts, ls.start)).as("DEALER")
	return p, receive(t, ls)
}

// as shakes hands as the given type of socket.
func (p rawPeer) as(socketType string) rawPeer {
	p.t.Helper()
	p.send(greeting(), ready(socketType))
	p.read(64)
	p.readFrame()
	return p
}

func (p rawPeer) send(parts ...[]byte) {
	p.t.Helper()
	_, err := p.Write(slices.Concat(parts...))
	require.NoError(p.t, err)
}

func (p rawPeer) read(n int) []byte {
	p.t.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(p, b)
	require.NoError(p.t, err)
	return b
}

func (p rawPeer) readFrame() (flags byte, body string) {
	p.t.Helper()
	flags = p.read(1)[0]
	if flags&2 != 0 {
		return flags &^ 2, string(p.read(int(binary.BigEndian.Uint64(p.read(8)))))
	}
	return flags, string(p.read(int(p.read(1)[0])))
}

func (p rawPeer) expect(parts ...[]byte) {
	p.t.Helper()
	want := slices.Concat(parts...)
	require.Equal(p.t, want, p.read(len(want)))
}

func (p rawPeer) expectEcho() {
	p.t.Helper()
	p.send(encode("id", "hello"))
	p.expect(encode("id", "hello"))
}

// expectHangUp reads to the end of the stream, which may be a reset.
func (p rawPeer) expectHangUp() {
	p.t.Helper()
	_, err := io.Copy(io.Discard, p)
	require.NotErrorIs(p.t, err, os.ErrDeadlineExceeded)
}

// wrappingListener lets a test stand between a Router and its sockets.
type wrappingListener struct {
	net.Listener
	wrap func(net.Conn) net.Conn
}

func (l wrappingListener) Accept() (net.Conn, error) {
	nc, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.wrap(nc), nil
}
