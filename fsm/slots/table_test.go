package slots_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
)

func found(t *testing.T, founders, replicas int) *slots.Table {
	t.Helper()
	table, err := slots.Found(founders, replicas)
	require.NoError(t, err)
	return table
}

func TestThreeFoundersSplitTheSlotsAsRedisDoes(t *testing.T) {
	table := found(t, 3, 2)
	require.EqualValues(t, 1, table.Epoch())
	require.Equal(t, []slots.Range{
		{First: 0, Last: 5460, Replicas: []slots.Peer{0, 1}},
		{First: 5461, Last: 10922, Replicas: []slots.Peer{1, 2}},
		{First: 10923, Last: 16383, Replicas: []slots.Peer{2, 0}},
	}, table.Ranges())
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
		require.Equal(t, majority, r.Majority())
		require.True(t, r.Has(slots.Peer(replicas-1)))
		require.False(t, r.Has(slots.Peer(replicas)))
	}
}

func TestByDefaultUpToFiveFoundersEachHoldEverything(t *testing.T) {
	for founders, want := range map[int]int{1: 1, 2: 2, 3: 3, 4: 4, 5: 5, 6: 5, 100: 5} {
		require.Equal(t, want, slots.DefaultReplicas(founders))
	}
}

func TestAnImpossibleClusterIsRefused(t *testing.T) {
	for _, c := range [][2]int{{0, 1}, {-1, 1}, {slots.MaxPeers + 1, 3}, {3, 0}, {3, -1}} {
		_, err := slots.Found(c[0], c[1])
		require.Error(t, err, "%d founders, %d replicas", c[0], c[1])
	}
}

func BenchmarkFound(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		_, _ = slots.Found(5, 5)
	}
}
