package slots

import (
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

// Range is a run of slots that have the same replicas.
type Range struct {
	// First and Last are both in the range.
	First, Last Slot
	// Replicas is ordered, primary first. It is read-only.
	Replicas []Peer
}

// Has reports whether p is one of the range's replicas.
func (r *Range) Has(p Peer) bool { return slices.Contains(r.Replicas, p) }

// Majority returns the least number of replicas that is more than half of them.
func (r *Range) Majority() int { return len(r.Replicas)/2 + 1 }

// Table gives each slot its replicas. It is immutable, so goroutines may share it.
type Table struct {
	epoch  uint64
	ranges []Range
	peers  []Peer
}

// DefaultReplicas returns the replica count of a cluster that was given none:
// the number of founders, but at most 5. It never exceeds the founders, since
// there is nobody else to hold a copy.
func DefaultReplicas(founders int) int { return min(founders, maxDefaultReplicas) }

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
		ranges[i] = Range{First: start(i), Last: start(i+1) - 1, Replicas: slices.Clip(ring[i : i+replicas])}
	}
	return &Table{epoch: 1, ranges: ranges, peers: ring[:founders:founders]}, nil
}

// Epoch returns the table's version. A later table has a higher one.
func (t *Table) Epoch() uint64 { return t.epoch }

// Ranges returns the ranges, which cover every slot once, in slot order. The
// result is read-only.
func (t *Table) Ranges() []Range { return t.ranges }

// Peers returns every peer that is a replica of some slot. The result is read-only.
func (t *Table) Peers() []Peer { return t.peers }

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
