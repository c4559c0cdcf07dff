package fsm

import (
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// Hit returns the record that answers a read at consistency One by itself, or
// nil if the read must be made as a [Request]. It is no event: any goroutine may
// call it at any time, and it takes no lock.
func (m *Machine) Hit(name string, now wire.Millis) *wire.Record {
	if closed := m.noHits.Load(); closed != nil && (*closed)[m.cfg.Table.Index(slots.Of(name))] {
		return nil
	}
	// The record that is read here may be swept, and the mark that killed it
	// collected, before the marks are looked at.
	collected := m.marks.collected.Load()
	r := m.cfg.Store.Get(name)
	if !fresh(r, now) || m.marks.kill(name, r.Version, r.Tags) || m.marks.collected.Load() != collected {
		return nil
	}
	return r
}

func fresh(r *wire.Record, now wire.Millis) bool {
	return r != nil && r.Kind != wire.KindStub && r.Expires > now && r.Outdated == 0
}

// gateHits closes the ranges that are cut off or being refilled.
func (m *Machine) gateHits() {
	closed := make([]bool, len(m.cfg.Table.Ranges()))
	for i := range closed {
		closed[i] = m.stopped || m.reach.cut != nil && m.reach.cut[i] || m.ledger.refilling[i]
	}
	if slices.Contains(closed, true) {
		m.noHits.Store(&closed)
	} else {
		m.noHits.Store(nil)
	}
}
