package fsm

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

const (
	// maxSurveyInterval leaves time for a replica to catch up within 5 s.
	maxSurveyInterval = 2 * time.Second
	// surveyHurry divides the interval while there is something to repair.
	surveyHurry = 8
)

// survey is this peer's regular look at what a neighbour holds.
type survey struct {
	// id is zero unless a Survey is unanswered. It was first sent at asked.
	id         uint64
	asked, due time.Duration
	// summary is set from the answer until the end of the pass that follows.
	summary *wire.Summary
	// marksID is that of a Survey made during the pass, of which only the marks are taken.
	marksID uint64
	// again is set if the next survey is not to wait.
	again bool
}

// share is what is known of a neighbour in one range that both hold.
type share struct {
	rangeIndex int

	// These are from its last Summary.
	disk     uint64
	founders []uint64
	sealed   wire.Term
	// If it is empty, it has been so at least from emptySince to emptyUntil.
	empty                  bool
	emptySince, emptyUntil time.Duration

	// settled is what a majority had sealed before the last survey.
	settled wire.Term
	// Up to the term copied, this peer has all that the neighbour will ever have
	// confirmed. The pass that showed that was asked for at copiedFrom, which is
	// Never if there has been none, and ended at copiedAt.
	copied               wire.Term
	copiedFrom, copiedAt time.Duration
}

func sharesWith(cfg Config, p slots.Peer, now time.Duration) (shares []share) {
	for i, r := range cfg.Table.Ranges() {
		if r.Has(cfg.Self) && r.Has(p) {
			// The grace period counts from the start: time that passed while this
			// peer was down says nothing about the others.
			shares = append(shares, share{rangeIndex: i, copiedFrom: Never, copiedAt: now})
		}
	}
	return shares
}

func (n *neighbour) share(rangeIndex int) *share {
	i, _ := slices.BinarySearchFunc(n.shares, rangeIndex, func(s share, i int) int { return cmp.Compare(s.rangeIndex, i) })
	return &n.shares[i]
}

// sharesOf yields the other replicas of a range.
func (m *Machine) sharesOf(rangeIndex int) iter.Seq2[*share, *neighbour] {
	return func(yield func(*share, *neighbour) bool) {
		for _, p := range m.cfg.Table.Ranges()[rangeIndex].Replicas {
			if n := m.reach.find(p); n != nil && !yield(n.share(rangeIndex), n) {
				return
			}
		}
	}
}

func (m *Machine) surveyInterval() time.Duration { return min(m.cfg.Lease, maxSurveyInterval) }

func (m *Machine) surveySoon(n *neighbour, within time.Duration) {
	s := &n.survey
	s.due, s.again = min(s.due, m.now.Mono+within), s.summary != nil
	if m.ledger.open {
		m.repair.due = min(m.repair.due, s.due)
	}
}

// tendSurvey returns when it is next due.
func (m *Machine) tendSurvey(n *neighbour) time.Duration {
	s := &n.survey
	switch {
	case n.silent:
		return Never
	case !m.reached(s.due):
	case s.summary != nil:
		// An invalidation that was missed must not wait for a long copy.
		s.marksID, s.due = m.repair.newID(), m.now.Mono+m.surveyInterval()
		m.send(n.peer, &wire.Survey{ID: s.marksID, Marks: n.marks})
	default:
		if s.id == 0 {
			s.id, s.asked = m.repair.newID(), m.now.Mono
			for i := range n.shares {
				n.shares[i].settled = m.sealedByMajority(n.shares[i].rangeIndex)
			}
		}
		s.due = m.now.Mono + m.surveyInterval()/surveyHurry
		m.send(n.peer, &wire.Survey{ID: s.id, Marks: n.marks})
	}
	return s.due
}

func (m *Machine) onSurvey(from *neighbour, s *wire.Survey) {
	l := &m.ledger
	if !l.open {
		return
	}
	reply := &wire.Summary{
		ID: s.ID, Term: m.terms.seen, Marks: m.marks.after(s.Marks),
		Ledger:  wire.Ledger{Disk: l.Disk, Sealed: l.sealed, Ranges: make([]wire.RangeLedger, len(from.shares))},
		Digests: make([]uint64, len(from.shares)),
	}
	for i, shared := range from.shares {
		r := &m.cfg.Table.Ranges()[shared.rangeIndex]
		reply.Ranges[i], reply.Digests[i] = l.Ranges[shared.rangeIndex], m.cfg.Store.Digest(r.First, r.Last)
		if l.refilling[shared.rangeIndex] {
			reply.Ranges[i] = wire.RangeLedger{First: uint16(r.First)}
		}
	}
	m.send(from.peer, reply)
}

func (m *Machine) onSummary(n *neighbour, reply *wire.Summary) {
	s := &n.survey
	if reply.ID == s.marksID && s.marksID != 0 {
		s.marksID = 0
		if m.acceptMarks(n, &reply.Marks); reply.Marks.More {
			m.surveySoon(n, 0)
		}
	}
	if reply.ID != s.id || s.id == 0 || len(reply.Ranges) != len(n.shares) || len(reply.Digests) != len(n.shares) {
		return
	}
	s.id = 0
	m.heardFrom(n.peer)
	m.observe(reply.Term)
	if m.acceptMarks(n, &reply.Marks); reply.Marks.More {
		m.surveySoon(n, 0)
		return
	}
	recount := false
	for i := range n.shares {
		shared, r := &n.shares[i], &reply.Ranges[i]
		recount = recount || shared.empty || !r.Whole
		if !r.Whole && (!shared.empty || shared.disk != reply.Disk) {
			shared.emptySince = m.now.Mono
		}
		shared.empty, shared.emptyUntil = !r.Whole, s.asked
		shared.disk, shared.founders, shared.sealed = reply.Disk, r.Founders, reply.Sealed
	}
	if recount {
		m.repartition(m.cutRanges())
	}
	s.summary, s.due = reply, m.now.Mono+m.surveyInterval()
	m.repair.waiting = append(m.repair.waiting, n)
	m.repair.due = m.now.Mono
}

// endSurvey schedules the next one.
func (m *Machine) endSurvey(n *neighbour, found bool) {
	s, interval := &n.survey, m.surveyInterval()
	if found || s.again || m.Refilling() || slices.ContainsFunc(n.shares, func(s share) bool { return s.empty }) {
		interval /= surveyHurry
	}
	s.summary, s.again, s.due = nil, false, m.now.Mono+interval
	m.repair.due = m.now.Mono
}
