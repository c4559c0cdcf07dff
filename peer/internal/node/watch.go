package node

import (
	"slices"

	"github.com/leasecache/leasecache/storage"
	"github.com/leasecache/leasecache/wire"
)

// Watcher hears of whatever may change the answer of Hit, apart from the passing
// of time. It is called under the Node's lock, once Hit shows the change, and
// must neither wait nor call the Node.
type Watcher interface {
	// Changed is about one key.
	Changed(key string)
	// Unsettled may be about any: a tag or prefix has been invalidated, the slot
	// table has changed, or the peer has lost a majority or its disk.
	Unsettled()
}

// Watch adds a Watcher for as long as the Node runs.
func (n *Node) Watch(w Watcher) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.watchers = append(slices.Clip(n.watchers), w)
}

// unsettle needs mu.
func (n *Node) unsettle() {
	for _, w := range n.watchers {
		w.Unsettled()
	}
}

// watchedStore is the Store as the machine uses it.
type watchedStore struct {
	*storage.Store
	node *Node
}

func (s watchedStore) Put(key string, r *wire.Record) {
	s.Store.Put(key, r)
	s.changed(key)
}

func (s watchedStore) Delete(key string) {
	s.Store.Delete(key)
	s.changed(key)
}

func (s watchedStore) changed(key string) {
	for _, w := range s.node.watchers {
		w.Changed(key)
	}
}

func (s watchedStore) PutMark(m wire.Mark) {
	s.Store.PutMark(m)
	s.node.unsettle()
}
