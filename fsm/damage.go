package fsm

import (
	"slices"

	"github.com/leasecache/leasecache/wire"
)

// A record that cannot be read may have been a confirmed write, so it is like
// an empty disk for that one key: the replica does not vote on it, confirm a
// write of it or count in a read of it. It mends the key by a check in which
// only the others count.

// sound reports whether this peer's record of a key counts.
func (m *Machine) sound(k *key) bool { return m.takesPart(k) && !k.head.Damaged }

// seekMend begins a check that nobody waits for.
func (m *Machine) seekMend(k *key) {
	if m.whole(k) && !m.cutOff(k) && m.hasRoomForPoll(0) {
		c := &check{request: Request{ID: RequestID(m.repair.newID()), Key: k.name}, unasked: true}
		m.beginCheck(k, c)
	}
}

// mend replaces a damaged record by the newest of the other replicas', if that is alive.
func (m *Machine) mend(k *key, newest *wire.Record, copies []replicaCopy) {
	m.stats.Repaired++
	m.terms.floor = max(m.terms.floor, m.terms.seen)
	head := newest.Head()
	for _, theirs := range copies {
		head.Outdated = max(head.Outdated, theirs.head.Outdated)
	}
	if head.Version == 0 || slices.ContainsFunc(copies, func(c replicaCopy) bool { return disproves(c.head, c.horizon, head) }) {
		k.head = wire.Head{}
		m.cfg.Store.Delete(k.name)
		return
	}
	m.store(k, outdatedAt(newest, head.Outdated))
}
