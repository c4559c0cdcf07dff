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
// is already so gets no moves.
//
// The result depends on the arguments alone. A caller may carry out any part of
// it and plan again.
func Plan(t *Table, goal Goal) ([]Move, error) {
	if err := goal.Check(); err != nil {
		return nil, err
	}
	holders := goal.holders()
	replicas := min(goal.Replicas, len(holders))
	d := newDraft(t, goal)

	copies := newShares(d, holders, goal.ideals(holders, replicas), copyRole)
	copies.trim(replicas)
	copies.fill(replicas)
	copies.balance()

	newShares(d, holders, goal.ideals(holders, 1), primaryRole).balance()
	return d.moves(), nil
}
