package sim

import (
	"github.com/leasecache/leasecache/wire"
)

// checkStored judges a record that a peer is about to store.
func (w *world) checkStored(p *peer, key string, r *wire.Record) {
	h := w.historyOf(key)
	h.stored[p.id] = w.now
	if held := p.disk.current.records[key]; held != nil && r.Version < held.Version {
		w.violate("P2", key, "%s replaces term %s of %s by %s", p.name, describeTerm(held.Version), key, describeTerm(r.Version))
	}
	if r.Kind != wire.KindValue {
		return
	}
	if f := h.origin(r.Version, r.Value); f == nil || f.state != fetchDone || f.alone || f.outcome.NoStore {
		w.violate("P2", key, "%s stores %s, which no fetch under a lease has given it to keep", p.name, r.Value)
	}
}

// checkReply judges a reply as the peer gives it.
func (w *world) checkReply(p *peer, wait *wait, reply *wire.Reply) {
	w.checkWait(p, wait)
	switch reply.Type {
	case wire.ReplyValue:
		w.checkValue(p, wait, reply)
	case wire.ReplyError, wire.ReplySeeOther:
		w.checkRefusal(p, wait, reply)
	default:
	}
}

func (w *world) checkValue(p *peer, wait *wait, reply *wire.Reply) {
	f := w.historyOf(wait.key).origin(reply.Term, reply.Value)
	now := p.now().Wall
	switch {
	case f == nil || f.state != fetchDone:
		w.violate("P2", wait.key, "%s serves %s, which is not the result of a live fetch at that term", p.name, reply.Value)
	case f.alone && f.peer != p:
		w.violate("P2", wait.key, "%s serves %s, which %s fetched alone", p.name, reply.Value, f.peer.name)
	case reply.Stale && (reply.Expires <= now.Add(-w.setup.maxStale) || reply.Expires <= wait.read.After):
		w.violate("P4", wait.key, "%s serves %s, which is more stale than the request allows", p.name, reply.Value)
	case !reply.Stale && !reply.Waited && reply.Expires <= now:
		w.violate("P4", wait.key, "%s serves %s as fresh after its expiry", p.name, reply.Value)
	}
}
