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
	g := m.gate.Load()
	if g != nil && g.closed[g.table.Index(slots.Of(name))] {
		return nil
	}
	// The record that is read here may be swept, and the mark that killed it
	// collected, before the marks are looked at. Or the slot may move away and back.
	collected := m.marks.collected.Load()
	r := m.cfg.Store.Get(name)
	if !fresh(r, now) || m.marks.kill(name, r.Version, r.Tags) || m.marks.collected.Load() != collected || m.gate.Load() != g {
		return nil
	}
	return r
}

func fresh(r *wire.Record, now wire.Millis) bool {
	return r != nil && r.Kind != wire.KindStub && r.Expires > now && r.Outdated == 0
}

// gate marks the ranges of a table whose reads must all enter the Machine.
type gate struct {
	table  *slots.Table
	closed []bool
}

// gateHits closes the ranges that are cut off, or have records that do not count.
func (m *Machine) gateHits() {
	g := &gate{m.table, make([]bool, len(m.tenures))}
	for i, t := range m.tenures {
		if t == nil {
			g.closed[i] = m.stopped || !m.ledger.all(spanOf(&m.table.Ranges()[i]), wire.Vacant)
		} else {
			g.closed[i] = m.stopped || t.cut || !t.whole
		}
	}
	if !slices.Contains(g.closed, true) {
		g = nil
	}
	m.gate.Store(g)
}
