package httpdoor

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/leasecache/leasecache/wire"
)

const (
	maxConns = 10_000
	// maxRefusals bounds the connections past maxConns that are being told so, for
	// refusalTimeout each at most. Any more are closed without a word.
	maxRefusals    = 256
	refusalTimeout = time.Second

	// A client has writeTimeout to take each writePiece of a response. So a large
	// value can take long on a slow link, and a client that stops reading lets go of it.
	writeTimeout = time.Minute
	writePiece   = 256 << 10
)

// listener answers the connections past its limit with 503. To leave them in the
// kernel's queue would keep a client waiting that could be asking another peer.
type listener struct {
	net.Listener
	// Each holds a token for a connection.
	open, refusing chan struct{}

	closed context.Context
	close  context.CancelFunc
}

func newListener(ln net.Listener, limit int) *listener {
	l := &listener{Listener: ln, open: make(chan struct{}, limit), refusing: make(chan struct{}, maxRefusals)}
	l.closed, l.close = context.WithCancel(context.Background())
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		switch {
		case err != nil:
			return nil, err
		case take(l.open):
			return &conn{Conn: c, release: sync.OnceFunc(func() { <-l.open })}, nil
		case take(l.refusing):
			go l.refuse(c)
		default:
			_ = c.Close()
		}
	}
}

// Close also ends the refusals that are under way.
func (l *listener) Close() error {
	l.close()
	return l.Listener.Close()
}

func take(tokens chan<- struct{}) bool {
	select {
	case tokens <- struct{}{}:
		return true
	default:
		return false
	}
}

func (l *listener) refuse(c net.Conn) {
	defer func() { <-l.refusing }()
	defer c.Close()
	defer context.AfterFunc(l.closed, func() { _ = c.Close() })()
	_ = c.SetDeadline(time.Now().Add(refusalTimeout))

	// Clients discard a response that comes before their request.
	if _, err := c.Read(make([]byte, 1)); err != nil {
		return
	}
	body, _ := json.Marshal(wire.ErrOverloaded.Errorf("the door has %d connections, which is the limit: try again, or ask another peer", cap(l.open)))
	response := http.Response{
		StatusCode: http.StatusServiceUnavailable, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header: http.Header{"Content-Type": {"application/json"}, "Cache-Control": {"no-store"}, "Retry-After": {"1"}},
		Body:   io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
	if response.Write(c) == nil {
		// To close with the request unread would reset the connection, and lose the response.
		_ = closeWrite(c)
		_, _ = io.Copy(io.Discard, c)
	}
}

// conn is a connection that counts towards the limit until it is closed.
type conn struct {
	net.Conn
	release func()
}

func (c *conn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		_ = c.SetWriteDeadline(time.Now().Add(writeTimeout))
		n, err = c.Conn.Write(p[written:min(written+writePiece, len(p))])
		written += n
	}
	return written, err
}

func (c *conn) Close() error {
	defer c.release()
	return c.Conn.Close()
}

// CloseWrite is how net/http gets a refusal to a client that is still sending.
func (c *conn) CloseWrite() error { return closeWrite(c.Conn) }

func closeWrite(c net.Conn) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
