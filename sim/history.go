package sim

import (
	"bytes"
	"math"
	"strconv"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/wire"
)

const longAgo time.Duration = math.MinInt64 / 2

// history is what the checker remembers. It is told of requests, replies,
// fetches and stored records, and never looks into a Machine.
type history struct {
	keys map[string]*keyHistory
	// started and ended are when a process last did so.
	started, ended time.Duration
	// crowded is set once a disk has been short of room for stubs, which cuts the grace period short.
	crowded bool
	// writes are in the order in which they began. serving finds one by the id
	// that a peer has given it.
	writes  []*request
	serving map[fsm.RequestID]*request
}

type keyHistory struct {
	fetches []*fetch
	// lastRead is when a read last arrived at a peer.
	// evicted is when some peer last evicted the key.
	lastRead, evicted time.Duration
	sets              int
	edits             editHistory
	// stored is when each peer came by the record that it holds.
	stored []time.Duration
}

func (w *world) historyOf(key string) *keyHistory {
	h := w.history.keys[key]
	if h == nil {
		h = &keyHistory{lastRead: longAgo, evicted: longAgo, stored: make([]time.Duration, len(w.peers))}
		w.history.keys[key] = h
	}
	return h
}

// lastElected returns the latest fetch that was made under a lease, or nil.
func (h *keyHistory) lastElected() *fetch {
	for i := len(h.fetches) - 1; i >= 0; i-- {
		if !h.fetches[i].alone {
			return h.fetches[i]
		}
	}
	return nil
}

// written is what the checker knows of a write.
type written struct {
	// confirmed is when a peer answered OK at QUORUM or ALL, or fsm.Never.
	confirmed time.Duration
	// takenBy are the peers whose word on the last round reached the writer.
	round   uint64
	takenBy []*peer
	// writer is the process that saw it through.
	writer *process
}

// noteWrite adds a write to the history, and gives a set its value: "s1" for a key's first.
func (w *world) noteWrite(r *request) {
	r.confirmed = fsm.Never
	w.history.writes = append(w.history.writes, r)
	if r.Op == wire.OpInvalidate {
		w.count(countInvalidations)
		return
	}
	w.count(countWrites)
	if h := w.historyOf(r.Key); r.Op == wire.OpSet {
		h.sets++
		r.Write.Value = []byte("s" + strconv.Itoa(h.sets))
	}
}

func (w *world) noteServing(p *peer, wait *wait) {
	if wait.Writes() {
		w.history.serving[wait.id], wait.writer = wait.request, p.process
	} else {
		w.historyOf(wait.Key).lastRead = w.now
	}
}

// noteDeparture and noteArrival listen to the network, to learn who answered a write.
func (w *world) noteDeparture(msg wire.Message) {
	var poll wire.Poll
	switch msg := msg.(type) {
	case *wire.Put:
		poll = msg.Poll
	case *wire.PutMark:
		poll = msg.Poll
	case *wire.Bundle:
		for _, each := range msg.Messages {
			w.noteDeparture(each)
		}
	}
	if poll.ID == 0 {
		return
	}
	if r := w.history.serving[fsm.RequestID(poll.ID)]; r != nil && poll.Round > r.round {
		r.round, r.takenBy = poll.Round, nil
	}
}

func (w *world) noteArrival(from *peer, msg wire.Message) {
	switch msg := msg.(type) {
	case *wire.Stored:
		if r := w.history.serving[fsm.RequestID(msg.ID)]; r != nil && msg.Verdict == wire.Taken && msg.Round == r.round && r.confirmed == fsm.Never {
			r.takenBy = append(r.takenBy, from)
		}
	case *wire.Bundle:
		for _, each := range msg.Messages {
			w.noteArrival(from, each)
		}
	}
}

// origin is where a value came from: a fetch or a set.
type origin struct {
	fetch *fetch
	set   *request
}

// originOf returns the zero origin for a value that nobody made under that term.
func (w *world) originOf(key string, term wire.Term, value []byte) origin {
	for _, f := range w.historyOf(key).fetches {
		// An edit gives the value its own term.
		if (f.term == term || f.term < term && w.historyOf(key).edits.all != nil) && f.value == string(value) && f.state == fetchDone {
			return origin{fetch: f}
		}
	}
	for _, r := range w.history.writes {
		if r.Op == wire.OpSet && r.Key == key && bytes.Equal(r.Write.Value, value) {
			return origin{set: r}
		}
	}
	return origin{}
}

func (o origin) tags() []string {
	if o.set != nil {
		return o.set.Write.Tags
	}
	return o.fetch.outcome.Record.Tags
}

// before reports whether the value is older than a write. That of a set which
// was never confirmed is not, since such a set may take effect at any time.
func (o origin) before(write *request) bool {
	if o.set != nil {
		return o.set.confirmed < write.began
	}
	return o.fetch.began < write.began
}
