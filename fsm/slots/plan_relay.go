package slots

import "slices"

// relay hands slots from a giver to a taker by way of other peers, each of which
// takes as many as it gives. That is needed when the taker already holds all that
// the giver could give. It reports whether there was such a way.
func (s *shares) relay(ps pass) bool {
	way := s.findWay(ps)
	if way == nil {
		return false
	}
	size := s.limit(ps, way[len(way)-1].giver, way[0].taker)
	for _, h := range way {
		size = min(size, h.piece.size)
	}
	for _, h := range way {
		s.hand(s.handover(h.piece, h.giver, h.taker, size))
	}
	return true
}

// search is a breadth-first search over peers, from all givers at once.
type search struct {
	*shares
	pass               pass
	reached, unreached []Peer
	// by is the handover that reached each peer, and is zero for a giver.
	by   map[Peer]handover
	seen [MaxPeers]bool
}

// findWay returns the cheapest chain of handovers, the taker's first, or nil.
func (s *shares) findWay(ps pass) []handover {
	f := &search{shares: s, pass: ps, by: map[Peer]handover{}}
	wanted := false
	for _, p := range s.holders {
		if f.seen[p] = ps.gives(&s.of[p]) > 0; f.seen[p] {
			f.reached = append(f.reached, p)
		} else {
			f.unreached, wanted = append(f.unreached, p), wanted || ps.takes(&s.of[p]) > 0
		}
	}
	for cost, start := 0, 0; wanted && start < len(f.reached); cost++ {
		// The list grows meanwhile, by all that can be reached at the same cost.
		for i := start; i < len(f.reached); i++ {
			if f.expand(f.reached[i], false) {
				return f.way()
			}
		}
		if cost == ps.cost {
			break
		}
		level := f.reached[start:]
		start = len(f.reached)
		for _, p := range level {
			if f.expand(p, true) {
				return f.way()
			}
		}
	}
	return nil
}

// expand reaches the peers that giver can hand to, and reports whether it stopped at a taker.
func (f *search) expand(giver Peer, mayCopy bool) bool {
	for _, c := range f.of[giver].pieces {
		if !f.canGive(c, giver) {
			continue
		}
		takers := f.freeTakers(c)
		if f.role == copyRole && (mayCopy || c.isNew(giver)) {
			f.unreached = slices.DeleteFunc(f.unreached, func(p Peer) bool { return f.seen[p] })
			takers = f.unreached
		}
		for _, p := range takers {
			if f.seen[p] || !f.canTake(c, p) {
				continue
			}
			f.seen[p], f.by[p] = true, handover{piece: c, giver: giver, taker: p}
			f.reached = append(f.reached, p)
			if f.pass.takes(&f.of[p]) > 0 {
				return true
			}
		}
	}
	return false
}

// way traces the last peer that was reached back to a giver.
func (f *search) way() (way []handover) {
	for h := f.by[f.reached[len(f.reached)-1]]; h.piece != nil; h = f.by[h.giver] {
		way = append(way, h)
	}
	return way
}
