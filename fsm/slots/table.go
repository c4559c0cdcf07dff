package slots

import (
	"errors"
	"fmt"
	"slices"
)

// MaxPeers is the most peers that a table can name.
const MaxPeers = 2048

// maxDefaultReplicas keeps elections small in a large cluster.
const maxDefaultReplicas = 5

// Peer is a peer's number in the table. Founders are numbered from 0, in the
// order of their sorted URLs.
type Peer uint16

// Range is a run of slots that have the same replicas. Its slices are read-only.
type Range struct {
	// First and Last are both in the range.
	First Slot `json:"first"`
	Last  Slot `json:"last"`
	// Replicas is ordered, primary first.
	Replicas []Peer `json:"replicas"`
	// Next is set while the range moves to those replicas. Every round then needs
	// a majority of both sets.
	Next []Peer `json:"next,omitempty"`
	// Changed is the epoch of the last change of either set.
	Changed uint64 `json:"changed"`
	// Cleared is the epoch at which the range was last emptied by force, or zero.
	Cleared uint64 `json:"cleared,omitempty"`

	members []Peer
}

// Members returns Replicas, followed by those of Next that are not among them.
func (r *Range) Members() []Peer { return r.members }

// Has reports whether p is one of the range's members.
func (r *Range) Has(p Peer) bool { return slices.Contains(r.members, p) }

// Moving reports whether the range is on its way to Next.
func (r *Range) Moving() bool { return r.Next != nil }

// Majority returns the least number that is more than half of a set.
func Majority(set []Peer) int { return len(set)/2 + 1 }

func count(set []Peer, counts func(Peer) bool) (n int) {
	for _, p := range set {
		if counts(p) {
			n++
		}
	}
	return n
}

// MajorityOf reports whether more than half of a set counts.
func MajorityOf(set []Peer, counts func(Peer) bool) bool { return count(set, counts) >= Majority(set) }

// Quorum reports whether those that count can decide for the range.
func (r *Range) Quorum(counts func(Peer) bool) bool {
	return MajorityOf(r.Replicas, counts) && (!r.Moving() || MajorityOf(r.Next, counts))
}

// Table gives each slot its replicas. It is immutable, so goroutines may share it.
type Table struct {
	epoch  uint64
	ranges []Range
	peers  []Peer
}

// DefaultReplicas returns the replica count of a cluster that was given none:
// the number of founders, but at least 3 and at most 5. A cluster that has fewer
// peers than that keeps a copy on each.
func DefaultReplicas(founders int) int { return min(max(founders, 3), maxDefaultReplicas) }

// Found returns a new cluster's table, at epoch 1. Each founder is primary of
// one of as many equal, contiguous ranges: range i is held by peers i, i+1 and
// so on, modulo founders. A replica count above founders is capped.
func Found(founders, replicas int) (*Table, error) {
	if founders < 1 || founders > MaxPeers {
		return nil, fmt.Errorf("cannot found a cluster of %d peers: list between 1 and %d", founders, MaxPeers)
	}
	if replicas < 1 {
		return nil, fmt.Errorf("cannot keep %d replicas of each slot: ask for at least 1", replicas)
	}
	replicas = min(replicas, founders)

	// Every range's replicas are a window on this one slice.
	ring := make([]Peer, founders+replicas-1)
	for i := range ring {
		ring[i] = Peer(i % founders)
	}
	// Boundaries are rounded to the nearest slot, as redis-cli rounds them.
	start := func(i int) Slot { return Slot((i*Count + founders/2) / founders) }
	ranges := make([]Range, founders)
	for i := range ranges {
		ranges[i] = Range{First: start(i), Last: start(i+1) - 1, Replicas: slices.Clip(ring[i : i+replicas]), Changed: 1}
	}
	return NewTable(1, ranges)
}

// NewTable returns the table that has these ranges, which must cover every slot
// once and in order.
func NewTable(epoch uint64, ranges []Range) (*Table, error) {
	t, next := &Table{epoch: epoch, ranges: slices.Clone(ranges)}, 0
	var used [MaxPeers]bool
	for i := range t.ranges {
		r := &t.ranges[i]
		if int(r.First) != next || r.Last < r.First || !isSet(r.Replicas) || r.Moving() && !isSet(r.Next) {
			return nil, fmt.Errorf("the range %d-%d is out of place, or does not have distinct replicas", r.First, r.Last)
		}
		next, r.members = int(r.Last)+1, slices.Clip(r.Replicas)
		for _, p := range r.Next {
			if !r.Has(p) {
				r.members = append(r.members, p)
			}
		}
		for _, p := range r.members {
			used[p] = true
		}
	}
	if next != Count {
		return nil, errors.New("the ranges do not cover every slot")
	}
	for p, isUsed := range &used {
		if isUsed {
			t.peers = append(t.peers, Peer(p))
		}
	}
	return t, nil
}

func isSet(peers []Peer) bool {
	for i, p := range peers {
		if p >= MaxPeers || slices.Contains(peers[:i], p) {
			return false
		}
	}
	return len(peers) > 0
}

// Epoch returns the table's version. A later table has a higher one.
func (t *Table) Epoch() uint64 { return t.epoch }

// Ranges returns the ranges, which cover every slot once, in slot order. The
// result is read-only.
func (t *Table) Ranges() []Range { return t.ranges }

// Peers returns every peer that is a member of some range, in order. The result is read-only.
func (t *Table) Peers() []Peer { return t.peers }

// Has reports whether p is a member of some range.
func (t *Table) Has(p Peer) bool {
	_, found := slices.BinarySearch(t.peers, p)
	return found
}

// Index returns the position in Ranges of the range that holds s.
func (t *Table) Index(s Slot) int {
	lo, hi := 0, len(t.ranges)-1
	for lo < hi {
		if mid := (lo + hi) / 2; t.ranges[mid].Last < s {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// RangeOf returns the range that holds a key.
func (t *Table) RangeOf(key string) *Range { return &t.ranges[t.Index(Of(key))] }

// Moving returns how many slots are in a move.
func (t *Table) Moving() (slots int) {
	for i := range t.ranges {
		if r := &t.ranges[i]; r.Moving() {
			slots += int(r.Last-r.First) + 1
		}
	}
	return slots
}
