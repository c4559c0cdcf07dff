package roster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// lostEpochs is more than the voters that were lost can have been ahead.
const lostEpochs = 1 << 16

// Apply returns the roster that an operator's change leads to, or why it is refused.
func (r *Roster) Apply(c *wire.Change, view View) (*Roster, error) {
	if m := r.Find(func(m *Member) bool { return m.ID == c.ID }); m != nil && c.Kind == wire.ChangeRemove && r.inDoubt(m, view) {
		return nil, wire.ErrNoQuorum.Errorf("some slots of %q need peers that are suspect, so it is too early to say "+
			"whether they are lost: try again when those are online or failed", m.ID)
	}
	next := r.successor()
	var err error
	switch c.Kind {
	case wire.ChangeLeave, wire.ChangeRemove, wire.ChangeWeight, wire.ChangePin:
		err = next.applyToMember(c, view)
	case wire.ChangeUnpin:
		err = next.unpin(c)
	case wire.ChangeReplicas:
		if next.Replicas = c.Replicas; c.Replicas < 1 && c.Replicas != wire.AllReplicas || c.Replicas > slots.MaxPeers {
			err = fmt.Errorf("cannot keep %d replicas of each slot: give a count from 1 to %d, or all", c.Replicas, slots.MaxPeers)
		}
	default:
		err = fmt.Errorf("the change %q is unknown", c.Kind)
	}
	if err == nil && !next.hasLiveHolder(view) {
		err = errors.New("no live peer would have a weight, so the slots would have no replica: add a peer, or give one a weight, first")
	}
	if err != nil {
		return nil, wire.ErrBadRequest.Errorf("%v", err)
	}
	return next, nil
}

// inDoubt reports whether some slots of m can neither be moved nor be given up yet.
func (r *Roster) inDoubt(m *Member, view View) bool {
	return slices.ContainsFunc(r.Table.Ranges(), func(held slots.Range) bool {
		return held.Has(m.Number) && !slots.MajorityOf(held.Replicas, view.linked) && !view.down(&held)
	})
}

func (r *Roster) applyToMember(c *wire.Change, view View) error {
	m := r.Find(func(m *Member) bool { return m.ID == c.ID })
	switch {
	case m == nil:
		return fmt.Errorf("no peer has the id %q: leasecache status lists them", c.ID)
	case c.Kind == wire.ChangeLeave && view[m.Number].Dead > 0:
		return fmt.Errorf("the peer %q has failed, so it cannot be drained: start it, or remove it", m.ID)
	case c.Kind == wire.ChangeLeave || c.Kind == wire.ChangeRemove:
		m.Leaving = true
		r.Pins = slices.DeleteFunc(r.Pins, func(pin slots.Pin) bool { return pin.To == m.Number })
		return r.clearLost(m, c.Kind == wire.ChangeRemove && c.Force, view)
	case m.Leaving:
		return fmt.Errorf("the peer %q is leaving", m.ID)
	case c.Kind == wire.ChangePin:
		return r.pin(c, m)
	case c.Weight < 0 || c.Weight > MaxWeight:
		return fmt.Errorf("the weight %d is out of range: give one from 0 to %d", c.Weight, MaxWeight)
	case c.Weight == 0 && slices.ContainsFunc(r.Pins, func(pin slots.Pin) bool { return pin.To == m.Number }):
		return fmt.Errorf("slots are pinned to the peer %q, so it needs a weight: unpin them first", m.ID)
	}
	m.Weight = c.Weight
	return nil
}

// clearLost empties the slots of m that cannot be moved, for want of a majority.
// What the survivors hold may have been deleted without them.
func (r *Roster) clearLost(m *Member, force bool, view View) error {
	var lost []slots.Move
	count := 0
	for _, held := range r.Table.Ranges() {
		if held.Has(m.Number) && view.down(&held) {
			lost = append(lost, slots.Move{First: held.First, Last: held.Last, To: r.heirs(&held, view)})
			count += size(held.First, held.Last)
		}
	}
	switch {
	case count == 0:
	case slices.ContainsFunc(lost, func(move slots.Move) bool { return len(move.To) == 0 }):
		return fmt.Errorf("no live peer could take the slots of %q: add one first", m.ID)
	case !force:
		return fmt.Errorf("%d slots of %q have lost their majority, so they cannot be copied: bring their peers back, or "+
			"remove it with --force. That empties those slots, and if a failed peer is in fact still running, "+
			"their keys can be fetched twice", count, m.ID)
	default:
		r.Table = r.Table.Clear(lost...)
	}
	return nil
}

