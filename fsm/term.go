package fsm

import (
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// terms keeps a peer's terms from ever going back.
//
// To spare a disk sync for each vote, the Store holds a ceiling that is raised
// ahead of use. No vote is cast above the part of it that is durable, and after
// a restart it counts as a term voted for on every key.
type terms struct {
	// seen is the highest term made or heard of, for any key.
	seen wire.Term
	// floor stands in for the votes on keys that have been forgotten.
	floor wire.Term
	// ceiling is as last set, and durable as last synced.
	ceiling, durable wire.Term
	deferred         []deferredVote
}

// deferredVote waits for the durable ceiling to reach its term.
type deferredVote struct {
	key  *key
	term wire.Term
	cast func()
}

func newTerms(ceiling wire.Term) terms {
	return terms{seen: ceiling, floor: ceiling, ceiling: ceiling, durable: ceiling}
}

func (m *Machine) observe(t wire.Term) { m.terms.seen = max(m.terms.seen, t) }

// newTerm returns a term above all that were seen, which no other peer can make.
func (m *Machine) newTerm() wire.Term {
	next := (m.terms.seen/slots.MaxPeers + 1) * slots.MaxPeers
	m.terms.seen = max(next, wire.Term(max(m.now.Wall, 0))*wire.TermsPerMilli) + wire.Term(m.cfg.Self)
	return m.terms.seen
}

// highest returns the highest term that this peer has voted for or stored for a key.
func (m *Machine) highest(k *key) wire.Term { return max(k.voted, k.version, m.terms.floor) }

// vote records a vote for term, and calls cast once a crash cannot undo that.
func (m *Machine) vote(k *key, term wire.Term, cast func()) {
	k.voted = max(k.voted, term)
	m.linger(k, m.cfg.Lease)
	m.raiseCeiling(term)
	if term <= m.terms.durable {
		cast()
		return
	}
	// Past the limit the disk has stalled, and the vote is as good as lost.
	if len(m.terms.deferred) < 2*m.cfg.MaxWaiters {
		m.terms.deferred = append(m.terms.deferred, deferredVote{k, term, cast})
	}
}

// raiseCeiling keeps the ceiling between half a lease and a lease above term.
// Real time has then passed it again by the end of the restart wait.
func (m *Machine) raiseCeiling(term wire.Term) {
	ahead := wire.Term(m.cfg.Lease.Milliseconds()) * wire.TermsPerMilli
	if term+ahead/2 <= m.terms.ceiling {
		return
	}
	ceiling := term + ahead
	m.terms.ceiling = ceiling
	m.cfg.Store.SetCeiling(ceiling)
	m.sync(func() { m.ceilingSynced(ceiling) })
}

func (m *Machine) ceilingSynced(ceiling wire.Term) {
	m.terms.durable = ceiling
	waiting := m.terms.deferred
	m.terms.deferred = slices.DeleteFunc(slices.Clone(waiting), func(v deferredVote) bool { return v.term <= ceiling })
	for _, v := range waiting {
		if v.term <= ceiling && m.keys[v.key.name] == v.key {
			v.cast()
			m.advance(v.key)
		}
	}
}
