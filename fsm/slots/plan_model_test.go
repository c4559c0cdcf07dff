package slots_test

import (
	"maps"
	"math"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
)

func equalWeights(n, replicas int) slots.Goal {
	goal := slots.Goal{Weights: map[slots.Peer]int{}, Replicas: replicas}
	for p := range slots.Peer(n) {
		goal.Weights[p] = 1
	}
	return goal
}

func holders(goal slots.Goal) peers {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(goal.Weights)), func(p slots.Peer) bool { return goal.Weights[p] == 0 })
}

func replicasOf(goal slots.Goal) int { return min(goal.Replicas, len(holders(goal))) }

func size(first, last slots.Slot) int { return int(last-first) + 1 }

// due returns each peer's ideal share of perSlot places on every slot. It fixes
// the shares that break a limit one side at a time, which is not how Plan does it.
func due(goal slots.Goal, perSlot int) map[slots.Peer]float64 {
	pinned, ideal := map[slots.Peer]float64{}, map[slots.Peer]float64{}
	for _, pin := range goal.Pins {
		pinned[pin.To] += float64(size(pin.First, pin.Last))
	}
	for open, left := holders(goal), float64(perSlot*slots.Count); len(open) > 0; {
		var weight, raised float64
		for _, p := range open {
			weight += float64(goal.Weights[p])
		}
		by := map[slots.Peer]float64{}
		for _, p := range open {
			plain := left * float64(goal.Weights[p]) / weight
			ideal[p] = min(max(plain, pinned[p]), slots.Count)
			by[p] = ideal[p] - plain
			raised += by[p]
		}
		open = slices.DeleteFunc(open, func(p slots.Peer) bool {
			fixed := raised == 0 || by[p]*raised > 0
			if fixed {
				left -= ideal[p]
			}
			return fixed
		})
	}
	return ideal
}

// held counts the slots in which each peer is among the first places replicas.
func held(table *slots.Table, places int) map[slots.Peer]int {
	held := map[slots.Peer]int{}
	for _, r := range table.Ranges() {
		for _, p := range r.Replicas[:min(places, len(r.Replicas))] {
			held[p] += size(r.First, r.Last)
		}
	}
	return held
}

// shareError returns the largest fraction by which a share is off, among those off by more than a slot.
func shareError(table *slots.Table, goal slots.Goal, places int) (worst float64) {
	has := held(table, places)
	for p, ideal := range due(goal, places) {
		if off := math.Abs(float64(has[p]) - ideal); off > 1+1e-6 {
			worst = max(worst, (off-1e-6)/ideal)
		}
	}
	return worst
}

// plan returns Plan's moves, having checked their form.
func plan(t require.TestingT, table *slots.Table, goal slots.Goal) []slots.Move {
	moves, err := slots.Plan(table, goal)
	require.NoError(t, err)
	next, replicas := slots.Slot(0), replicasOf(goal)
	for _, m := range moves {
		r := table.Ranges()[table.Index(m.First)]
		proper := len(m.To) == replicas && !slices.Equal(m.To, r.Replicas)
		for i, p := range m.To {
			proper = proper && goal.Weights[p] > 0 && slices.Index(m.To, p) == i
		}
		if m.First < next || m.Last < m.First || m.Last > r.Last || r.Moving() || !proper {
			require.Failf(t, "a move is malformed", "%+v in %+v", m, r)
		}
		next = m.Last + 1
	}
	return moves
}

func settled(table *slots.Table) *slots.Table {
	return table.Settle(func(slots.Peer, *slots.Range) bool { return true }, func(slots.Peer) bool { return true })
}

// reach carries out plans, at most budget slots of each, until there are no more
// moves. It returns the last table and how many slot copies were made.
func reach(t require.TestingT, table *slots.Table, goal slots.Goal, budget int) (_ *slots.Table, copied int) {
	for batches := 0; ; batches++ {
		moves := plan(t, table, goal)
		if len(moves) == 0 {
			return table, copied
		}
		require.Less(t, batches, 2+4*((slots.Count-1)/budget), "the batches do not converge")
		var batch []slots.Move
		for left := budget; left > 0 && len(batch) < len(moves); {
			m := moves[len(batch)]
			n := min(size(m.First, m.Last), left)
			m.Last, left = m.First+slots.Slot(n-1), left-n
			batch, copied = append(batch, m), copied+n*newcomers(table, m)
		}
		table = settled(table.Begin(batch...))
	}
}

func newcomers(table *slots.Table, m slots.Move) int {
	return len(slices.DeleteFunc(slices.Clone(m.To), table.Ranges()[table.Index(m.First)].Has))
}

func requireMet(t require.TestingT, table *slots.Table, goal slots.Goal) {
	replicas := replicasOf(goal)
	require.Subset(t, holders(goal), table.Peers())
	require.False(t, slices.ContainsFunc(table.Ranges(), func(r slots.Range) bool { return len(r.Replicas) != replicas }))
	require.LessOrEqual(t, shareError(table, goal, replicas), 0.02)
	for _, pin := range goal.Pins {
		for _, r := range table.Ranges()[table.Index(pin.First) : table.Index(pin.Last)+1] {
			require.Equal(t, pin.To, r.Replicas[0])
		}
	}
}

// shortfall returns how many copies the peers lack of their ideals. No way to reach those makes fewer.
func shortfall(table *slots.Table, goal slots.Goal) (sum float64) {
	has, ideal := held(table, slots.MaxPeers), due(goal, replicasOf(goal))
	for _, p := range holders(goal) {
		sum += max(ideal[p]-float64(has[p]), 0)
	}
	return sum
}
