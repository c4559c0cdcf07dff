package respdoor

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer/internal/node"
	"github.com/leasecache/leasecache/peer/internal/respdoor/resp"
	"github.com/leasecache/leasecache/wire"
)

const (
	// maxFlights bounds the requests that wait for one connection.
	maxFlights = 1024
	// The size of a value is not known before it arrives. One that would take its
	// connection past maxKept, or the door past maxDoorKept, is replaced by an error,
	// unless the connection holds little else.
	maxKept, maxDoorKept = 256 << 20, 1 << 30
	// resultOverhead is what a result that is kept counts for besides its value.
	resultOverhead = 80
	// recentWrite is for how long after a connection's write its forwarded reads ask
	// a majority. The one replica that they would ask may not have the write yet.
	recentWrite = time.Second

	errUnconfirmed = "ERR the write may have happened: "
	errNotKept     = "ERR the command was carried out, but too many bytes of replies wait to be read: ask for less at a time"
	errPartial     = "ERR the write has taken effect for some keys only: "
)

// access is what a request does to its key.
type access uint8

const (
	fetches access = iota
	peeks
	writes
)

// task is the requests of one command.
type task struct {
	access  access
	results []result
	// render writes the reply, unless a request has failed.
	render func(w *resp.Writer, results []result)
	resp3  bool
	// redirects is set if the client can be sent elsewhere, since nothing else has been done.
	redirects bool
	// watcher is nil unless the client is tracking. cached is set if it keeps the
	// reply, and number is the command's.
	watcher *subscriber
	cached  bool
	number  uint64

	// left counts the requests that wait, and size the bytes that are held for the
	// task. They need the connection's lock.
	left, size int
}

// result is what a request came to.
type result struct {
	// A peek keeps only the size of the value.
	value   []byte
	size    int
	expires wire.Millis
	found   bool
	edited  wire.Edited
	// failure is an error line, or empty.
	failure string
}

// keyFlights counts a connection's waiting requests for one key, by access.
type keyFlights struct {
	counts [writes + 1]int
	// queued is set while this peer's machine has all the writes in order, and last
	// is closed when the latest has ended.
	queued bool
	last   chan struct{}
}

// admits reports whether a request can begin without overtaking one that it must follow.
func (f *keyFlights) admits(a access, queued bool) bool {
	switch {
	case f == nil:
		return true
	case a == fetches:
		return f.counts[writes] == 0
	case a == peeks:
		return f.counts[writes] == 0 && f.counts[fetches] == 0
	default:
		return f.counts[fetches] == 0 && f.counts[peeks] == 0 && queued && f.queued
	}
}

// ask makes n requests, and has the command answered in its turn when they have ended.
func (c *conn) ask(a access, n int, request func(i int) wire.Request, render func(*resp.Writer, []result)) {
	t := &task{
		access: a, results: make([]result, n), render: render, resp3: c.out.RESP3,
		redirects: !c.door.Forward && !c.executing && n == 1,
		watcher:   c.tracking, cached: a != writes && c.caches(), number: c.answered + 1,
	}
	for i := range n {
		c.begin(t, &t.results[i], request(i))
	}
	c.mu.Lock()
	// Large values are left to the outbox, which does not copy them.
	atOnce := t.left == 0 && t.size <= resp.SpillSize
	if !atOnce {
		t.size += n * resultOverhead
		c.hold(n * resultOverhead)
	}
	c.mu.Unlock()
	if atOnce {
		c.hold(-t.size)
		t.answer(&c.out)
	} else {
		c.queueLast(t)
	}
}

func (c *conn) begin(t *task, out *result, req wire.Request) {
	n, slot := c.door.Node, slots.Of(req.Key)
	sourced := n.HasSource(req.Key)
	var standing fsm.Standing
	var queued bool
	c.await(func() bool {
		standing = n.Standing(slot)
		queued = t.access == writes && standing == fsm.Serving && !sourced
		return c.flights.count < maxFlights && c.flights.byKey[req.Key].admits(t.access, queued)
	})

	ctx, from := c.reads, node.Caller{PeekAnywhere: true}
	if t.access == writes {
		ctx = c.door.life
	}
	switch standing {
	case fsm.Serving:
		// If the slot moved now, the Node would forward the waiting writes in any order.
		from.Redirect = true
	case fsm.CutOff:
		from.Redirect, from.PeekAnywhere = !c.door.Forward, !c.door.ServesCutOff
	default:
		recent := time.Since(time.UnixMilli(c.flights.wrote.Load())) < recentWrite
		if recent && (t.access == fetches || t.access == peeks && !sourced) {
			req.Read = wire.Read{Consistency: wire.Quorum}
		}
	}
	reply, wait := n.Begin(ctx, from, &req)
	again := standing == fsm.Serving && !t.redirects
	if wait == nil && (reply.Type != wire.ReplySeeOther || !again) {
		c.conclude(t, out, req.Key, &reply)
		return
	}

	f, previous, done := c.takeOff(t, &req, queued)
	c.running.Go(func() {
		reply := finish(ctx, reply, wait)
		if again && reply.Type == wire.ReplySeeOther {
			c.mu.Lock()
			f.queued = false
			c.mu.Unlock()
			if previous != nil {
				<-previous
			}
			reply, wait = n.Begin(ctx, node.Caller{PeekAnywhere: true}, &req)
			reply = finish(ctx, reply, wait)
		}
		c.conclude(t, out, req.Key, &reply)
		c.land(t, &req, f, done)
	})
}

