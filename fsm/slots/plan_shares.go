package slots

import (
	"cmp"
	"math"
	"slices"
)

// role is what is being shared out.
type role int

const (
	copyRole role = iota
	primaryRole
)

// share is one peer's part of a role, in slots.
type share struct {
	ideal           float64
	least, most, is int
	// pieces has all that the peer holds, and some that it no longer does.
	pieces []*piece
}

func (h *share) excess() int { return max(h.is-h.most, 0) }
func (h *share) lack() int   { return max(h.least-h.is, 0) }
func (h *share) spare() int  { return h.is - h.least }
func (h *share) room() int   { return h.most - h.is }

// fullness is -1 at the least that is tolerated and 1 at the most, roughly.
func (h *share) fullness() float64 { return 2 * (float64(h.is) - h.ideal) / float64(h.most-h.least+1) }

// shares keeps count of who has a role in a draft, while it changes the draft.
type shares struct {
	draft   *draft
	role    role
	holders []Peer
	of      []share // by Peer; that of a peer without a weight has no room
	// excess and lack are the sums over all shares.
	excess, lack int
}

func newShares(d *draft, holders []Peer, ideals []float64, r role) *shares {
	s := &shares{draft: d, role: r, holders: holders, of: make([]share, MaxPeers)}
	tolerance := copyTolerance
	if r == primaryRole {
		tolerance = primaryTolerance
	}
	for i, p := range holders {
		// A bound that is a whole number must not be lost to rounding.
		off := max(tolerance*ideals[i], 1) + 1e-9
		s.of[p] = share{
			ideal: ideals[i],
			least: max(int(math.Ceil(ideals[i]-off)), 0),
			most:  min(int(ideals[i]+off), Count),
		}
		s.lack += s.of[p].least
	}
	for c := range d.pieces() {
		for _, p := range s.inRole(c.to) {
			s.add(p, c.size)
		}
		s.index(c)
	}
	return s
}

func (s *shares) inRole(set []Peer) []Peer {
	if s.role == primaryRole {
		return set[:min(1, len(set))]
	}
	return set
}

func (s *shares) add(p Peer, slots int) {
	h := &s.of[p]
	s.excess, s.lack = s.excess-h.excess(), s.lack-h.lack()
	h.is += slots
	s.excess, s.lack = s.excess+h.excess(), s.lack+h.lack()
}

func (s *shares) index(c *piece) {
	for _, p := range s.inRole(c.to) {
		s.of[p].pieces = append(s.of[p].pieces, c)
	}
}

// assign gives the first or last size slots of c other replicas, and makes c those slots.
func (s *shares) assign(c *piece, size int, atEnd bool, to []Peer) {
	if size < c.size {
		s.index(s.draft.shrink(c, size, atEnd))
	}
	before := s.inRole(c.to)
	for _, p := range before {
		s.add(p, -size)
	}
	for _, p := range s.inRole(to) {
		s.add(p, size)
		if !slices.Contains(before, p) {
			s.of[p].pieces = append(s.of[p].pieces, c)
		}
	}
	c.to = to
}

// canGive reports whether p has the role in c, and is free to give it up.
func (s *shares) canGive(c *piece, p Peer) bool {
	return slices.Contains(s.inRole(c.to), p) && !c.frozen() && (!c.pinned || c.to[0] != p)
}

func (s *shares) canTake(c *piece, p Peer) bool {
	if s.role == primaryRole {
		return slices.Contains(c.to[1:], p)
	}
	return s.of[p].most > 0 && !c.has(p)
}

// emptiestFirst returns the holders that qualify.
func (s *shares) emptiestFirst(qualifies func(*share) int) (peers []Peer) {
	for _, p := range s.holders {
		if qualifies(&s.of[p]) > 0 {
			peers = append(peers, p)
		}
	}
	slices.SortFunc(peers, func(p, q Peer) int {
		return cmp.Or(cmp.Compare(s.of[p].fullness(), s.of[q].fullness()), cmp.Compare(p, q))
	})
	return peers
}
