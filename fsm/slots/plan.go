package slots

// How far a share may be from its ideal, as a fraction of it. One slot is always
// allowed. The room is what lets whole ranges move, and so keeps them few.
const (
	copyTolerance    = 0.02
	primaryTolerance = 0.05
)

// Plan returns the moves that take t to the goal. They are disjoint, in slot
// order, and each within one range. A range that is moving counts as being at
// its Next, and gets no move.
//
// Each peer's share of the slot copies comes to within 2% or one slot of what its
// weight is due, by copying as little as that allows. Its share of the primaries
// comes to within 5% or one slot, as far as reordering can do that. A table that
// is already so gets no moves, unless a peer is close to having 2,048 ranges:
// then the smallest are merged, which costs copies and upsets the shares until the
// next plan.
//
// The result depends on the arguments alone. A caller carries out all of it or
// a prefix, and plans again until there are no moves: a plan that changes some
// replicas leaves it to the next to reorder the ranges that keep theirs. A
// prefix should have room for 2,048 slots or more, since the next plan may undo
// merges that were carried out only in part.
func Plan(t *Table, goal Goal) ([]Move, error) {
	if err := goal.Check(); err != nil {
		return nil, err
	}
	if moves := rebalance(t, goal); len(moves) > 0 {
		return moves, nil
	}
	return uncrowd(t, goal), nil
}

// rebalance returns the moves that put the replica count, the pins and the shares right.
func rebalance(t *Table, goal Goal) []Move {
	holders := goal.holders()
	replicas := min(goal.Replicas, len(holders))
	d := newDraft(t, goal)

	copies := newShares(d, holders, goal.ideals(holders, replicas), copyRole)
	copies.trim(replicas)
	copies.fill(replicas)
	copies.balance()

	d.holdOrderWhileCopying()
	newShares(d, holders, goal.ideals(holders, 1), primaryRole).balance()
	return d.moves()
}