// finish completes what Begin has begun.
func finish(ctx context.Context, reply wire.Reply, wait node.Wait) wire.Reply {
	if wait == nil {
		return reply
	}
	reply, err := wait(ctx)
	if err != nil {
		return wire.ErrorReply(err)
	}
	return reply
}

// takeOff counts a request that waits. For a write it returns a channel to close
// at its end, and that of the write before.
func (c *conn) takeOff(t *task, req *wire.Request, queued bool) (f *keyFlights, previous, done chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := &c.flights
	if f = all.byKey[req.Key]; f == nil {
		if f = (&keyFlights{queued: queued}); all.byKey == nil {
			all.byKey = map[string]*keyFlights{}
		}
		all.byKey[req.Key] = f
	}
	if t.access == writes {
		previous, done = f.last, make(chan struct{})
		f.last = done
		all.writes.Add(1)
	}
	f.counts[t.access]++
	all.count++
	t.left++
	c.hold(req.Size())
	return f, previous, done
}

func (c *conn) land(t *task, req *wire.Request, f *keyFlights, done chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := &c.flights
	if f.counts[t.access]--; f.counts == [len(f.counts)]int{} {
		delete(all.byKey, req.Key)
	}
	if t.access == writes {
		close(done)
		all.writes.Add(-1)
	}
	all.count--
	t.left--
	c.hold(-req.Size())
	c.kick()
	c.changed.Signal()
}

// conclude notes what a request came to.
func (c *conn) conclude(t *task, out *result, key string, reply *wire.Reply) {
	switch reply.Type {
	case wire.ReplyValue:
		switch {
		case t.access == fetches:
			*out = result{value: reply.Value, found: true}
		case !reply.Stale:
			*out = result{size: len(reply.Value), expires: reply.Expires, found: true}
		}
	case wire.ReplyEdited:
		*out = result{value: reply.Value, found: reply.Found, edited: reply.Edited}
	case wire.ReplyNotFound:
	case wire.ReplySeeOther:
		if t.redirects {
			out.failure = c.door.route(slots.Of(key), false, false)
		}
		if out.failure == "" {
			out.failure = errDown
		}
	default:
		out.failure = errorLine(reply.Done())
	}

	if t.access == writes {
		c.flights.wrote.Store(time.Now().UnixMilli())
		if t.watcher != nil {
			// The client hears of its own write no later than it gets the reply.
			c.door.tracker.check(key)
		}
	} else if t.cached && out.failure == "" {
		c.door.tracker.read(t.watcher, key, t.number, t.access, reply)
	}

	if size := len(out.value); size > 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		held := c.outbox.held.Load()
		if held > maxHeld && (held+int64(size) > maxKept || c.door.held.Load() > maxDoorKept) {
			*out = result{failure: errNotKept}
			return
		}
		t.size += size
		c.hold(size)
	}
}

// answer writes the reply of a task whose requests have ended.
func (t *task) answer(w *resp.Writer) {
	w.RESP3 = t.resp3
	failed := slices.IndexFunc(t.results, func(r result) bool { return r.failure != "" })
	if failed < 0 {
		t.render(w, t.results)
		return
	}
	line := t.results[failed].failure
	if t.access == writes {
		// A client must not take a command of which a part is done for one that it can repeat.
		if i := slices.IndexFunc(t.results, result.unconfirmed); i >= 0 {
			line = t.results[i].failure
		} else if slices.ContainsFunc(t.results, func(r result) bool { return r.failure == "" }) {
			line = errPartial + line
		}
	}
	w.Error(line)
}

func (r result) unconfirmed() bool { return strings.HasPrefix(r.failure, errUnconfirmed) }

// errorLine gives a code that clients retry only to a request that has done nothing.
func errorLine(err error) string {
	switch {
	case errors.Is(err, wire.ErrUnconfirmed):
		return errUnconfirmed + err.Error()
	case errors.Is(err, wire.ErrNoQuorum), errors.Is(err, wire.ErrClosed):
		return "CLUSTERDOWN " + err.Error()
	case errors.Is(err, wire.ErrOverloaded):
		return "TRYAGAIN " + err.Error()
	default:
		return "ERR " + err.Error()
	}
}
