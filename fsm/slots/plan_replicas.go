package slots

import (
	"math"
	"slices"
)

// trim drops replicas from the pieces that have too many. Like fill it only has
// to guess well, since balance can revise its choices at no cost in copies.
func (s *shares) trim(replicas int) {
	// ahead is how many slots each peer has yet to get the chance to drop.
	var ahead [MaxPeers]int
	tooMany := func(c *piece) bool { return !c.frozen() && len(c.to) > replicas }
	for c := range s.draft.pieces() {
		if tooMany(c) {
			for _, p := range c.to {
				ahead[p] += c.size
			}
		}
	}
	for c := range s.draft.pieces() {
		if !tooMany(c) {
			continue
		}
		had := c.to
		for tooMany(c) {
			drop, highest := Peer(0), math.Inf(-1)
			for _, p := range slices.Backward(c.to) {
				urgency := (float64(s.of[p].is) - s.of[p].ideal) / float64(ahead[p])
				if urgency > highest && s.canGive(c, p) {
					drop, highest = p, urgency
				}
			}
			s.assign(c, c.size, false, without(c.to, drop))
		}
		for _, p := range had {
			ahead[p] -= c.size
		}
	}
}

// fill adds replicas to the pieces that have too few. They go last, so that the
// primary is a peer that has the entries already.
func (s *shares) fill(replicas int) {
	for c := range s.draft.pieces() {
		for !c.frozen() && len(c.to) < replicas {
			p, size := s.filler(c), c.size
			if room := s.of[p].room(); room > 0 {
				size = min(size, room)
			}
			s.assign(c, size, false, append(slices.Clip(c.to), p))
		}
	}
}

// filler chooses the peer that is to be added to c.
func (s *shares) filler(c *piece) Peer {
	// A neighbour's replica may let the two join.
	for _, n := range c.neighbours() {
		if n == nil {
			continue
		}
		for _, p := range slices.Backward(n.to) {
			if h := &s.of[p]; float64(h.is+c.size) <= h.ideal && !c.has(p) {
				return p
			}
		}
	}
	best, highest := Peer(0), math.Inf(-1)
	for _, p := range s.holders {
		// Those that are below their bounds come first, or they would need moves of their own.
		h := &s.of[p]
		if need := float64(h.lack()*Count + h.room()); need > highest && !c.has(p) {
			best, highest = p, need
		}
	}
	return best
}
