package fsm

import (
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

const (
	// A sweep looks at 50,000 records a second.
	sweepPage = 500
	sweepPace = 10 * time.Millisecond
	// sweepRest is how many times its own length a sweep is followed by rest,
	// unless marks are waiting to be collected.
	sweepRest = 10
)

// sweep is a walk over the whole Store. It removes entries that are dead or too
// old to serve, and stubs that the horizon has passed.
type sweep struct {
	due time.Duration
	// next is nil between sweeps.
	next  *slots.Position
	began time.Duration
	// A mark that had arrived by marks, and is not above horizon, has done its
	// work when this sweep ends.
	marks   uint64
	horizon wire.Term
}

func (m *Machine) tendSweep() {
	s := &m.sweep
	if s.next == nil {
		// The sync makes all that those marks killed show in a Scan.
		*s = sweep{due: Never, next: new(slots.Position), began: m.now.Mono, marks: m.marks.end.Seq, horizon: m.lowestHorizon()}
		m.sync(func() { s.due = m.now.Mono })
		return
	}
	heads, err := m.cfg.Store.Scan(*s.next, slots.Count-1, sweepPage)
	for _, h := range heads {
		// Most are alive, and need not be woken.
		if m.dead(h.Key, h.Head) {
			m.visit(h.Key, m.sweepKey)
		}
	}
	switch {
	case err != nil:
		*s = sweep{due: m.now.Mono + m.cfg.CollectEvery}
	case len(heads) == sweepPage:
		*s.next, s.due = slots.PositionOf(heads[sweepPage-1].Key).Next(), m.now.Mono+sweepPace
	default:
		// Only then do the removals show in digests, which tell the others.
		s.due = Never
		m.sync(m.endSweep)
	}
}

func (m *Machine) endSweep() {
	s := &m.sweep
	if m.marks.count > 0 {
		m.marks.collect(s.marks, min(s.horizon, m.lowestHorizon()), func(t wire.Target) {
			m.cfg.Store.DeleteMark(t)
			m.stats.Collected++
		})
	}
	rest := m.cfg.CollectEvery
	if m.marks.count == 0 {
		rest = max(rest, sweepRest*(m.now.Mono-s.began))
	}
	*s = sweep{due: m.now.Mono + rest}
}

// hurrySweep ends a long rest, since a mark waits to be collected.
func (m *Machine) hurrySweep() {
	if s := &m.sweep; s.next == nil {
		s.due = min(s.due, m.now.Mono+m.cfg.CollectEvery)
	}
}

// dead reports whether a sweep has anything to do about a record.
func (m *Machine) dead(name string, h wire.Head) bool {
	switch {
	case h.Version == 0:
		return false
	case h.Kind == wire.KindStub:
		horizon := m.ledger.at(slots.Of(name)).Horizon
		return h.Version < horizon || h.Rank() <= horizon
	}
	slowest := m.now.Wall.Add(-m.cfg.MaxOffset)
	return h.StaleAt() <= slowest && !withinMaxStale(h, m.cfg.Policy(name), slowest) || m.marks.kill(name, h.Version, h.Tags)
}

func (m *Machine) sweepKey(k *key) {
	if !m.dead(k.name, k.head) {
		return
	}
	if isEntry(k.head) {
		m.stats.Swept++
	} else {
		m.stats.Collected++
	}
	m.remove(k)
}

// Evict removes records for want of room, except those that have changed since
// they were chosen.
func (m *Machine) Evict(now Time, victims []wire.KeyHead) []Effect {
	if m.begin(now) {
		for _, v := range victims {
			m.visit(v.Key, func(k *key) {
				if isEntry(k.head) && k.head.Version == v.Version {
					m.stats.Evicted++
					m.remove(k)
				}
			})
		}
	}
	return m.finish()
}

// remove leaves a stub, or else an older copy could take the record's place.
// Below the horizon, nothing is as good as a stub.
func (m *Machine) remove(k *key) {
	horizon := m.horizon(k)
	if k.head.Rank() <= horizon {
		k.head = stubOf(k.head).Head()
		m.cfg.Store.Delete(k.name)
		return
	}
	r := buried(k.head, horizon)
	k.head = r.Head()
	m.cfg.Store.Put(k.name, r)
}
