package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

// reachWait is long enough for a peer that was started just before the command.
const reachWait = 3 * time.Second

// reach returns once a peer answers at one of urls, or fails after reachWait.
//
// A CacheClient rides out an outage for its whole timeout, and does not tell one
// from a slow source. On a command line the likely cause is a wrong address,
// which should not take a minute to learn.
func reach(ctx context.Context, urls []string) error {
	ctx, cancel := context.WithTimeout(ctx, reachWait)
	defer cancel()
	answered := make(chan struct{}, 1)
	probes := make([]probe, len(urls))
	for i, url := range urls {
		p := &probes[i]
		p.answered = answered
		p.note("no answer")
		dealer := zmq.Dial(strings.TrimPrefix(url, tcpScheme), zmq.Options{}, p.connected, p.dialFailed)
		defer dealer.Close()
	}
	select {
	case <-answered:
		return nil
	case <-ctx.Done():
	}
	notes := make([]string, len(urls))
	for i, url := range urls {
		notes[i] = fmt.Sprintf("%s (%s)", url, *probes[i].state.Load())
	}
	return fmt.Errorf("no peer answers at %s: start one with %s serve, or give --api a running peer's API port (by default that of its --url + %d)",
		strings.Join(notes, ", "), program, apiOffset)
}

// probe asks one address for its peers, and takes any reply for a sign of life.
type probe struct {
	answered chan<- struct{}
	state    atomic.Pointer[string]
}

const notAnAPI = "the port is open, but is not a peer's API"

func (p *probe) note(state string) { p.state.Store(&state) }

func (p *probe) connected(conn *zmq.Conn) zmq.Handler {
	// If this fails, the connection closes and the dealer makes another.
	_ = conn.Send(new(wire.Encoder).Request(&wire.Request{ID: []byte("reach"), Op: wire.OpDiscover}))
	return p
}

func (p *probe) dialFailed(err error) {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		p.note(strings.TrimPrefix(op.Err.Error(), "connect: "))
		return
	}
	p.note(notAnAPI)
}

func (p *probe) Message(frames [][]byte) {
	if _, err := wire.DecodeReply(frames); err != nil {
		p.note(notAnAPI)
		return
	}
	select {
	case p.answered <- struct{}{}:
	default:
	}
}

func (p *probe) Closed(error) { p.note(notAnAPI) }
