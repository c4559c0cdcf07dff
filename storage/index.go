package storage

import (
	"sync"

	"github.com/RaduBerinde/btreemap"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

const (
	indexDegree = 32
	// indexOverhead is what the index spends on a key: 32 bytes, in nodes that are
	// about two thirds full.
	indexOverhead = 48
)

// index keeps the keys of the memory tier in order, for a store without a directory.
type index struct {
	peek func(key string) *wire.Record

	mu     sync.Mutex
	isStub *btreemap.BTreeMap[slots.Position, bool]
	stubs  int64
}

func newIndex(peek func(string) *wire.Record) *index {
	return &index{peek: peek, isStub: btreemap.New[slots.Position, bool](indexDegree, slots.Position.Compare)}
}

// update follows every change to key in the tier. It looks at the tier rather than
// being told what changed, since evictions are reported late and out of order.
func (x *index) update(key string) {
	p := slots.PositionOf(key)
	x.mu.Lock()
	defer x.mu.Unlock()
	var wasStub bool
	if r := x.peek(key); r == nil {
		_, wasStub, _ = x.isStub.Delete(p)
	} else {
		_, wasStub, _ = x.isStub.ReplaceOrInsert(p, r.Kind == wire.KindStub)
		if r.Kind == wire.KindStub {
			x.stubs++
		}
	}
	if wasStub {
		x.stubs--
	}
}

func (x *index) scan(from slots.Position, last slots.Slot, limit int) (heads []wire.KeyHead) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for p := range x.isStub.Ascend(btreemap.GE(from), btreemap.LT(slots.Position{Slot: last + 1})) {
		if r := x.peek(p.Key); r != nil {
			if heads = append(heads, wire.KeyHead{Key: p.Key, Head: r.Head()}); len(heads) == limit {
				break
			}
		}
	}
	return heads
}

func (x *index) count() (records, stubs int64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	return int64(x.isStub.Len()), x.stubs
}
