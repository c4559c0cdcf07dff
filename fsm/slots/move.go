package slots

import "slices"

// A slot moves in three steps, each of which is a new table:
//
//  1. [Table.Begin] makes it joint. Whoever knows that needs a majority of both
//     the old and the new replicas for every round.
//  2. The new replicas copy from a majority of the old, a lease after that
//     majority has learned of the move, and report when they have.
//  3. Once a majority of them has, [Table.Settle] leaves the slot to them.

// Move gives the slots from First to Last new replicas, primary first.
type Move struct {
	First, Last Slot
	To          []Peer
}

// Begin returns the table in which the moves have begun. A move that only
// reorders the replicas is done at once, and slots that are moving already are
// left alone.
//
// A majority of the old replicas, and of the new, must be done with any refill.
// Ranges are joined, and one whose parts were whole on different peers would
// have no majority at all.
func (t *Table) Begin(moves ...Move) *Table {
	return t.apply(moves, func(r *Range, to []Peer) {
		switch {
		case r.Moving():
		case len(to) == len(r.Replicas) && count(to, r.Has) == len(to):
			r.Replicas = to
		default:
			r.Next, r.Changed = to, t.epoch+1
		}
	})
}

// Clear returns the table in which the slots belong to their new replicas at
// once, and are empty. It is for slots whose majority is lost for good.
func (t *Table) Clear(moves ...Move) *Table {
	return t.apply(moves, func(r *Range, to []Peer) {
		r.Replicas, r.Next, r.Changed, r.Cleared = to, nil, t.epoch+1, t.epoch+1
	})
}

// Report says that a peer has copied the slots of a move that began at an epoch.
type Report struct {
	First Slot   `json:"first"`
	Last  Slot   `json:"last"`
	Epoch uint64 `json:"epoch"`
}

// Covers reports whether the report is about all of r's present move.
func (p Report) Covers(r *Range) bool {
	return p.Epoch == r.Changed && p.First <= r.First && r.Last <= p.Last
}

// Settle ends each move for which a majority of the new replicas has copied,
// among them every one that is new to the slots. It takes back each move that
// lacks a live peer which it needs, and returns t itself if nothing changes.
//
// To take a move back needs no wait, since each joint round had a majority of
// the old replicas.
func (t *Table) Settle(copied func(Peer, *Range) bool, live func(Peer) bool) *Table {
	ranges, settled := slices.Clone(t.ranges), false
	for i := range ranges {
		r := &ranges[i]
		newcomers, done := r.members[len(r.Replicas):], func(p Peer) bool { return copied(p, r) }
		switch {
		case !r.Moving():
			continue
		case MajorityOf(r.Next, done) && count(newcomers, done) == len(newcomers):
			r.Replicas = r.Next
		case r.Quorum(live) && count(newcomers, live) == len(newcomers):
			continue
		}
		ranges[i].Next, ranges[i].Changed, settled = nil, t.epoch+1, true
	}
	if !settled {
		return t
	}
	return t.successor(ranges)
}

// apply cuts the ranges where the moves begin and end, and changes those within.
func (t *Table) apply(moves []Move, change func(r *Range, to []Peer)) *Table {
	cut := &Table{ranges: slices.Clone(t.ranges)}
	for _, m := range moves {
		cut.cutBefore(m.First)
		cut.cutBefore(m.Last + 1)
		for i := cut.Index(m.First); i < len(cut.ranges) && cut.ranges[i].First <= m.Last; i++ {
			change(&cut.ranges[i], m.To)
		}
	}
	return t.successor(cut.ranges)
}

func (t *Table) cutBefore(s Slot) {
	if i := t.Index(s); s < Count && t.ranges[i].First < s {
		t.ranges = slices.Insert(t.ranges, i, t.ranges[i])
		t.ranges[i].Last, t.ranges[i+1].First = s-1, s
	}
}

// successor joins the neighbouring ranges that are alike. It panics if a move
// has named no proper set of replicas.
func (t *Table) successor(ranges []Range) *Table {
	joined := ranges[:1]
	for _, r := range ranges[1:] {
		last := &joined[len(joined)-1]
		alike := slices.Equal(last.Replicas, r.Replicas) && slices.Equal(last.Next, r.Next) && last.Cleared == r.Cleared
		if alike && (!r.Moving() || last.Changed == r.Changed) {
			last.Last, last.Changed = r.Last, max(last.Changed, r.Changed)
		} else {
			joined = append(joined, r)
		}
	}
	next, err := NewTable(t.epoch+1, joined)
	if err != nil {
		panic(err)
	}
	return next
}
