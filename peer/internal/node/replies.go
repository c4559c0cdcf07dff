package node

import (
	"context"
	"sync"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// keepAliveEvery is how often a waiting request's sender is told that it still waits.
const keepAliveEvery = time.Second

// Slow reports whether a reply could take longer to arrive than its sender waits
// for a first one. A keep-alive should then go before it.
func Slow(reply *wire.Reply) bool { return reply.Size() >= 256<<10 }

// Replies sees waiting requests through for senders that expect keep-alives.
// The zero value is ready for use.
type Replies struct {
	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// Follow sends a keep-alive at once and then every second, until it can send
// the reply that wait gives. It does not wait for that.
func (r *Replies) Follow(ctx context.Context, id []byte, wait Wait, send func(*wire.Reply)) {
	send(&wire.Reply{ID: id})
	follow := func() {
		alive := everySecond(func() { send(&wire.Reply{ID: id}) })
		reply := replyOf(wait(ctx))
		alive.stop()
		reply.ID = id
		send(&reply)
	}
	r.mu.Lock()
	closed := r.closed
	if !closed {
		r.running.Go(follow)
	}
	r.mu.Unlock()
	if closed {
		follow()
	}
}

// Wait returns when all replies have been sent. It is for a Node that is
// stopping, where no request waits for long.
func (r *Replies) Wait() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.running.Wait()
}

// repeater calls a function every second, and never after stop has returned.
type repeater struct {
	mu    sync.Mutex
	timer *time.Timer
}

func everySecond(send func()) *repeater {
	r := new(repeater)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer = time.AfterFunc(keepAliveEvery, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.timer != nil {
			send()
			r.timer.Reset(keepAliveEvery)
		}
	})
	return r
}

func (r *repeater) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer.Stop()
	r.timer = nil
}
