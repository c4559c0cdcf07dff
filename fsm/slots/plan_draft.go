package slots

import (
	"iter"
	"slices"
)

// draft is the table that a plan is working towards.
type draft struct{ head *piece }

// piece is a part of one range whose slots are all planned alike.
type piece struct {
	first, size int
	prev, next  *piece
	from        *Range
	// to is never written in place, so that pieces and the table can share it.
	to []Peer
	// pinned says that to[0] has to stay.
	pinned bool
}

// newDraft starts from t, with the pins in force and without the peers that are
// to hold nothing. So its pieces may have too few or too many replicas.
func newDraft(t *Table, goal Goal) *draft {
	var unwanted [MaxPeers]bool
	for _, p := range t.peers {
		unwanted[p] = goal.Weights[p] == 0
	}
	isUnwanted := func(p Peer) bool { return unwanted[p] }
	pieces := make([]piece, len(t.ranges))
	for i := range pieces {
		c, r := &pieces[i], &t.ranges[i]
		*c = piece{first: int(r.First), size: int(r.Last-r.First) + 1, from: r, to: r.Replicas}
		if r.Moving() {
			c.to = r.Next
		}
		if slices.ContainsFunc(c.to, isUnwanted) {
			c.to = slices.DeleteFunc(slices.Clone(c.to), isUnwanted)
		}
		if i > 0 {
			c.prev, pieces[i-1].next = &pieces[i-1], c
		}
	}
	d := &draft{head: &pieces[0]}
	c := d.head
	for _, pin := range goal.sortedPins() {
		first, end := int(pin.First), int(pin.Last)+1
		for ; c != nil && c.first < end; c = c.next {
			if c.end() <= first {
				continue
			}
			if c.first < first {
				d.shrink(c, c.end()-first, true)
			}
			if c.end() > end {
				d.shrink(c, end-c.first, false)
			}
			if !c.frozen() {
				c.to, c.pinned = ledBy(c.to, pin.To), true
			}
		}
	}
	return d
}

func (d *draft) pieces() iter.Seq[*piece] {
	return func(yield func(*piece) bool) {
		for c := d.head; c != nil && yield(c); {
			c = c.next
		}
	}
}

// shrink leaves c its first or last size slots, and returns a new piece for the rest.
func (d *draft) shrink(c *piece, size int, keepEnd bool) *piece {
	rest := *c
	rest.size, c.size = c.size-size, size
	left, right := c, &rest
	if keepEnd {
		left, right = right, left
	}
	right.first, left.next, right.prev = left.end(), right, left
	if right.next != nil {
		right.next.prev = right
	}
	if left.prev != nil {
		left.prev.next = left
	} else {
		d.head = left
	}
	return &rest
}

// holdOrderWhileCopying keeps the primaries of the unchanged pieces, if any piece
// has other replicas now. To reorder them would count on moves that the next plan
// may choose differently, and batches could go on undoing each other for ever.
func (d *draft) holdOrderWhileCopying() {
	copying := false
	for c := range d.pieces() {
		copying = copying || c.changed() && !sameSet(c.to, c.from.Replicas)
	}
	for c := range d.pieces() {
		c.pinned = c.pinned || copying && !c.changed()
	}
}

// moves returns how the draft differs from the table.
func (d *draft) moves() (moves []Move) {
	// The order behind the primary is arbitrary, so a piece that changes anyway
	// takes its neighbour's, and the two become one range.
	for c := range d.pieces() {
		if !c.changed() {
			continue
		}
		for _, n := range c.neighbours() {
			if n != nil && len(n.to) > 0 && n.to[0] == c.to[0] && sameSet(n.to, c.to) {
				c.to = n.to
				break
			}
		}
	}
	for c := range d.pieces() {
		switch last := Slot(c.end() - 1); {
		case !c.changed():
		case c.prev != nil && c.prev.from == c.from && slices.Equal(c.prev.to, c.to):
			moves[len(moves)-1].Last = last
		default:
			moves = append(moves, Move{First: Slot(c.first), Last: last, To: slices.Clone(c.to)})
		}
	}
	return moves
}

func (c *piece) end() int              { return c.first + c.size }
func (c *piece) neighbours() [2]*piece { return [2]*piece{c.prev, c.next} }
func (c *piece) frozen() bool          { return c.from.Moving() }
func (c *piece) whole() bool           { return c.size == int(c.from.Last-c.from.First)+1 }
func (c *piece) changed() bool         { return !c.frozen() && !slices.Equal(c.to, c.from.Replicas) }
func (c *piece) has(p Peer) bool       { return slices.Contains(c.to, p) }

// isNew reports whether p would have to copy the piece.
func (c *piece) isNew(p Peer) bool { return !slices.Contains(c.from.Replicas, p) }

func sameSet(a, b []Peer) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(p Peer) bool { return !slices.Contains(b, p) })
}

func without(set []Peer, p Peer) []Peer {
	return slices.DeleteFunc(slices.Clone(set), func(q Peer) bool { return q == p })
}

func ledBy(set []Peer, p Peer) []Peer { return slices.Insert(without(set, p), 0, p) }
