package storage

import (
	"fmt"
	"math"
	"unsafe"

	"github.com/maypok86/otter/v2"

	"github.com/leasecache/leasecache/wire"
)

// entryOverhead is what otter spends on an entry: a node of 64 bytes, and its
// part of the hash table and of the frequency sketch, both of which grow by doubling.
const entryOverhead = 64 + 32 + 16

// largeShare says which records are large: those above 1/largeShare of the tier.
const largeShare = 4096

// tier is the memory tier: the records most worth keeping, up to a number of bytes.
type tier struct {
	cache *otter.Cache[string, *wire.Record]
	large int64
	index *index // only without a directory, where there is nothing else to scan
}

func newTier(maxBytes int64, indexed bool) (*tier, error) {
	t := &tier{large: maxBytes / largeShare}
	var extra int64
	opts := &otter.Options[string, *wire.Record]{
		MaximumWeight: uint64(maxBytes),
		Weigher: func(key string, r *wire.Record) uint32 {
			return uint32(min(footprint(key, r)+extra, math.MaxUint32))
		},
		// Otter's upkeep runs on whichever caller finds it due and not already
		// under way. That leaves otter with no goroutine to outlive the store.
		Executor: func(upkeep func()) { upkeep() },
	}
	if indexed {
		t.index, extra = newIndex(t.peek), indexOverhead
		opts.OnDeletion = func(e otter.DeletionEvent[string, *wire.Record]) {
			if e.WasEvicted() {
				t.index.update(e.Key)
			}
		}
	}
	var err error
	if t.cache, err = otter.New(opts); err != nil {
		return nil, fmt.Errorf("create the memory tier: %w", err)
	}
	return t, nil
}

func (t *tier) get(key string) *wire.Record {
	r, _ := t.cache.GetIfPresent(key)
	return r
}

// peek is a get that does not count as a use.
func (t *tier) peek(key string) *wire.Record {
	e, _ := t.cache.GetEntryQuietly(key)
	return e.Value
}

// set retains key. It may not keep r, but it always displaces key's old record,
// which is all that it does if r is nil.
func (t *tier) set(key string, r *wire.Record) {
	if t.index != nil {
		defer t.index.update(key)
	}
	if r == nil {
		t.cache.Invalidate(key)
		return
	}
	t.cache.Set(key, r)
	// While another goroutine is at the upkeep, otter lets hundreds of writes in
	// without evicting for them. Only small ones can be allowed that.
	if int64(cap(r.Value)) > t.large {
		t.cache.CleanUp()
	}
}

// footprint estimates the heap that holding r, which may be nil, under key keeps alive.
func footprint(key string, r *wire.Record) int64 {
	if r == nil {
		return entryOverhead + allocated(len(key))
	}
	n := entryOverhead + allocated(len(key)) + allocated(int(unsafe.Sizeof(*r))) +
		allocated(cap(r.Value)) + allocated(len(r.ContentType)) + allocated(len(r.ETag)) +
		allocated(cap(r.Tags)*int(unsafe.Sizeof("")))
	for _, tag := range r.Tags {
		n += allocated(len(tag))
	}
	return n
}

// allocated estimates what Go's allocator takes for n bytes. Its size classes
// are 16 bytes apart, then about an eighth apart, and end in whole pages.
func allocated(n int) int64 {
	const page = 8 << 10
	switch size := int64(n); {
	case size <= 256:
		return (size + 15) &^ 15
	case size <= 4*page:
		return size + size/8
	default:
		return (size + page - 1) &^ (page - 1)
	}
}
