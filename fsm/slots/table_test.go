package slots_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
)

func found(t require.TestingT, founders, replicas int) *slots.Table {
	table, err := slots.Found(founders, replicas)
	require.NoError(t, err)
	return table
}

type peers = []slots.Peer

func among(set ...slots.Peer) func(slots.Peer) bool {
	return func(p slots.Peer) bool { return slices.Contains(set, p) }
}

// layout writes each range as "0-9 [0 1]", or as "0-9 [0 1]>[0 2]" if it is moving.
func layout(table *slots.Table) string {
	var ranges []string
	for _, r := range table.Ranges() {
		text := fmt.Sprintf("%d-%d %v", r.First, r.Last, r.Replicas)
		if r.Moving() {
			text += fmt.Sprintf(">%v", r.Next)
		}
		ranges = append(ranges, text)
	}
	return strings.Join(ranges, ", ")
}

func TestThreeFoundersSplitTheSlotsAsRedisDoes(t *testing.T) {
	table := found(t, 3, 2)
	require.EqualValues(t, 1, table.Epoch())
	require.Equal(t, "0-5460 [0 1], 5461-10922 [1 2], 10923-16383 [2 0]", layout(table))
}

func TestEverySlotIsInOneOfEqualRanges(t *testing.T) {
	for _, founders := range []int{1, 2, 3, 4, 5, 7, 100, 1000, slots.MaxPeers - 1, slots.MaxPeers} {
		table := found(t, founders, 3)
		require.Len(t, table.Ranges(), founders)
		next := slots.Slot(0)
		for i, r := range table.Ranges() {
			require.Equal(t, next, r.First)
			require.InDelta(t, float64(slots.Count)/float64(founders), int(r.Last-r.First)+1, 0.9999)
			for ; next <= r.Last; next++ {
				require.Equal(t, i, table.Index(next))
			}
		}
		require.EqualValues(t, slots.Count, next)
	}
}

func TestReplicasAreCappedAtTheFounders(t *testing.T) {
	require.Equal(t, []slots.Peer{1, 0}, found(t, 2, 5).Ranges()[1].Replicas)
}

func TestARangeKnowsItsReplicasAndTheirMajority(t *testing.T) {
	for replicas, majority := range map[int]int{1: 1, 2: 2, 3: 2, 4: 3, 5: 3} {
		r := found(t, 7, replicas).Ranges()[0]
		require.Equal(t, majority, slots.Majority(r.Replicas))
		require.True(t, r.Has(slots.Peer(replicas-1)))
		require.False(t, r.Has(slots.Peer(replicas)))
	}
}

func TestByDefaultUpToFiveFoundersEachHoldEverything(t *testing.T) {
	for founders, want := range map[int]int{1: 3, 2: 3, 3: 3, 4: 4, 5: 5, 6: 5, 100: 5} {
		require.Equal(t, want, slots.DefaultReplicas(founders))
	}
}

func TestAnImpossibleClusterIsRefused(t *testing.T) {
	for _, c := range [][2]int{{0, 1}, {-1, 1}, {slots.MaxPeers + 1, 3}, {3, 0}, {3, -1}} {
		_, err := slots.Found(c[0], c[1])
		require.Error(t, err, "%d founders, %d replicas", c[0], c[1])
	}
}

func TestRangesThatAreNoTableAreRefused(t *testing.T) {
	const last = slots.Count - 1
	one := peers{0}
	for name, ranges := range map[string][]slots.Range{
		"none":             nil,
		"too short":        {{Last: last - 1, Replicas: one}},
		"too long":         {{Last: last + 1, Replicas: one}},
		"a gap":            {{Last: 4, Replicas: one}, {First: 6, Last: last, Replicas: one}},
		"an overlap":       {{Last: 4, Replicas: one}, {First: 4, Last: last, Replicas: one}},
		"reversed":         {{Last: 4, Replicas: one}, {First: 5, Last: 4, Replicas: one}, {First: 5, Last: last, Replicas: one}},
		"no replica":       {{Last: last}},
		"a replica twice":  {{Last: last, Replicas: peers{1, 1}}},
		"too high a peer":  {{Last: last, Replicas: peers{slots.MaxPeers}}},
		"a move to nobody": {{Last: last, Replicas: one, Next: peers{}}},
		"a move to no set": {{Last: last, Replicas: one, Next: peers{1, 1}}},
	} {
		_, err := slots.NewTable(1, ranges)
		require.Error(t, err, name)
	}
}

func TestAKeyIsInTheRangeOfItsSlot(t *testing.T) {
	r := found(t, 100, 3).RangeOf("user")
	require.LessOrEqual(t, r.First, slots.Of("user"))
	require.GreaterOrEqual(t, r.Last, slots.Of("user"))
}

func BenchmarkFound(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		_, _ = slots.Found(5, 5)
	}
}
