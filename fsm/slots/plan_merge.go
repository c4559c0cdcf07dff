package slots

import (
	"cmp"
	"slices"
)

const (
	// crowded is the number of ranges above which a peer's ranges are merged. A peer
	// can list 2,048 to another; the rest is room for the cuts of one more change.
	crowded = 1920
	// roomy is how far they are merged. Mending the shares cuts some again.
	roomy = crowded * 2 / 3
	// maxMergedSlots lets the merges fit one batch, which the rehearsal counts on.
	maxMergedSlots = 2048
	// maxRehearsed is more plans than it takes to mend the shares.
	maxRehearsed = 4
)

// uncrowd returns the moves that merge the ranges of crowded peers, in a table
// that meets its goal otherwise. It takes a peer that holds most of the slots of
// a large cluster to get that far, since every join cuts some of its ranges.
//
// The merges ignore the shares, which later plans mend. That is rehearsed here,
// and there are no moves unless it ends with clearly fewer ranges. Otherwise
// merging and mending could go on for ever.
func uncrowd(t *Table, goal Goal) []Move {
	ranges := t.rangesByPeer()
	most := slices.Max(ranges)
	if most <= crowded || t.Moving() > 0 {
		return nil
	}
	d := newDraft(t, goal)
	d.mergeCheapest(ranges)
	merges := d.moves()

	copied, live := func(Peer, *Range) bool { return true }, func(Peer) bool { return true }
	for moves, plans := merges, 0; len(moves) > 0; plans++ {
		if plans > maxRehearsed {
			return nil
		}
		t = t.Begin(moves...).Settle(copied, live)
		moves = rebalance(t, goal)
	}
	if slices.Max(t.rangesByPeer()) > most-most/20 {
		return nil
	}
	return merges
}

func (t *Table) rangesByPeer() []int {
	ranges := make([]int, MaxPeers)
	for i := range t.ranges {
		for _, p := range t.ranges[i].members {
			ranges[p]++
		}
	}
	return ranges
}

// merge gives a piece the replicas of a neighbour, so that they are one range.
type merge struct {
	piece, into *piece
	copies      int
}

// mergeCheapest merges pieces until no peer's count of ranges is above roomy.
func (d *draft) mergeCheapest(ranges []int) {
	hasTooMany := func(p Peer) bool { return ranges[p] > roomy }
	kept, left := map[*piece]bool{}, maxMergedSlots
	for _, m := range d.merges() {
		c := m.piece
		if kept[c] || c.changed() || m.into.changed() || c.size > left || !slices.ContainsFunc(c.to, hasTooMany) {
			continue
		}
		for _, p := range c.to {
			ranges[p]--
		}
		c.to, kept[m.into], left = m.into.to, true, left-c.size
	}
}

// merges returns all that would do away with a range and keep the pins, cheapest first.
func (d *draft) merges() (merges []merge) {
	for c := range d.pieces() {
		for _, n := range c.neighbours() {
			if n != nil && c.whole() && n.from.Cleared == c.from.Cleared && (!c.pinned || n.to[0] == c.to[0]) {
				merges = append(merges, merge{piece: c, into: n, copies: c.size * count(n.to, c.isNew)})
			}
		}
	}
	slices.SortStableFunc(merges, func(a, b merge) int { return cmp.Compare(a.copies, b.copies) })
	return merges
}
