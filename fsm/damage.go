package fsm

import (
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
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

// mendPatience is how many sweeps a damaged record waits for a replica that is silent.
const mendPatience = 6

// exhausted reports whether a check for a damaged record has heard all that it will.
func (c *check) exhausted(m *Machine) bool {
	return !c.heard.has(m.cfg.Self) && !slices.ContainsFunc(c.peers, func(p slots.Peer) bool {
		return !c.replied.has(p) && !m.reached(m.reach.find(p).heard+mendPatience*m.cfg.CollectEvery)
	})
}

// mend replaces a damaged record by the newest of the other replicas', if that is
// alive. If a majority could do without all of those that count, the record may
// have been the last copy of a write, and the key is deleted: an older value
// would be worse, and so would holding up every move and collection.
func (m *Machine) mend(k *key, c *check) {
	m.stats.Repaired++
	m.terms.floor = max(m.terms.floor, m.terms.seen)
	if slots.MajorityOf(k.electorate.Replicas, func(p slots.Peer) bool { return !c.heard.has(p) }) {
		m.store(k, stub(m.newTerm()))
		return
	}
	newest, copies := c.newest, c.copies
	head := newest.Head()
	for _, theirs := range copies {
		head.Outdated = max(head.Outdated, theirs.head.Outdated)
	}
	if head.Version == 0 || slices.ContainsFunc(copies, func(theirs replicaCopy) bool { return disproves(theirs.head, theirs.horizon, head) }) {
		k.head = wire.Head{}
		m.cfg.Store.Delete(k.name)
		return
	}
	m.store(k, outdatedAt(newest, head.Outdated))
}
