package storage

import (
	"github.com/cockroachdb/pebble/v2"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// ValueSize returns the length of the value that Get would find for key, or 0 if
// it would find none. It costs what Head does, and leaves faults for Get to report.
func (s *Store) ValueSize(key string) (size int) {
	t := s.tier.Load()
	if t == nil {
		return 0
	}
	if r := t.peek(key); r != nil || s.disk == nil {
		return valueSize(r)
	}
	if r, pending := s.writer.pending(key); pending {
		return valueSize(r)
	}
	_ = s.disk.lookups(func(iter *pebble.Iterator) error {
		r, _, err := findRecord(iter, keyAt(prefixRecord, slots.PositionOf(key)))
		size = int(min(r.value.plainSize, maxUnpacked))
		return err
	})
	return size
}

func valueSize(r *wire.Record) int {
	if r == nil {
		return 0
	}
	return len(r.Value)
}
