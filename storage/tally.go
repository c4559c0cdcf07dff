package storage

import (
	"sync"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// groupSize is how many slots share a digest, one level up. It is the square root
// of their number, so that no span takes more than a few hundred steps.
const groupSize = 128

// Digest returns the exclusive or of Head.Digest over the records of slots first
// to last. It covers all that came before the last Sync that was answered, and
// nothing that is not durable. It is 0 without a directory.
//
// A record that is damaged on disk counts as it was written, until a commit comes
// upon damage in its slot.
func (s *Store) Digest(first, last slots.Slot) uint64 {
	if s.disk == nil {
		return 0
	}
	return s.disk.tallies.digest(first, min(last, slots.Count-1))
}

// Usage is how much a store holds, as of its last commit.
type Usage struct {
	// Records counts every record, and Stubs those of them that are stubs.
	Records, Stubs int64
	// Bytes is what the records take on disk, compressed and with their keys.
	// Without a directory, it is what they take in memory.
	Bytes int64
	// DiskBytes is the size of the directory, with its logs and garbage.
	DiskBytes int64
}

// Usage returns how much the store holds, or zero after Close. It does no I/O.
func (s *Store) Usage() (u Usage) {
	switch t := s.tier.Load(); {
	case t == nil:
	case s.disk == nil:
		u.Bytes = int64(t.cache.WeightedSize())
		u.Records, u.Stubs = t.index.count()
	default:
		u = s.disk.tallies.total()
		u.DiskBytes, _ = s.disk.size()
	}
	return u
}

// Crowded reports whether stubs take about an eighth of MaxDisk, or leave too
// little else to evict. They should then be deleted as soon as they can be.
func (s *Store) Crowded() bool {
	if s.disk == nil || s.closed() {
		return false
	}
	const stubSize = 128
	u := s.disk.tallies.total()
	return u.Stubs*stubSize > s.space.budget.disk/8 || u.Stubs > u.Records/2 && u.Bytes > s.space.share(slowShare)
}

// tally sums up the records of one slot.
type tally struct {
	digest         uint64
	bytes          int64
	records, stubs int32
	// unsure is set while some of the slot cannot be read. Every commit that
	// touches it then counts it afresh.
	unsure bool
}

// count adds r if sign is 1, and takes it out if sign is -1.
func (t *tally) count(key string, r *storedRecord, sign int32) {
	t.digest ^= r.Digest(key)
	t.bytes += int64(sign) * r.diskSize(key)
	t.records += sign
	if r.Kind == wire.KindStub {
		t.stubs += sign
	}
}

type slotTally struct {
	slot slots.Slot
	tally
}

// tallies holds every slot's tally as of the last commit.
type tallies struct {
	mu     sync.Mutex
	slots  [slots.Count]tally
	groups [slots.Count / groupSize]uint64
	sum    Usage
}

func (t *tallies) of(slot slots.Slot) tally {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.slots[slot]
}

func (t *tallies) total() Usage {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.sum
}

func (t *tallies) set(changed ...slotTally) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range changed {
		old := &t.slots[c.slot]
		t.groups[c.slot/groupSize] ^= old.digest ^ c.digest
		t.sum.Records += int64(c.records - old.records)
		t.sum.Stubs += int64(c.stubs - old.stubs)
		t.sum.Bytes += c.bytes - old.bytes
		*old = c.tally
	}
}

func (t *tallies) digest(first, last slots.Slot) (sum uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for slot := first; slot <= last; {
		if slot%groupSize == 0 && last-slot >= groupSize-1 {
			sum ^= t.groups[slot/groupSize]
			slot += groupSize
		} else {
			sum ^= t.slots[slot].digest
			slot++
		}
	}
	return sum
}
