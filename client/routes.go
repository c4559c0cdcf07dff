package client

import (
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// A request's place is its key's slot, or one of these.
const (
	anyPeer   = -1
	anyHolder = -2
)

// routes is a slot map in terms of links. It is empty if no map is known.
type routes struct {
	// lasts and replicas have an element for each range of the map.
	lasts    []uint16
	replicas [][]retry.Link
	// holders are the peers that are a replica of any slot.
	holders []retry.Link
}

// wellFormed reports whether m covers every slot once, with peers that it lists.
func wellFormed(m *wire.SlotMap) bool {
	last := -1
	for _, r := range m.Ranges {
		if int(r.Last) <= last || slices.ContainsFunc(r.Replicas, func(i int) bool { return i < 0 || i >= len(m.APIs) }) {
			return false
		}
		last = int(r.Last)
	}
	return last == slots.Count-1
}

// newRoutes leaves out the replicas that have no link.
func newRoutes(m *wire.SlotMap, links map[string]*link) (r routes) {
	if m == nil {
		return r
	}
	holds := map[*link]bool{}
	for _, each := range m.Ranges {
		replicas := make([]retry.Link, 0, len(each.Replicas))
		for _, i := range each.Replicas {
			if l := links[m.APIs[i]]; l != nil {
				replicas = append(replicas, l)
				if !holds[l] {
					holds[l], r.holders = true, append(r.holders, l)
				}
			}
		}
		r.lasts, r.replicas = append(r.lasts, each.Last), append(r.replicas, replicas)
	}
	return r
}

// rangeOf returns the position of the range that slot is in.
func (r *routes) rangeOf(slot slots.Slot) int {
	i, _ := slices.BinarySearch(r.lasts, uint16(slot))
	return i
}

func isUp(l retry.Link) bool { return l.Down() == nil }

// Place implements retry.Router. A batch can go to any holder, which forwards
// the keys that it does not hold.
func (*peerTable) Place(req *wire.Request) int {
	switch req.Op {
	case wire.OpGet, wire.OpSet, wire.OpDelete, wire.OpMarkStale:
		return int(slots.Of(req.Key))
	case wire.OpInvalidate, wire.OpBatch:
		return anyHolder
	default:
		return anyPeer
	}
}

// At returns the peers of a place or, if none of them is up, all peers.
func (t *peerTable) At(place int) []retry.Link {
	s := t.current.Load()
	if s.slots == nil || place == anyPeer {
		return s.all
	}
	links := s.holders
	if place != anyHolder {
		links = s.replicas[s.rangeOf(slots.Slot(place))]
	}
	if slices.ContainsFunc(links, isUp) {
		return links
	}
	return s.all
}

// group is the part of a bulk call that goes to the peer at url, or to any if that is empty.
type group struct {
	url       string
	positions []int
}

// split shares the requests at positions out among live replicas of their keys,
// in at least one group. Those of one key stay together, in their order.
func (t *peerTable) split(requests []wire.Request, positions []int) []group {
	s := t.current.Load()
	if s.slots == nil || len(positions) < 2 {
		return []group{{positions: positions}}
	}
	var groups []group
	// A range is placed once, since links can come and go in the meantime.
	placed := map[int]int{}
	turn := t.turn.Add(1)
	for _, at := range positions {
		r := s.rangeOf(slots.Of(requests[at].Key))
		g, ok := placed[r]
		if !ok {
			groups, g = join(groups, s.replicas[r], turn)
			placed[r] = g
		}
		groups[g].positions = append(groups[g].positions, at)
	}
	return groups
}

// join returns the position of a group for keys with these replicas. It adds one
// only if none will do.
func join(groups []group, replicas []retry.Link, turn uint64) ([]group, int) {
	var live []string
	for _, l := range replicas {
		if isUp(l) {
			live = append(live, l.URL())
		}
	}
	if len(live) == 0 {
		live = []string{""}
	}
	if g := slices.IndexFunc(groups, func(g group) bool { return slices.Contains(live, g.url) }); g >= 0 {
		return groups, g
	}
	return append(groups, group{url: live[turn%uint64(len(live))]}), len(groups)
}
