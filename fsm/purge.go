package fsm

import (
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// purge deletes the records of slots that have moved away or were emptied by
// force, one run of slots at a time.
type purge struct {
	due time.Duration
	// next is nil between runs.
	next  *slots.Position
	slots span
}

func (m *Machine) beginPurge() {
	p := &m.purge
	for s, h := range m.ledger.over(span{0, slots.Count - 1}) {
		if p.next == nil && h.State == wire.Purging {
			*p = purge{due: Never, next: &slots.Position{Slot: s.first}, slots: s}
			// Nothing more is stored there, and the sync makes the rest show in a Scan.
			m.sync(func() { p.due = m.now.Mono })
		}
	}
}

func (m *Machine) tendPurge() {
	p := &m.purge
	heads, err := m.cfg.Store.Scan(*p.next, p.slots.last, sweepPage)
	for _, h := range heads {
		m.cfg.Store.Delete(h.Key)
	}
	switch {
	case err != nil:
		p.due = m.now.Mono + m.cfg.CollectEvery
	case len(heads) == sweepPage:
		*p.next, p.due = slots.PositionOf(heads[sweepPage-1].Key).Next(), m.now.Mono+sweepPace
	default:
		p.due = Never
		m.sync(func() {
			m.ledger.edit(p.slots, func(h *wire.Holding) { *h = wire.Holding{} })
			p.next = nil
			m.reviewHoldings()
		})
	}
}
