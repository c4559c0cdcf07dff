package fsm

import (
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
	spans      []span
	// summary is set from the answer until the end of the pass that follows.
	summary *wire.Summary
	// epoch is the neighbour's, as of its answer.
	epoch uint64
	// marksID is that of a Survey made during the pass, of which only the marks are taken.
	marksID uint64
	// again is set if the next survey is not to wait.
	again bool
}

// share is what is known of a neighbour in one range that both hold, since the
// range last changed.
type share struct {
	*neighbour
	tenure *tenure

	// awareAt is when it was first seen to know of that change, or Never.
	awareAt time.Duration
	// These are from its last Summary. It vouches if it knows this peer's disk as a founder's.
	disk    uint64
	vouches bool
	sealed  wire.Term
	// It is unfit if it is not whole, and empty if it is being filled throughout.
	// It has been empty at least from emptySince to emptyUntil.
	unfit, empty                       bool
	unfitSince, emptySince, emptyUntil time.Duration

	// settled is what a majority had sealed before the last survey.
	settled wire.Term
	// Up to the term copied, this peer has all that the neighbour will ever have
	// confirmed. The pass that showed that was asked for at copiedFrom, which is
	// Never if there has been none, and ended at copiedAt.
	copied               wire.Term
	copiedFrom, copiedAt time.Duration
}

// surveyed yields the shares that n's last survey speaks for, each with the
// position of its span. Their ranges may have been cut smaller since.
func (n *neighbour) surveyed(yield func(int, *share) bool) {
	for _, s := range n.shares {
		i := slices.IndexFunc(n.survey.spans, func(asked span) bool { return asked.contains(spanOf(s.tenure.Range)) })
		if i >= 0 && n.survey.epoch >= s.tenure.Changed && n.survey.asked >= s.tenure.since && !s.tenure.purging && !yield(i, s) {
			return
		}
	}
}

func (m *Machine) surveyInterval() time.Duration { return min(m.cfg.Lease, maxSurveyInterval) }

func (m *Machine) surveySoon(n *neighbour) {
	s := &n.survey
	s.due, s.again = min(s.due, m.now.Mono), s.summary != nil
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
			s.spans = nil
			for _, shared := range n.shares {
				if t := shared.tenure; !t.purging {
					shared.settled, s.spans = m.sealedByMajority(t), append(s.spans, spanOf(t.Range))
				}
			}
		}
		s.due = m.now.Mono + m.surveyInterval()/surveyHurry
		m.send(n.peer, &wire.Survey{ID: s.id, Marks: n.marks, Spans: flatSpans(s.spans)})
	}
	return s.due
}

// cancelSurvey forgets a survey and its pass, and asks for another.
func (m *Machine) cancelSurvey(n *neighbour) {
	r := &m.repair
	if r.pass != nil && r.pass.from == n {
		r.pass = nil
	}
	r.waiting = slices.DeleteFunc(r.waiting, func(waits *neighbour) bool { return waits == n })
	n.survey = survey{}
	m.surveySoon(n)
}

func (m *Machine) onSurvey(from slots.Peer, s *wire.Survey) {
	l := &m.ledger
	if !l.open {
		return
	}
	reply := &wire.Summary{
		ID: s.ID, Term: m.terms.seen, Marks: m.marks.after(s.Marks),
		Ledger: wire.Ledger{Disk: l.Disk, Sealed: l.sealed, Holdings: l.Holdings},
	}
	for _, asked := range spansOf(s.Spans) {
		reply.Digests = append(reply.Digests, m.cfg.Store.Digest(asked.first, asked.last))
	}
	m.send(from, reply)
}

func (m *Machine) onSummary(n *neighbour, reply *wire.Summary) {
	s := &n.survey
	if reply.ID == s.marksID && s.marksID != 0 {
		s.marksID = 0
		if m.acceptMarks(n, &reply.Marks); reply.Marks.More {
			m.surveySoon(n)
		}
	}
	// Under a later table, its word may be about other replicas than this peer thinks.
	if reply.ID != s.id || s.id == 0 || len(reply.Digests) != len(s.spans) || m.epoch > m.table.Epoch() {
		return
	}
	s.id, s.epoch = 0, m.epoch
	m.heardFrom(n.peer)
	m.observe(reply.Term)
	if m.acceptMarks(n, &reply.Marks); reply.Marks.More {
		m.surveySoon(n)
		return
	}
	recount := false
	for _, shared := range n.surveyed {
		recount = recount || shared.unfit
		m.noteSummary(shared, &holdings{reply.Ledger})
		recount = recount || shared.unfit
	}
	if recount {
		m.repartition()
	}
	s.summary, s.due = reply, m.now.Mono+m.surveyInterval()
	m.repair.waiting = append(m.repair.waiting, n)
	m.repair.due = m.now.Mono
}

func (m *Machine) noteSummary(s *share, theirs *holdings) {
	slots := spanOf(s.tenure.Range)
	unfit, empty := !theirs.all(slots, wire.Whole), theirs.all(slots, wire.Filling)
	if unfit && !s.unfit {
		s.unfitSince = m.now.Mono
	}
	if empty && (!s.empty || s.disk != theirs.Disk) {
		s.emptySince = m.now.Mono
	}
	s.unfit, s.empty, s.emptyUntil = unfit, empty, s.survey.asked
	s.disk, s.sealed, s.awareAt, s.vouches = theirs.Disk, theirs.Sealed, min(s.awareAt, m.now.Mono), true
	for _, h := range theirs.over(slots) {
		s.vouches = s.vouches && slices.Contains(h.Founders, m.ledger.Disk)
	}
}

// endSurvey schedules the next one.
func (m *Machine) endSurvey(n *neighbour, found bool) {
	s, interval := &n.survey, m.surveyInterval()
	if found || s.again || slices.ContainsFunc(n.shares, (*share).unsettled) {
		interval /= surveyHurry
	}
	s.summary, s.again, s.due = nil, false, m.now.Mono+interval
	m.repair.due = m.now.Mono
}

func (s *share) unsettled() bool {
	return s.unfit || s.awareAt == Never || !s.tenure.whole || s.tenure.Moving()
}
