package fsm

import (
	"github.com/leasecache/leasecache/wire"
)

// RequestID tells a Machine's requests apart.
type RequestID uint64

// ReadRequest is a read that could not be answered as a plain hit.
type ReadRequest struct {
	ID   RequestID
	Key  string
	Read wire.Read
	// Nested marks a read made by a running fetch. It is exempt from MaxFetches,
	// or it could queue behind the very fetch that waits for it.
	Nested bool
}

// Fresh reports whether r, which may be nil, answers a read by itself. Unless a
// [Partition] has cut the key off, such a hit need not enter the Machine.
func Fresh(r *wire.Record, now wire.Millis) bool {
	return r != nil && r.Kind != wire.KindStub && r.Expires > now
}

// Read handles a request. It ends in one Respond, among the effects of this
// event or of a later one, unless it is withdrawn.
func (m *Machine) Read(now Time, req ReadRequest) []Effect {
	var k *key
	var held *wire.Record
	if m.begin(now) {
		k, held = m.wake(req.Key)
	}
	if k == nil {
		m.emit(Respond{req.ID, wire.Reply{Type: wire.ReplySeeOther}})
		return m.finish()
	}
	if reply, answered := m.onRead(k, held, req); answered {
		m.emit(Respond{req.ID, reply})
	}
	m.advance(k)
	return m.finish()
}

func (m *Machine) onRead(k *key, held *wire.Record, req ReadRequest) (reply wire.Reply, answered bool) {
	policy := m.cfg.Policy(k.name)
	if m.cutOff(k) {
		if m.cfg.WhenPartitioned == Refuse && !req.Read.Peek {
			return wire.Reply{Type: wire.ReplySeeOther}, true
		}
		held = m.alone.newest(k.name, held)
	}
	hasRoom := len(m.keys) <= m.cfg.MaxWaiters

	switch {
	case Fresh(held, m.now.Wall):
		return wire.ValueReply(held, false), true
	case m.servesStale(held, policy, req.Read.After):
		if !req.Read.Peek && hasRoom && !m.backingOff(k) && m.mayFetch(k) {
			k.refresh = true
		}
		return wire.ValueReply(held, true), true
	case req.Read.Peek:
		return wire.Reply{Type: wire.ReplyNotFound}, true
	case !m.mayFetch(k):
		return wire.Reply{Type: wire.ReplySeeOther}, true
	case !policy.HasSource:
		return wire.Reply{Type: wire.ReplyNotFound}, true
	case m.backingOff(k):
		return k.failure.reply(), true
	case !hasRoom && !k.wanted() || len(m.waiters) >= m.cfg.MaxWaiters:
		return wire.ErrorReply(wire.ErrOverloaded.Errorf(
			"the peer is at its limit of %d waiting requests or keys: try again later", m.cfg.MaxWaiters)), true
	}
	m.addWaiter(&waiter{
		id: req.ID, key: k, after: req.Read.After, nested: req.Nested,
		version: k.version, deadline: m.now.Mono + policy.Wait,
	})
	return wire.Reply{}, false
}

// servesStale reports whether an expired record will do for a read.
func (m *Machine) servesStale(r *wire.Record, policy Policy, after wire.Millis) bool {
	return r != nil && r.Kind == wire.KindValue && policy.HasSource &&
		r.Expires > after && r.Expires > m.now.Wall.Add(-policy.MaxStale)
}

// Withdraw forgets a request whose caller has given up. A fetch that has begun
// goes on, since it belongs to the cache and not to any caller.
func (m *Machine) Withdraw(now Time, id RequestID) []Effect {
	if m.begin(now) {
		if w := m.waiters[id]; w != nil {
			m.removeWaiter(w)
			m.advance(w.key)
		}
	}
	return m.finish()
}
