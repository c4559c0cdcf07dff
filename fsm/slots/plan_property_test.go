package slots_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/leasecache/leasecache/fsm/slots"
)

// cluster is a table that has met its goal, after some history.
type cluster struct {
	table *slots.Table
	goal  slots.Goal
	next  slots.Peer
	// heaviest is the highest weight that is drawn.
	heaviest int
}

func drawCluster(t *rapid.T, maxPeers int) *cluster {
	n, replicas := rapid.IntRange(1, maxPeers).Draw(t, "founders"), rapid.IntRange(1, 5).Draw(t, "replicas")
	c := &cluster{goal: equalWeights(n, replicas), next: slots.Peer(n)}
	c.heaviest = rapid.SampledFrom([]int{1, 4, 100}).Draw(t, "heaviest")
	for p := range c.next {
		c.goal.Weights[p] = c.drawWeight(t)
	}
	c.table, _ = reach(t, found(t, n, replicas), c.goal, slots.Count)
	for range rapid.IntRange(0, 3).Draw(t, "history") {
		c.change(t)
		c.table, _ = reach(t, c.table, c.goal, slots.Count)
	}
	return c
}

func (c *cluster) drawWeight(t *rapid.T) int { return rapid.IntRange(1, c.heaviest).Draw(t, "weight") }

func (c *cluster) drawPeer(t *rapid.T) slots.Peer {
	return rapid.SampledFrom(holders(c.goal)).Draw(t, "peer")
}

func (c *cluster) join(t *rapid.T) slots.Peer {
	c.goal.Weights[c.next] = c.drawWeight(t)
	c.next++
	return c.next - 1
}

func (c *cluster) change(t *rapid.T) {
	switch rapid.SampledFrom([]string{"join", "leave", "weight", "replicas"}).Draw(t, "change") {
	case "join":
		c.join(t)
	case "leave":
		if len(holders(c.goal)) > 1 {
			c.goal.Weights[c.drawPeer(t)] = 0
		}
	case "weight":
		c.goal.Weights[c.drawPeer(t)] = c.drawWeight(t)
	default:
		c.goal.Replicas = rapid.IntRange(1, 5).Draw(t, "replicas")
	}
}

func (c *cluster) pin(t *rapid.T) {
	bounds := rapid.SliceOfNDistinct(rapid.IntRange(0, slots.Count), 2, 6, rapid.ID).Draw(t, "bounds")
	slices.Sort(bounds)
	for i := len(bounds) - 1; i > 0; i -= rapid.IntRange(1, 2).Draw(t, "step") {
		c.goal.Pins = append(c.goal.Pins, slots.Pin{First: slots.Slot(bounds[i-1]), Last: slots.Slot(bounds[i] - 1), To: c.drawPeer(t)})
	}
}

// drawBudget is smaller in a larger cluster, where a change moves less.
func (c *cluster) drawBudget(t *rapid.T) int {
	return slots.Count / rapid.IntRange(1, min(8+int(c.next), 32)).Draw(t, "batches")
}

func TestAJoinCopiesLittleMoreThanTheNewcomersShare(t *testing.T) {
	long(t)
	rapid.Check(t, func(t *rapid.T) {
		c := drawCluster(t, 200)
		newcomer := c.join(t)
		table, copied := reach(t, c.table, c.goal, c.drawBudget(t))
		requireMet(t, table, c.goal)
		if share := due(c.goal, replicasOf(c.goal))[newcomer]; float64(copied) > 1.1*share {
			// Rounding can push other peers out of their bounds by more than a tiny share.
			require.LessOrEqual(t, float64(copied), 1.1*float64(leastCopies(c.table, c.goal, 0.02)))
		}
	})
}

func TestAnyChangeInBatchesCopiesLittleMoreThanItMust(t *testing.T) {
	long(t)
	rapid.Check(t, func(t *rapid.T) {
		c := drawCluster(t, 200)
		c.change(t)
		table, copied := reach(t, c.table, c.goal, c.drawBudget(t))
		requireMet(t, table, c.goal)
		require.LessOrEqual(t, shareError(table, c.goal, 1), 0.05)
		// The shortfall is quick to find, but no plan may be able to do with so little.
		if float64(copied) > 1.1*shortfall(c.table, c.goal) {
			require.LessOrEqual(t, float64(copied), 1.1*float64(leastCopies(c.table, c.goal, 0)))
		}
	})
}

func TestASmallClusterCopiesLittleMoreThanTheToleranceDemands(t *testing.T) {
	long(t)
	rapid.Check(t, func(t *rapid.T) {
		c := drawCluster(t, 12)
		c.change(t)
		_, copied := reach(t, c.table, c.goal, c.drawBudget(t))
		require.LessOrEqual(t, float64(copied), 1.1*float64(leastCopies(c.table, c.goal, 0.02)))
	})
}

func TestPinsAreKeptAlongWithTheShares(t *testing.T) {
	long(t)
	rapid.Check(t, func(t *rapid.T) {
		c := drawCluster(t, 50)
		c.change(t)
		c.pin(t)
		table, _ := reach(t, c.table, c.goal, c.drawBudget(t))
		requireMet(t, table, c.goal)
	})
}

func TestAPlanMadeDuringMovesLeavesThemAloneAndIsAlwaysTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawCluster(t, 30)
		c.change(t)
		moves := plan(t, c.table, c.goal)
		table := c.table.Begin(moves[:rapid.IntRange(0, len(moves)).Draw(t, "begun")]...)
		c.change(t)
		c.pin(t)

		before, again := layout(table), c.goal
		moves = plan(t, table, c.goal)
		again.Weights, again.Pins = maps.Clone(c.goal.Weights), rapid.Permutation(c.goal.Pins).Draw(t, "pins")
		require.Equal(t, moves, plan(t, table, again))
		require.Equal(t, before, layout(table))

		table, _ = reach(t, settled(table.Begin(moves...)), c.goal, slots.Count)
		requireMet(t, table, c.goal)
	})
}
