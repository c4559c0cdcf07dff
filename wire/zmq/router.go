package zmq

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zeromq/zmq4"
)

// Router is a ROUTER endpoint: it accepts connections from DEALER, REQ and
// ROUTER sockets.
type Router struct {
	ln      net.Listener
	opts    Options
	accept  func(*Conn) Handler
	batches batchPool
	conns   atomic.Int64

	stop    context.CancelFunc
	running sync.WaitGroup
}

// Serve takes over ln and accepts connections on it until the Router is closed.
// After each handshake it calls accept, on that connection's reading goroutine,
// for the Handler of its messages.
func Serve(ln net.Listener, opts Options, accept func(*Conn) Handler) *Router {
	ctx, stop := context.WithCancel(context.Background())
	r := &Router{ln: ln, opts: opts.withDefaults(), accept: accept, stop: stop}
	r.running.Go(func() { r.listen(ctx) })
	return r
}

// Close closes the listener, and every connection as [Conn.Close] does. It waits
// for all the Router's goroutines, so a Handler must not call it.
func (r *Router) Close() {
	r.stop()
	_ = r.ln.Close()
	r.running.Wait()
}

func (r *Router) listen(ctx context.Context) {
	var retry backoff
	for ctx.Err() == nil {
		nc, err := r.ln.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of file descriptors, say, which passes
			select {
			case <-time.After(retry.next()):
			case <-ctx.Done():
			}
		case r.conns.Load() >= int64(r.opts.MaxConns):
			_ = nc.Close()
		default:
			retry.reset()
			r.conns.Add(1)
			r.running.Go(func() { r.serve(ctx, nc) })
		}
	}
}

func (r *Router) serve(ctx context.Context, nc net.Conn) {
	defer r.conns.Add(-1)
	remote, err := handshake(ctx, nc, zmq4.Router, r.opts.handshakeTimeout())
	if err != nil {
		_ = nc.Close()
		return
	}
	newConn(nc, remote, r.opts, &r.batches).run(ctx, r.accept)
}
