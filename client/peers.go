package client

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// maxPeers is the most peers that a client keeps connections to.
const maxPeers = 1024

// peerTable is the peers that a client knows, as a retry.Router. Requests read
// it without a lock.
type peerTable struct {
	transport *transport
	// seeds are the URLs given to New, which are never forgotten.
	seeds   []string
	limit   int
	current atomic.Pointer[peerSet]
	// turn spreads bulk calls over the replicas.
	turn atomic.Uint64

	mu     sync.Mutex // held for a change
	closed bool
}

// peerSet is one version of the table, which is not modified once it is current.
type peerSet struct {
	// all is in the order in which the peers became known.
	all   []retry.Link
	byURL map[string]*link
	// slots is nil until a map is known. routes follow from it and byURL.
	slots *wire.SlotMap
	routes
}

func newPeerTable(seeds []string, limit int, transport *transport) *peerTable {
	t := &peerTable{transport: transport, seeds: slices.Clone(seeds), limit: limit}
	t.current.Store(&peerSet{byURL: map[string]*link{}})
	t.update(seeds)
	return t
}

func (t *peerTable) All() []retry.Link { return t.current.Load().all }

// Find adds the peer at url if it is new. In a full table it displaces the dead.
func (t *peerTable) Find(url string) retry.Link {
	if l := t.current.Load().byURL[url]; l != nil {
		return l
	}
	t.change(func(s *peerSet) {
		if len(s.all) == t.limit {
			t.forgetDead(s, nil)
		}
		t.add(s, url)
	})
	if l := t.current.Load().byURL[url]; l != nil {
		return l
	}
	return nil
}

// update takes in the cluster's list of its peers. One that is not listed is kept
// while it is up, since the list may come from a peer that is cut off from it,
// and while the slot map names it.
func (t *peerTable) update(listed []string) {
	t.change(func(s *peerSet) {
		if s.slots != nil {
			listed = slices.Concat(listed, s.slots.APIs)
		}
		t.forgetDead(s, listed)
		for _, url := range listed {
			t.add(s, url)
		}
	})
}

// learn takes in a slot map and its peers, unless it is malformed or out of date.
func (t *peerTable) learn(m *wire.SlotMap) (taken bool) {
	if !wellFormed(m) {
		return false
	}
	t.change(func(s *peerSet) {
		if taken = s.slots == nil || m.Cluster != s.slots.Cluster || m.Epoch >= s.slots.Epoch; taken {
			s.slots = m
			for _, url := range m.APIs {
				t.add(s, url)
			}
		}
	})
	return taken
}

// change replaces the current set with an edited copy, unless t is closed.
func (t *peerTable) change(edit func(*peerSet)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return
	}
	old := t.current.Load()
	s := &peerSet{all: slices.Clone(old.all), byURL: maps.Clone(old.byURL), slots: old.slots}
	edit(s)
	s.routes = newRoutes(s.slots, s.byURL)
	t.current.Store(s)
}

// add passes over a URL that is known, invalid, or one too many.
func (t *peerTable) add(s *peerSet, url string) {
	if s.byURL[url] != nil || len(s.all) == t.limit {
		return
	}
	if l, err := t.transport.dial(url); err == nil {
		s.all, s.byURL[url] = append(s.all, l), l
	}
}

// forgetDead removes the peers that are down, apart from seeds and those in keep.
func (t *peerTable) forgetDead(s *peerSet, keep []string) {
	for url, l := range s.byURL {
		if l.dead() && !slices.Contains(t.seeds, url) && !slices.Contains(keep, url) {
			l.dealer.Close()
			delete(s.byURL, url)
		}
	}
	s.all = slices.DeleteFunc(s.all, func(l retry.Link) bool { return s.byURL[l.URL()] == nil })
}

// close closes the links side by side, since each may linger.
func (t *peerTable) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	var closing sync.WaitGroup
	for _, l := range t.current.Load().byURL {
		closing.Go(l.dealer.Close)
	}
	closing.Wait()
}
