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
}

func newTier(maxBytes int64) (*tier, error) {
	cache, err := otter.New(&otter.Options[string, *wire.Record]{
		MaximumWeight: uint64(maxBytes),
		Weigher: func(key string, r *wire.Record) uint32 {
			return uint32(min(footprint(key, r), math.MaxUint32))
		},
		// Otter's upkeep runs on whichever caller finds it due and not already
		// under way. That leaves otter with no goroutine to outlive the store.
		Executor: func(upkeep func()) { upkeep() },
	})
	if err != nil {
		return nil, fmt.Errorf("create the memory tier: %w", err)
	}
	return &tier{cache: cache, large: maxBytes / largeShare}, nil
}

func (t *tier) get(key string) *wire.Record {
	r, _ := t.cache.GetIfPresent(key)
	return r
}

// set retains key. It may not keep r, but it always displaces key's old record.
func (t *tier) set(key string, r *wire.Record) {
	t.cache.Set(key, r)
	// While another goroutine is at the upkeep, otter lets hundreds of writes in
	// without evicting for them. Only small ones can be allowed that.
	if int64(cap(r.Value)) > t.large {
		t.cache.CleanUp()
	}
}

// footprint estimates the heap that holding r under key keeps alive.
func footprint(key string, r *wire.Record) int64 {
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
