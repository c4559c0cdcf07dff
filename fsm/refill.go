package fsm

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// A peer with an empty disk may have lost votes and writes that majorities
// counted on. So until it is whole again in a range it serves nothing there,
// counts in no quorum, and takes records only by repair. It is whole once
//
//   - it has copied from so many whole replicas that every majority includes one.
//     The copying must begin a lease after its start, when all that it took part
//     in before has ended; or
//   - it has seen a majority of the replicas empty at one moment, which founds
//     the range; or
//   - a founder has seen this very disk, which then has lost nothing.

// Refilling reports whether any of the peer's ranges is not yet whole.
func (m *Machine) Refilling() bool { return slices.Contains(m.ledger.refilling, true) }

// Refills reports whether the range of a key is one that is not yet whole.
func (m *Machine) Refills(name string) bool {
	return m.ledger.refilling[m.cfg.Table.Index(slots.Of(name))]
}

func (m *Machine) whole(k *key) bool { return !m.ledger.refilling[k.rangeIndex] }

// finishRefills looks for ranges that have become whole.
func (m *Machine) finishRefills() {
	for _, i := range m.ledger.own {
		r := &m.ledger.Ranges[i]
		if r.Whole {
			continue
		}
		if r.Founders, r.Whole = m.refilled(i); !r.Whole {
			continue
		}
		// The terms that the others have seen stand in for those that were lost.
		m.terms.floor = max(m.terms.floor, m.terms.seen)
		m.ledger.Sealed = max(m.ledger.Sealed, m.sealedAround(i))
		m.raiseCeiling(m.terms.seen)
		m.saveLedger(func() {
			m.ledger.refilling[i] = false
			m.gateHits()
			if !m.Refilling() {
				m.emit(Refilled{})
			}
		})
	}
}

func (m *Machine) sealedAround(i int) (highest wire.Term) {
	for s := range m.sharesOf(i) {
		highest = max(highest, s.sealed)
	}
	return highest
}

// refilled reports whether a range is whole, and returns its founders if this peer is one.
func (m *Machine) refilled(i int) (founders []uint64, whole bool) {
	r := &m.cfg.Table.Ranges()[i]
	copied, vouched := 0, false
	var empty []*share
	for s, n := range m.sharesOf(i) {
		switch {
		case s.empty:
			empty, founders = append(empty, s), append(founders, s.disk)
		case s.copiedFrom == Never:
			// What a replica in reach has is worth waiting for, needed or not.
			if !n.silent {
				return nil, false
			}
		case s.copiedFrom >= m.votesFrom:
			copied++
		}
		vouched = vouched || slices.Contains(s.founders, m.ledger.Disk)
	}
	if vouched || 1+emptyAtOnce(empty) >= r.Majority() {
		return founders, true
	}
	return nil, copied > len(r.Replicas)-r.Majority()
}

// emptyAtOnce returns the most disks that are known to have been empty at one moment.
func emptyAtOnce(empty []*share) (most int) {
	covers := func(s *share, t time.Duration) bool { return s.emptySince <= t && t <= s.emptyUntil }
	for _, s := range empty {
		n := 0
		for _, other := range empty {
			if covers(other, s.emptySince) {
				n++
			}
		}
		most = max(most, n)
	}
	return most
}
