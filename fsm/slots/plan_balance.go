package slots

import "slices"

// maxCompared is how many of a peer's pieces compete for one handover. Without a
// limit, the time would grow with the square of the ranges.
const maxCompared = 64

// pass is one kind of handover: who gives, who takes, and what it may cost.
type pass struct {
	// gives and takes are positive for the shares that take part.
	gives, takes func(*share) int
	// cost is the most copies that may be made for each slot that is handed over.
	cost int
}

// balance brings every share within its bounds, if it can be.
//
// This is a minimum-cost flow, found cheapest first. At each cost, handovers that
// mend two shares at once come before those that mend one. Each mends some share
// and takes none out of its bounds, so they come to an end.
func (s *shares) balance() {
	costs := []int{0, 1, MaxPeers}
	if s.role == primaryRole {
		costs = costs[:1]
	}
	for _, cost := range costs {
		for _, ps := range []pass{
			{(*share).excess, (*share).lack, cost},
			{(*share).excess, (*share).room, cost},
			{(*share).spare, (*share).lack, cost},
		} {
			if s.excess+s.lack == 0 {
				return
			}
			s.sweep(ps, false)
			s.sweep(ps, true)
			for more := true; more; {
				more = s.relay(ps)
			}
		}
	}
}

// limit returns the most slots that giver should hand to taker.
//
// To go further than a bound demands makes for fewer and larger ranges. But the
// larger of all excess and all lack is the least that can be copied, so only the
// side with the smaller sum can go further for nothing.
func (s *shares) limit(ps pass, giver, taker Peer) int {
	g, t := &s.of[giver], &s.of[taker]
	limit := min(g.spare(), t.room())
	if ps.cost > 0 {
		paid := min(g.excess()+max(s.lack-s.excess, 0), t.lack()+max(s.excess-s.lack, 0))
		// A share has to be mended even if nobody on the other side can use it.
		if g.excess() == 0 || t.lack() == 0 {
			paid = max(g.excess(), t.lack())
		}
		limit = min(limit, paid)
	}
	return limit
}

// handover passes a role in some slots of a piece from one peer to another.
type handover struct {
	piece        *piece
	giver, taker Peer
	size         int
	// joins is a neighbour that the slots will be like, or nil.
	joins *piece
}

// sweep makes the handovers that need no third peer, from the fullest peers first.
// Unless mayCut, it makes only those that add no range.
func (s *shares) sweep(ps pass, mayCut bool) {
	takers := s.emptiestFirst(ps.takes)
	for _, giver := range slices.Backward(s.emptiestFirst(ps.gives)) {
		// The list grows meanwhile, by what is left of the pieces that are cut.
		for g, start := &s.of[giver], 0; start < len(g.pieces) && ps.gives(g) > 0; {
			for len(takers) > 0 && ps.takes(&s.of[takers[0]]) <= 0 {
				takers = takers[1:]
			}
			if len(takers) == 0 {
				return
			}
			end := min(start+maxCompared, len(g.pieces))
			if h, ok := s.best(ps, giver, g.pieces[start:end], takers, mayCut); ok {
				s.hand(h)
			} else {
				start = end
			}
		}
	}
}

// best returns the giver's best handover among some pieces, if it has any.
func (s *shares) best(ps pass, giver Peer, pieces []*piece, takers []Peer, mayCut bool) (best handover, ok bool) {
	var bestRank [3]int
	for _, c := range pieces {
		if !s.canGive(c, giver) {
			continue
		}
		others := 0
		if s.role == copyRole {
			others = count(c.to, func(p Peer) bool { return p != giver && c.isNew(p) })
		}
		// To change a second replica of a slot is worse than a cut, so it waits until cuts are allowed.
		if others > 0 && !mayCut && ps.cost > 0 {
			continue
		}
		consider := func(taker Peer) bool {
			if ps.takes(&s.of[taker]) <= 0 || !s.canTake(c, taker) || s.cost(c, giver, taker) > ps.cost {
				return false
			}
			h := s.handover(c, giver, taker, min(c.size, s.limit(ps, giver, taker)))
			rank := [...]int{-others, -h.addedRanges(), h.size}
			if (mayCut || h.addedRanges() <= 0) && (!ok || slices.Compare(rank[:], bestRank[:]) > 0) {
				best, bestRank, ok = h, rank, true
			}
			return true
		}
		for _, p := range s.freeTakers(c) {
			consider(p)
		}
		if s.role == primaryRole || ps.cost == 0 && !c.isNew(giver) {
			continue
		}
		// Strangers to the piece differ only in their need, so the neediest stands for all.
		_ = slices.ContainsFunc(takers, consider)
		for _, n := range c.neighbours() {
			if n != nil {
				for _, p := range n.to {
					consider(p)
				}
			}
		}
	}
	return best, ok
}

// freeTakers returns the peers that could take a role in c without a further copy.
func (s *shares) freeTakers(c *piece) []Peer {
	if s.role == primaryRole {
		return c.to
	}
	return c.from.Replicas
}

// cost returns how many more copies of each slot the plan makes after a handover.
func (s *shares) cost(c *piece, giver, taker Peer) int {
	if s.role == copyRole && c.isNew(taker) && !c.isNew(giver) {
		return 1
	}
	return 0
}

func (s *shares) handover(c *piece, giver, taker Peer, size int) handover {
	h := handover{piece: c, giver: giver, taker: taker, size: size}
	for _, n := range c.neighbours() {
		if n == nil || len(n.to) != len(c.to) || !slices.Contains(s.inRole(n.to), taker) {
			continue
		}
		differs := func(p Peer) bool { return p != taker && (!c.has(p) || s.role == copyRole && p == giver) }
		if !slices.ContainsFunc(n.to, differs) && (!c.pinned || n.to[0] == c.to[0]) {
			h.joins = n
			break
		}
	}
	return h
}

func (h handover) addedRanges() (n int) {
	if h.size < h.piece.size {
		n++
	}
	if h.joins != nil {
		n--
	}
	return n
}

func (s *shares) hand(h handover) {
	c := h.piece
	switch {
	case h.joins != nil:
		s.assign(c, h.size, h.joins == c.next, h.joins.to)
	case s.role == primaryRole:
		s.assign(c, h.size, false, ledBy(c.to, h.taker))
	default:
		to := slices.Clone(c.to)
		to[slices.Index(to, h.giver)] = h.taker
		s.assign(c, h.size, false, to)
	}
}
