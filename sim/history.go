package sim

import (
	"math"
	"time"

	"github.com/leasecache/leasecache/wire"
)

const longAgo time.Duration = math.MinInt64 / 2

// history is what the checker remembers. It is told of requests, replies,
// fetches and stored records, and never looks into a Machine.
type history struct {
	keys map[string]*keyHistory
	// started and ended are when a process last did so.
	started, ended time.Duration
}

type keyHistory struct {
	fetches []*fetch
	// lastRead is when a read last arrived at a peer.
	lastRead time.Duration
	// stored is when each peer came by the record that it holds.
	stored []time.Duration
}

func (w *world) historyOf(key string) *keyHistory {
	h := w.history.keys[key]
	if h == nil {
		h = &keyHistory{lastRead: longAgo, stored: make([]time.Duration, len(w.peers))}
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

// origin returns the fetch that gave a value its term, or nil.
func (h *keyHistory) origin(term wire.Term, value []byte) *fetch {
	for _, f := range h.fetches {
		if f.term == term && f.value == string(value) {
			return f
		}
	}
	return nil
}
