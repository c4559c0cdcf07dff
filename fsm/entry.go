package fsm

import (
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// held returns a key's record, or nil. If the Store has dropped it while the
// key was busy, its version stands all the same.
func (m *Machine) held(k *key) *wire.Record {
	r := m.cfg.Store.Get(k.name)
	if r == nil && k.version == 0 {
		return nil
	}
	if r == nil || r.Version < k.version {
		r = stub(k.version)
	}
	m.note(k, r)
	return r
}

func stub(version wire.Term) *wire.Record { return &wire.Record{Version: version, Kind: wire.KindStub} }

func (m *Machine) note(k *key, r *wire.Record) {
	m.observe(r.Version)
	k.version, k.expires = r.Version, r.Expires
}

// askForEntry asks a replica for the newer record that it has shown, but not
// again while an answer could be on its way.
func (m *Machine) askForEntry(k *key, from slots.Peer) {
	if m.reached(k.askAfter) {
		k.askAfter = m.now.Mono + m.patience(k.retries)
		m.send(from, &wire.EntryReq{Key: k.name})
	}
}

func (m *Machine) onEntryReq(k *key, from slots.Peer) {
	if r := m.held(k); r != nil {
		m.send(from, &wire.Update{Key: k.name, Record: r})
	}
}

func (m *Machine) onUpdate(k *key, from slots.Peer, u *wire.Update) {
	m.accept(k, u)
	if u.Result {
		m.send(from, &wire.Ack{Key: k.name, Term: u.Record.Version})
	}
}

// accept stores a record if its version is higher, and answers the waiters
// that it suits. A candidate whose waiters are all answered then gives up.
func (m *Machine) accept(k *key, u *wire.Update) {
	r := u.Record
	if u.Result {
		// Whatever its TTL, a result answers everyone who was waiting for it.
		m.respondWhere(k, wire.ValueReply(r, false), func(w *waiter) bool { return r.Version > w.version })
		k.refresh = k.refresh && r.Version < k.version
	}
	if r.Version <= k.version {
		return
	}
	if u.NoStore {
		r = stub(r.Version)
	}
	m.cfg.Store.Put(k.name, r)
	m.note(k, r)
	k.askAfter, k.standAfter = 0, 0
	if k.failure != nil && k.failure.term < r.Version {
		k.failure = nil
	}

	if Fresh(r, m.now.Wall) {
		k.refresh = false
		m.respondToAll(k, wire.ValueReply(r, false))
	} else if k.waiters.live > 0 {
		policy, before := m.cfg.Policy(k.name), k.waiters.live
		m.respondWhere(k, wire.ValueReply(r, true), func(w *waiter) bool { return m.servesStale(r, policy, w.after) })
		k.refresh = k.refresh || k.waiters.live < before
	}
}