// heirs returns live peers for a range, its own first.
func (r *Roster) heirs(held *slots.Range, view View) (to []slots.Peer) {
	others := slices.Clone(held.Replicas)
	for i := range r.Members {
		others = append(others, r.Members[(i+int(held.First))%len(r.Members)].Number)
	}
	for _, p := range others {
		if len(to) < len(held.Replicas) && r.Member(p).holder() && view.linked(p) && !slices.Contains(to, p) {
			to = append(to, p)
		}
	}
	return to
}

func checkSlots(c *wire.Change) error {
	if c.First < 0 || c.Last < c.First || c.Last >= slots.Count {
		return fmt.Errorf("%d-%d is no range of slots: they go from 0 to %d, and the lower comes first", c.First, c.Last, slots.Count-1)
	}
	return nil
}

// pin replaces a pin of the very same slots.
func (r *Roster) pin(c *wire.Change, to *Member) error {
	if err := checkSlots(c); err != nil {
		return err
	}
	pin := slots.Pin{First: slots.Slot(c.First), Last: slots.Slot(c.Last), To: to.Number}
	r.Pins = slices.DeleteFunc(r.Pins, func(p slots.Pin) bool { return p.First == pin.First && p.Last == pin.Last })
	i := slices.IndexFunc(r.Pins, func(p slots.Pin) bool { return p.First <= pin.Last && pin.First <= p.Last })
	switch {
	case i >= 0:
		return fmt.Errorf("the slots %d-%d overlap the pin of %d-%d to %q: unpin that first",
			c.First, c.Last, r.Pins[i].First, r.Pins[i].Last, r.Member(r.Pins[i].To).ID)
	case to.Weight == 0:
		return fmt.Errorf("the peer %q has the weight 0: give it one first", to.ID)
	}
	r.Pins = append(r.Pins, pin)
	slices.SortFunc(r.Pins, func(a, b slots.Pin) int { return cmp.Compare(a.First, b.First) })
	return nil
}

func (r *Roster) unpin(c *wire.Change) error {
	before := len(r.Pins)
	r.Pins = slices.DeleteFunc(r.Pins, func(p slots.Pin) bool { return c.First <= int(p.First) && int(p.Last) <= c.Last })
	if err := checkSlots(c); err != nil || len(r.Pins) < before {
		return err
	}
	return fmt.Errorf("no pin lies within the slots %d-%d: leasecache status lists them", c.First, c.Last)
}

// Recover returns the roster in which self is the only voter, of a new Raft log.
// The voters in the log that self has can be one change ahead of the roster's.
func (r *Roster) Recover(self slots.Peer, inLog []uint64, view View) (*Roster, error) {
	next := r.successor()
	next.Version, next.Leader = (r.Generation()+1)<<32, self
	var voters []slots.Peer
	for i := range next.Members {
		m := &next.Members[i]
		if m.Voter {
			voters = append(voters, m.Number)
		}
		m.Voter = m.Number == self
	}
	lost := 0
	for _, id := range inLog {
		if m := r.Find(func(m *Member) bool { return m.Raft == id }); m == nil || view[m.Number].Dead > 0 {
			lost++
		}
	}
	if slots.MajorityOf(voters, view.alive) && (lost == 0 || 2*lost < len(inLog)) {
		return nil, wire.ErrBadRequest.Errorf("a majority of the voters has not failed, so there is nothing to recover from: " +
			"if some are suspect, wait until the status shows them as failed")
	}
	var err error
	next.Table, err = slots.NewTable(r.Table.Epoch()+lostEpochs, r.Table.Ranges())
	return next, err
}
