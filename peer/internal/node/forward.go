package node

import (
	"context"
	"errors"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
	"github.com/leasecache/leasecache/wire/zmq"
)

// maxHops ends a request that peers pass to each other.
const maxHops = 2

// elsewhere handles a read of a key that this peer is no replica of.
func (n *Node) elsewhere(q Query, replicas *slots.Range) (wire.Reply, Wait) {
	if q.Redirect {
		// If no replica has a door open, forwarding is the only way.
		if url := n.anyAPI(replicas); url != "" {
			return wire.Reply{Type: wire.ReplySeeOther, Other: url}, nil
		}
	}
	switch {
	case n.Stopped() || q.hops >= maxHops:
		return wire.Reply{Type: wire.ReplySeeOther}, nil
	case q.Read.Peek:
		return wire.Reply{Type: wire.ReplyNotFound}, nil
	case n.forwarding.Add(1) > int64(n.cfg.Machine.MaxWaiters):
		n.forwarding.Add(-1)
		return wire.ErrorReply(wire.ErrOverloaded.Errorf(
			"the peer is at its limit of %d forwarded requests: try again later", n.cfg.Machine.MaxWaiters)), nil
	}
	return wire.Reply{}, func(ctx context.Context) (wire.Reply, error) {
		defer n.forwarding.Add(-1)
		return n.forward(ctx, q, replicas)
	}
}

// anyAPI returns the API URL of a replica in reach, taking them in turn, or "".
func (n *Node) anyAPI(replicas *slots.Range) string {
	first := int(n.turn.Add(1) % slots.MaxPeers)
	for i := range replicas.Replicas {
		if url := n.cfg.Mesh.API(replicas.Replicas[(first+i)%len(replicas.Replicas)]); url != "" {
			return url
		}
	}
	return ""
}

func (n *Node) forward(ctx context.Context, q Query, replicas *slots.Range) (wire.Reply, error) {
	links := make(forwardLinks, len(replicas.Replicas))
	for i, p := range replicas.Replicas {
		links[i] = &forwardLink{node: n, peer: p, hops: q.hops + 1, nested: q.nested}
	}
	// A replica would refuse one lease after it lost its majority, so this peer
	// is about as patient with replicas that do not take the request.
	limits := retry.Limits{Timeout: n.policy(q.Key).Wait, Untaken: n.cfg.Machine.Lease + keepAliveEvery}
	return n.caller.Do(ctx, limits, links, wire.Request{Op: wire.OpGet, Key: q.Key, Read: q.Read})
}

// onForward answers a request that another peer has passed on.
func (n *Node) onForward(from slots.Peer, f *wire.Forward) {
	// A reply that is lost looks like silence, after which the request is repeated.
	send := func(reply *wire.Reply) { _ = n.cfg.Mesh.Send(from, &wire.Forwarded{Reply: *reply}) }
	req := &f.Request
	var reply wire.Reply
	var wait Wait
	if req.Op == wire.OpGet {
		reply, wait = n.Begin(Query{Key: req.Key, Read: req.Read, nested: f.Nested, hops: f.Hops})
	} else {
		reply = wire.ErrorReply(wire.ErrBadRequest.Errorf("request type %q cannot be forwarded", byte(req.Op)))
	}
	if wait != nil {
		n.relays.Follow(context.Background(), req.ID, wait, send)
		return
	}
	reply.ID = req.ID
	if Slow(&reply) {
		send(&wire.Reply{ID: req.ID})
	}
	send(&reply)
}

// forwardLinks offers a key's replicas to the retry rules.
type forwardLinks []retry.Link

func (l forwardLinks) All() []retry.Link    { return l }
func (forwardLinks) Find(string) retry.Link { return nil }

type forwardLink struct {
	node   *Node
	peer   slots.Peer
	hops   uint8
	nested bool
}

func (l *forwardLink) URL() string { return l.node.cfg.Mesh.URL(l.peer) }
func (l *forwardLink) Down() error { return l.node.cfg.Mesh.Down(l.peer) }

func (l *forwardLink) Send(req *wire.Request) error {
	err := l.node.cfg.Mesh.Send(l.peer, &wire.Forward{Hops: l.hops, Nested: l.nested, Request: *req})
	if errors.Is(err, zmq.ErrFull) {
		return wire.ErrOverloaded.Errorf("the link is full")
	}
	return err
}
