package node

import (
	"context"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// Query is a read, from any door.
type Query struct {
	Key  string
	Read wire.Read
	// Redirect is for a client that can ask another peer itself. A peer that is
	// no replica of the key then names one, rather than forward the read.
	Redirect bool

	nested bool
	hops   uint8
}

// Wait finishes a request that could not be answered at once. It must be called
// exactly once. If it returns an error, that is the context's or the forwarder's.
type Wait func(ctx context.Context) (wire.Reply, error)

// Hit returns the record that answers a read of key as it is, or nil. It takes
// no lock that other keys share, and allocates nothing if the record is in memory.
func (n *Node) Hit(key string) *wire.Record {
	if cut := n.cut.Load(); cut != nil && (*cut)[n.cfg.Machine.Table.Index(slots.Of(key))] {
		return nil
	}
	if r := n.cfg.Store.Get(key); fsm.Fresh(r, wire.Millis(time.Now().UnixMilli())) {
		return r
	}
	return nil
}

// Get reads a key, and waits if it must.
func (n *Node) Get(ctx context.Context, key string, read wire.Read) (wire.Reply, error) {
	parent, nested := ctx.Value(fetchKey{}).(*fetch)
	reply, wait := n.Begin(Query{Key: key, Read: read, nested: nested})
	var err error
	switch {
	case wait != nil && nested:
		reply, err = parent.await(ctx, n, key, wait)
	case wait != nil:
		reply, err = wait(ctx)
	}
	if reply.Type == wire.ReplySeeOther && n.Stopped() {
		err = errStopped()
	}
	return reply, err
}

// Begin starts a read. It returns the reply, or else a Wait.
func (n *Node) Begin(q Query) (wire.Reply, Wait) {
	if err := wire.CheckKey(q.Key); err != nil {
		return wire.ErrorReply(err), nil
	}
	if r := n.Hit(q.Key); r != nil {
		return wire.ValueReply(r, false), nil
	}
	if replicas := n.replicas(q.Key); !replicas.Has(n.cfg.Machine.Self) {
		return n.elsewhere(q, replicas)
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	n.lastRequest++
	id := n.lastRequest
	// No reply that ends a request is a keep-alive.
	reply := wire.Reply{Type: wire.ReplyKeepAlive}
	n.answer = &reply
	n.carryOut(n.machine.Read(n.now(), fsm.ReadRequest{ID: id, Key: q.Key, Read: q.Read, Nested: q.nested}))
	n.answer = nil
	if reply.Type != wire.ReplyKeepAlive {
		return reply, nil
	}
	done := make(chan wire.Reply, 1)
	n.waits[id] = done
	return wire.Reply{}, func(ctx context.Context) (wire.Reply, error) { return n.await(ctx, id, done) }
}

func (n *Node) replicas(key string) *slots.Range {
	table := n.cfg.Machine.Table
	return &table.Ranges()[table.Index(slots.Of(key))]
}

// respond needs mu.
func (n *Node) respond(e fsm.Respond) {
	if done, ok := n.waits[e.Request]; ok {
		delete(n.waits, e.Request)
		done <- e.Reply
	} else if n.answer != nil && e.Request == n.lastRequest {
		*n.answer = e.Reply
	}
}

func (n *Node) await(ctx context.Context, id fsm.RequestID, done <-chan wire.Reply) (wire.Reply, error) {
	select {
	case reply := <-done:
		return reply, nil
	case <-ctx.Done():
		n.step(func(now fsm.Time) []fsm.Effect {
			delete(n.waits, id)
			return n.machine.Withdraw(now, id)
		})
		return wire.Reply{}, wire.ContextError(ctx)
	}
}
