package fsm

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// span is a run of slots, both ends included.
type span struct{ first, last slots.Slot }

func spanOf(r *slots.Range) span { return span{r.First, r.Last} }

func (s span) contains(t span) bool { return s.first <= t.first && t.last <= s.last }
func (s span) overlaps(t span) bool { return s.first <= t.last && t.first <= s.last }

// holdings is a wire.Ledger with the means to look slots up. It is cut into runs
// of its own, since the table's ranges are split and joined under it.
type holdings struct{ wire.Ledger }

func (h *holdings) index(slot slots.Slot) int {
	i, found := slices.BinarySearchFunc(h.Holdings, uint16(slot), func(h wire.Holding, s uint16) int { return cmp.Compare(h.First, s) })
	if !found {
		i--
	}
	return i
}

func (h *holdings) at(slot slots.Slot) *wire.Holding { return &h.Holdings[h.index(slot)] }

// over yields the holdings that overlap s, each with the part of s that it covers.
func (h *holdings) over(s span) iter.Seq2[span, *wire.Holding] {
	return func(yield func(span, *wire.Holding) bool) {
		for i := h.index(s.first); i < len(h.Holdings) && slots.Slot(h.Holdings[i].First) <= s.last; i++ {
			part := span{max(s.first, slots.Slot(h.Holdings[i].First)), s.last}
			if i+1 < len(h.Holdings) {
				part.last = min(s.last, slots.Slot(h.Holdings[i+1].First)-1)
			}
			if !yield(part, &h.Holdings[i]) {
				return
			}
		}
	}
}

// inUse reports whether the records of a slot are to stay.
func (h *holdings) inUse(slot slots.Slot) bool {
	state := h.at(slot).State
	return state == wire.Filling || state == wire.Whole
}

func (h *holdings) all(s span, state wire.HoldingState) bool {
	for _, held := range h.over(s) {
		if held.State != state {
			return false
		}
	}
	return true
}

// ledger is this peer's own, which it keeps in the Store.
type ledger struct {
	holdings
	// open is set once the disk's number is durable, and may be shown. unsaved
	// is set while the Store lacks an edit.
	open, unsaved bool
	// sealed is the part of Sealed that is durable, and toSeal what comes next.
	sealed, toSeal wire.Term
	sealAt         time.Duration
}

// edit changes the holdings of some slots.
func (l *ledger) edit(s span, change func(*wire.Holding)) {
	changes := false
	for _, held := range l.over(s) {
		edited := *held
		change(&edited)
		changes = changes || !alike(edited, *held)
	}
	if !changes {
		return
	}
	// A Summary that is on its way shares the old ones.
	l.Holdings, l.unsaved = slices.Clone(l.Holdings), true
	for _, at := range [...]slots.Slot{s.first, s.last + 1} {
		if i := l.index(at); at < slots.Count && l.Holdings[i].First != uint16(at) {
			l.Holdings = slices.Insert(l.Holdings, i, l.Holdings[i])
			l.Holdings[i+1].First = uint16(at)
		}
	}
	for _, held := range l.over(s) {
		first := held.First
		change(held)
		held.First = first
	}
	l.Holdings = slices.CompactFunc(l.Holdings, alike)
}

func alike(a, b wire.Holding) bool {
	return a.State == b.State && a.Horizon == b.Horizon && a.Cleared == b.Cleared && slices.Equal(a.Founders, b.Founders)
}

func (m *Machine) openLedger() error {
	l := &m.ledger
	if stored := m.cfg.Store.Ledger(); stored != nil {
		var err error
		if l.Ledger, err = wire.DecodeLedger(stored); err != nil {
			return fmt.Errorf("the data directory's ledger cannot be read (%w): move the directory aside to start empty", err)
		}
	} else {
		l.Disk, l.Holdings, l.unsaved = m.cfg.Rand.Uint64(), make([]wire.Holding, 1), true
	}
	l.sealed, l.toSeal, l.sealAt = l.Sealed, l.Sealed, m.now.Mono+m.cfg.CollectEvery
	m.observe(max(l.Sealed, m.highestHorizon()))
	m.saveLedger()
	m.sync(func() { l.open, m.repair.due = true, m.now.Mono })
	return nil
}

// saveLedger follows an edit, before any change of the Store that relies on it.
func (m *Machine) saveLedger() {
	if l := &m.ledger; l.unsaved {
		l.unsaved = false
		m.cfg.Store.SetLedger(l.Encode())
	}
}
