package sim

import (
	"github.com/leasecache/leasecache/wire"
)

// checkStored judges a record that a peer is about to store.
func (w *world) checkStored(p *peer, key string, r *wire.Record) {
	h := w.historyOf(key)
	h.stored[p.id] = w.now
	if held := p.disk.current.get(key); held != nil && r.Version < held.Version {
		w.violate("P2", key, "%s replaces term %s of %s by %s", p.name, describeTerm(held.Version), key, describeTerm(r.Version))
	}
	if r.Kind != wire.KindValue || w.edited(key) {
		return
	}
	if o := w.originOf(key, r.Version, r.Value); o.set == nil && (o.fetch == nil || o.fetch.alone || o.fetch.outcome.NoStore) {
		w.violate("P2", key, "%s stores %s, which no set, and no fetch under a lease, has given it to keep", p.name, r.Value)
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
	case wire.ReplyEdited:
		w.checkEdit(p, wait.request, *reply)
	case wire.ReplyOK:
		if wait.Write.Consistency != wire.One {
			wait.confirmed = w.now
			w.committed()
		}
	default:
	}
	if !wait.Read.Local() {
		// Such a read looks at the copy only once the replicas have answered.
		w.historyOf(wait.Key).lastRead = w.now
	}
	if wait.Op == wire.OpGet {
		w.checkRead(p, wait, reply)
	}
}

func (w *world) checkValue(p *peer, wait *wait, reply *wire.Reply) {
	o := w.originOf(wait.Key, reply.Term, reply.Value)
	now := p.now().Wall
	switch {
	case w.edited(wait.Key):
	case o == origin{}:
		w.violate("P2", wait.Key, "%s serves %s, which is neither set nor the result of a live fetch at that term", p.name, reply.Value)
	case o.fetch != nil && o.fetch.alone && o.fetch.peer != p:
		w.violate("P2", wait.Key, "%s serves %s, which %s fetched alone", p.name, reply.Value, o.fetch.peer.name)
	case reply.Stale && (!hasSource(wait.Key) || reply.Expires <= now.Add(-w.setup.maxStale) || reply.Expires <= wait.Read.After):
		w.violate("P4", wait.Key, "%s serves %s, which is more stale than the request allows", p.name, reply.Value)
	case !reply.Stale && !reply.Waited && reply.Expires <= now:
		w.violate("P4", wait.Key, "%s serves %s as fresh after its expiry", p.name, reply.Value)
	}
}
