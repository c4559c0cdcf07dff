package fsm

import (
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// Hints are a short cut: what is dropped past these limits, or lost in a crash,
// is left to repair.
const (
	maxHints     = 50_000
	maxHintBytes = 8 << 20
	maxHintAge   = 10 * time.Minute
	// hintPace limits the replay to 20,000 writes a second, and slowByte its bytes.
	hintPace       = 50 * time.Microsecond
	maxHintBackoff = 10 * time.Second
)

// hints are the writes that one neighbour has missed. They hold keys only: a
// replay sends whatever the Store has by then, which is the newest version.
type hints struct {
	queue recent[hint]
	// unacked counts the hints of the last page that are still in the queue.
	unacked int
	// paced is when the rate limit allows the next page, and due when it is sent.
	paced, due time.Duration
	backoff    time.Duration
}

type hint struct {
	term wire.Term
	made time.Duration
}

func (m *Machine) hint(n *neighbour, name string, term wire.Term) {
	h := &n.hints
	if h.queue.len() == 0 {
		h.backoff, h.due = 0, m.now.Mono+m.repeatInterval()
	}
	if old, _ := h.queue.get(name); old.term < term {
		h.queue.put(name, hint{term: term, made: m.now.Mono}, len(name)+messageOverhead)
	}
	for h.queue.len() > maxHints || h.queue.bytes > maxHintBytes {
		h.queue.dropOldest()
	}
	m.reach.hintsDue = min(m.reach.hintsDue, h.due)
}

// resumeHints sends the next page as soon as the rate limit allows.
func (m *Machine) resumeHints(n *neighbour) {
	if h := &n.hints; h.queue.len() > 0 {
		h.backoff, h.due = 0, h.paced
		m.reach.hintsDue = min(m.reach.hintsDue, h.due)
	}
}

func (m *Machine) replayHints() {
	m.reach.hintsDue = Never
	for _, n := range m.reach.neighbours {
		if n.hints.queue.len() > 0 && m.reached(n.hints.due) {
			m.replayPage(n)
		}
		if n.hints.queue.len() > 0 {
			m.reach.hintsDue = min(m.reach.hintsDue, n.hints.due)
		}
	}
}

func (m *Machine) replayPage(n *neighbour) {
	h := &n.hints
	var sent page
	for name, hint := range h.queue.all {
		old := m.reached(hint.made + maxHintAge)
		if !old && (n.silent || sent.full()) {
			break
		}
		t := m.tenures[m.table.Index(slots.Of(name))]
		if r := m.cfg.Store.Get(name); old || r.Head().Rank() < hint.term || t == nil || !t.whole || !t.Has(n.peer) {
			h.queue.drop(name)
		} else {
			m.post(n.peer, &wire.Update{Key: name, Record: r, Hinted: true}, len(name)+r.Size())
			sent.add(len(name) + r.Size())
		}
	}
	h.unacked = sent.items
	h.paced = m.now.Mono + max(time.Duration(sent.items)*hintPace, time.Duration(sent.bytes)*slowByte)
	h.backoff = min(max(2*h.backoff, m.pollRepeat(sent.bytes)), maxHintBackoff)
	h.due = max(h.paced, m.now.Mono+h.backoff+m.jitter(h.backoff/4))
}

func (m *Machine) onHintAck(from slots.Peer, a *wire.Ack) {
	n := m.reach.find(from)
	if n == nil {
		return
	}
	if hint, ok := n.hints.queue.get(a.Key); ok && hint.term <= a.Term {
		n.hints.queue.drop(a.Key)
		m.stats.HintsReplayed++
		if n.hints.unacked--; n.hints.unacked == 0 {
			m.resumeHints(n)
		}
	}
}
