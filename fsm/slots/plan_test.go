package slots_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
)

const batchSlots = 4096

type weights = map[slots.Peer]int

// grown returns the table of three founders that were joined by one peer at a time.
func grown(t require.TestingT, n, replicas int) *slots.Table {
	table := found(t, 3, replicas)
	for i := 4; i <= n; i++ {
		table, _ = reach(t, table, equalWeights(i, replicas), batchSlots)
	}
	return table
}

func mostRanges(table *slots.Table) int {
	ranges := map[slots.Peer]int{}
	for _, r := range table.Ranges() {
		for _, p := range r.Members() {
			ranges[p]++
		}
	}
	return slices.Max(slices.Collect(maps.Values(ranges)))
}

func TestAGoalThatCannotBeMetIsRefusedWithTheReason(t *testing.T) {
	pinned := func(pins ...slots.Pin) slots.Goal {
		return slots.Goal{Weights: weights{0: 1, 1: 1, 2: 0}, Replicas: 2, Pins: pins}
	}
	for name, c := range map[string]struct {
		goal   slots.Goal
		reason string
	}{
		"no peers":          {slots.Goal{Replicas: 1}, "no peer has a weight"},
		"all weights zero":  {slots.Goal{Weights: weights{0: 0, 1: 0}, Replicas: 1}, "no peer has a weight"},
		"negative weight":   {slots.Goal{Weights: weights{0: 1, 1: -1}, Replicas: 1}, "peer 1 has the negative weight -1"},
		"peer out of range": {slots.Goal{Weights: weights{slots.MaxPeers: 1}, Replicas: 1}, "peer 2048 cannot hold slots"},
		"no replicas":       {equalWeights(3, 0), "cannot keep 0 replicas"},
		"unknown target":    {pinned(slots.Pin{Last: 9, To: 7}), "peer 7, which is unknown"},
		"weightless target": {pinned(slots.Pin{Last: 9, To: 2}), "peer 2, which has no weight"},
		"reversed pin":      {pinned(slots.Pin{First: 9, Last: 8}), "9-8 is reversed"},
		"pin out of range":  {pinned(slots.Pin{Last: slots.Count}), "0-16384 is out of range"},
		"overlapping pins":  {pinned(slots.Pin{First: 9, Last: 20, To: 1}, slots.Pin{Last: 9}), "0-9 and 9-20 overlap"},
	} {
		t.Run(name, func(t *testing.T) {
			require.ErrorContains(t, c.goal.Check(), c.reason)
			moves, err := slots.Plan(found(t, 3, 2), c.goal)
			require.ErrorContains(t, err, c.reason)
			require.Empty(t, moves)
		})
	}
}

func TestANewClusterGetsNoMoves(t *testing.T) {
	for _, n := range []int{1, 2, 3, 6, 50, 200, 500, slots.MaxPeers} {
		for _, replicas := range []int{1, 3} {
			require.Empty(t, plan(t, found(t, n, replicas), equalWeights(n, replicas)), "%d peers, %d replicas", n, replicas)
		}
	}
}

func TestAShareIsCappedAtAllSlots(t *testing.T) {
	goal := equalWeights(5, 2)
	goal.Weights[0] = math.MaxInt
	table, _ := reach(t, found(t, 5, 2), goal, batchSlots)
	has := held(table, 2)
	require.InEpsilon(t, slots.Count, has[0], 0.02)
	for p := slots.Peer(1); p < 5; p++ {
		require.InEpsilon(t, slots.Count/4, has[p], 0.02)
	}
}

func TestFewerReplicasNeedNoCopies(t *testing.T) {
	goal := equalWeights(7, 3)
	table, copied := reach(t, found(t, 7, 5), goal, batchSlots)
	requireMet(t, table, goal)
	require.Zero(t, copied)
}

func TestEveryPeerCanBeReplacedAtOnce(t *testing.T) {
	goal := slots.Goal{Weights: weights{3: 1, 4: 1, 5: 1, 6: 1}, Replicas: 3}
	table, copied := reach(t, found(t, 3, 3), goal, batchSlots)
	requireMet(t, table, goal)
	require.Equal(t, 3*slots.Count, copied)
}

func TestAPinToAReplicaOnlyReorders(t *testing.T) {
	goal := equalWeights(3, 3)
	goal.Pins = []slots.Pin{{First: 10, Last: 19, To: 2}}
	require.Equal(t, []slots.Move{{First: 10, Last: 19, To: peers{2, 0, 1}}}, plan(t, found(t, 3, 3), goal))
}

func TestRangesStayFewAsAClusterGrows(t *testing.T) {
	long(t)
	for _, c := range []struct{ peers, ranges int }{{6, 24}, {50, 450}, {200, 1800}} {
		table := grown(t, c.peers, 3)
		require.LessOrEqual(t, len(table.Ranges()), c.ranges)
		require.LessOrEqual(t, mostRanges(table), 64)
	}
}

func TestAPeerThatHoldsEverySlotStaysWithin2048Ranges(t *testing.T) {
	long(t)
	goal := equalWeights(3, 2)
	goal.Weights[0], goal.Pins = 300, []slots.Pin{{First: 100, Last: 102, To: 1}, {First: 5000, Last: 5099, To: 0}}
	table := found(t, 3, 2)
	for p := slots.Peer(3); p < 120; p++ {
		goal.Weights[p] = 1
		table, _ = reach(t, table, goal, batchSlots)
		require.LessOrEqual(t, mostRanges(table), 2048)
	}
	requireMet(t, table, goal)
}

func TestRangesThatTheSharesNeedAreNotMerged(t *testing.T) {
	const n = 2000
	ranges, goal := slices.Clone(found(t, n, 1).Ranges()), equalWeights(n, 2)
	goal.Weights[n] = 1 << 20
	for i := range ranges {
		ranges[i].Replicas = peers{n, slots.Peer(i)}
	}
	table, err := slots.NewTable(1, ranges)
	require.NoError(t, err)
	require.Empty(t, plan(t, table, goal))
}

func BenchmarkPlanAJoin(b *testing.B) {
	for _, n := range []int{200, 500} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			table, goal := grown(b, n-1, 3), equalWeights(n, 3)
			for b.Loop() {
				_, err := slots.Plan(table, goal)
				require.NoError(b, err)
			}
		})
	}
}

// long marks a test that only computes, and so shows the race detector nothing.
func long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it takes long")
	}
}
