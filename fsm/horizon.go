package fsm

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// A replica's horizon for a range is a term at or below which it lacks no live
// record. A key that it does not hold is thus as good as a stub at the horizon,
// so stubs and marks below it can go. No late message or absent peer can bring
// back what they killed: a record from below the horizon is never taken, and a
// replica that holds one which the others lack drops it.
//
// The horizon rises in three steps:
//
//  1. Each peer seals the terms that it had seen a while ago: it takes no more
//     writes at or below them. Their writers stamp them again.
//  2. Once a majority has sealed a term, no write below it can succeed.
//  3. A replica then takes, by a pass of repair, all that the others hold. It
//     waits for every one of them, but for no longer than the grace period; a
//     majority is enough to cover every confirmed write.
//
// A replica may also take over the horizon of one whose records it has all taken.

// ledger is the durable wire.Ledger, whose Ranges are indexed like the table's.
type ledger struct {
	wire.Ledger
	// open is set once the disk's number is durable, and may be shown.
	open bool
	// refilling marks this peer's ranges that are not yet durably whole.
	refilling []bool
	// sealed is the part of Sealed that is durable, and toSeal what comes next.
	sealed, toSeal wire.Term
	sealAt         time.Duration
	// own lists this peer's ranges.
	own []int
}

func (m *Machine) openLedger() error {
	l, ranges := &m.ledger, m.cfg.Table.Ranges()
	if stored := m.cfg.Store.Ledger(); stored != nil {
		var err error
		if l.Ledger, err = wire.DecodeLedger(stored); err == nil && used(&l.Ledger) && len(l.Ranges) != len(ranges) {
			err = errors.New("it was made for other slot ranges")
		}
		if err != nil {
			return fmt.Errorf("the data directory's ledger cannot be used (%w): move the directory aside to start empty", err)
		}
	} else {
		l.Disk = m.cfg.Rand.Uint64()
	}
	// Until it is used, a disk can start again under a corrected list of founders.
	if !used(&l.Ledger) {
		l.Ranges = nil
		for _, r := range ranges {
			// A range's only replica has nobody to be refilled from.
			l.Ranges = append(l.Ranges, wire.RangeLedger{First: uint16(r.First), Whole: len(r.Replicas) == 1})
		}
	}
	l.refilling = make([]bool, len(ranges))
	for i := range ranges {
		if ranges[i].Has(m.cfg.Self) {
			l.own, l.refilling[i] = append(l.own, i), !l.Ranges[i].Whole
		}
	}
	l.sealed, l.toSeal, l.sealAt = l.Sealed, l.Sealed, m.now.Mono+m.cfg.CollectEvery
	m.observe(max(l.Sealed, m.highestHorizon()))
	m.saveLedger(func() { l.open, m.repair.due = true, m.now.Mono })
	return nil
}

func used(l *wire.Ledger) bool {
	return slices.ContainsFunc(l.Ranges, func(r wire.RangeLedger) bool { return r.Whole })
}

func (m *Machine) saveLedger(then func()) {
	m.cfg.Store.SetLedger(m.ledger.Encode())
	m.sync(then)
}

func (m *Machine) horizon(k *key) wire.Term { return m.ledger.Ranges[k.rangeIndex].Horizon }

// lowestHorizon is zero during a refill, which needs every mark that is left.
func (m *Machine) lowestHorizon() wire.Term {
	if m.Refilling() || len(m.ledger.own) == 0 {
		return 0
	}
	lowest := m.ledger.Ranges[m.ledger.own[0]].Horizon
	for _, i := range m.ledger.own {
		lowest = min(lowest, m.ledger.Ranges[i].Horizon)
	}
	return lowest
}

func (m *Machine) highestHorizon() (highest wire.Term) {
	for _, i := range m.ledger.own {
		highest = max(highest, m.ledger.Ranges[i].Horizon)
	}
	return highest
}

// seal stays below every fetch that is running, whose result would be lost.
func (m *Machine) seal() {
	l := &m.ledger
	term := l.toSeal
	l.toSeal, l.sealAt = m.terms.seen, m.now.Mono+m.cfg.CollectEvery
	for _, k := range m.agenda {
		if k.bid != nil {
			term = min(term, k.bid.term-1)
		}
		if k.promise.open() {
			term = min(term, k.promise.term-1)
		}
	}
	if m.cfg.Store.Crowded() {
		m.hurrySweep()
	}
	if term > l.Sealed && !m.stalled() {
		l.Sealed = term
		m.saveLedger(func() {
			l.sealed = max(l.sealed, term)
			m.raiseHorizons()
		})
	}
}

// sealedByMajority returns the highest term that a majority of a range is known to have sealed.
func (m *Machine) sealedByMajority(i int) wire.Term {
	r := &m.cfg.Table.Ranges()[i]
	seals := make([]wire.Term, 0, 8)
	for _, p := range r.Replicas {
		if p == m.cfg.Self {
			seals = append(seals, m.ledger.sealed)
		} else {
			seals = append(seals, m.reach.find(p).share(i).sealed)
		}
	}
	slices.Sort(seals)
	return seals[len(seals)-r.Majority()]
}

// raiseHorizons draws the conclusion from the passes that have ended.
func (m *Machine) raiseHorizons() {
	raised := false
	for _, i := range m.ledger.own {
		raised = !m.ledger.refilling[i] && m.raiseHorizon(i, m.earnedHorizon(i)) || raised
	}
	if raised {
		m.cfg.Store.SetLedger(m.ledger.Encode())
	}
}

func (m *Machine) raiseHorizon(i int, to wire.Term) bool {
	r := &m.ledger.Ranges[i]
	raised := to > r.Horizon
	r.Horizon = max(r.Horizon, to)
	return raised
}

func (m *Machine) earnedHorizon(i int) wire.Term {
	r, grace := &m.cfg.Table.Ranges()[i], m.cfg.Grace
	if m.marks.count >= maxMarks/2 || m.cfg.Store.Crowded() {
		// To wait on would soon stop all invalidations, or fill the disk with stubs.
		grace = min(grace, m.cfg.CollectEvery)
	}
	horizon, present := m.ledger.sealed, 1
	for _, p := range r.Replicas {
		if p == m.cfg.Self {
			continue
		}
		if s := m.reach.find(p).share(i); m.now.Mono-s.copiedAt < grace {
			horizon, present = min(horizon, s.copied), present+1
		}
	}
	if present < r.Majority() {
		return 0
	}
	return horizon
}

// reconcile drops the held record if a replica's horizon shows that it is dead,
// and reports whether it did. A stub goes without waiting for the sweep, since
// its slot is listed by every pass until then.
func (m *Machine) reconcile(k *key, theirs wire.Head, horizon wire.Term) bool {
	switch {
	case !disproves(theirs, horizon, k.head):
		return false
	case isEntry(k.head) || isEvicted(k.head):
		m.observe(horizon)
		m.store(k, buried(k.head, horizon))
		return true
	case k.head.Rank() <= min(horizon, m.horizon(k)):
		m.stats.Collected++
		m.remove(k)
	}
	return false
}

// disproves reports whether a replica with this head and horizon would hold ours, if that were alive.
func disproves(theirs wire.Head, horizon wire.Term, ours wire.Head) bool {
	return ours.Version <= horizon && theirs.Version < ours.Version
}

// buried returns the stub that a key which is dead up to a horizon leaves.
func buried(h wire.Head, horizon wire.Term) *wire.Record {
	if h.Version = max(h.Version, horizon); h.Outdated <= h.Version {
		h.Outdated = 0
	}
	return stubOf(h)
}
