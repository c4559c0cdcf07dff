package slots_test

import (
	"math"
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
)

// network is a flow network, with each arc next to its reverse.
type network []struct{ from, to, room, cost int }

func (n *network) connect(from, to, room, cost int) {
	*n = append(*n, network{{from, to, room, cost}, {to, from, 0, -cost}}...)
}

// saturate sends all it can from source to sink at the least cost, by the textbook's method.
func (n network) saturate(nodes, source, sink int) {
	for {
		distance, via := slices.Repeat([]int{math.MaxInt}, nodes), make([]int, nodes)
		distance[source] = 0
		for shorter := true; shorter; {
			shorter = false
			for i, a := range n {
				if a.room > 0 && distance[a.from] < math.MaxInt && distance[a.from]+a.cost < distance[a.to] {
					distance[a.to], via[a.to], shorter = distance[a.from]+a.cost, i, true
				}
			}
		}
		if distance[sink] == math.MaxInt {
			return
		}
		flow := math.MaxInt
		for v := sink; v != source; v = n[via[v]].from {
			flow = min(flow, n[via[v]].room)
		}
		for v := sink; v != source; v = n[via[v]].from {
			n[via[v]].room -= flow
			n[via[v]^1].room += flow
		}
	}
}

// leastCopies returns the fewest slot copies that bring every share within a
// tolerance, or one slot, of its ideal. It is exact, slow, and ignores pins.
func leastCopies(table *slots.Table, goal slots.Goal, tolerance float64) (copies int) {
	const source, sink, firstPeer, mustFill = 0, 1, 2, -1 << 20
	var n network
	takers, replicas := holders(goal), replicasOf(goal)
	node, ideal := firstPeer+len(takers), due(goal, replicas)
	for _, r := range table.Ranges() {
		n.connect(source, node, replicas*size(r.First, r.Last), 0)
		for i, p := range takers {
			cost := 1
			if r.Has(p) {
				cost = 0
			}
			n.connect(node, firstPeer+i, size(r.First, r.Last), cost)
		}
		node++
	}
	for i, p := range takers {
		off := max(tolerance*ideal[p], 1) + 1e-9
		least := max(int(math.Ceil(ideal[p]-off)), 0)
		n.connect(firstPeer+i, sink, least, mustFill)
		n.connect(firstPeer+i, sink, int(ideal[p]+off)-least, 0)
	}
	n.saturate(node, source, sink)
	for i, a := range n {
		if a.cost == 1 {
			copies += n[i^1].room
		}
	}
	return copies
}
