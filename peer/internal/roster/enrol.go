package roster

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
)

// Enrol returns the roster that has a peer as it describes itself, which is r
// itself if nothing changes.
//
// A new disk at the URL of a member that does not answer takes that member's
// place, and is refilled there. So no slot moves for a peer that has lost its disk.
func (r *Roster) Enrol(p Profile, view View) (*Roster, error) {
	old := r.Identify(p.Disk, p.URL)
	if old != nil && old.Profile == p {
		return r, nil
	}
	old = cmp.Or(old, r.Find(func(m *Member) bool { return m.URL == p.URL }))
	twin := r.Find(func(m *Member) bool { return m.ID == p.ID && m != old })
	switch {
	case old != nil && old.Disk != p.Disk && old.Disk != 0 && view.linked(old.Number):
		return nil, fmt.Errorf("the peer %q is running at %s: give each peer its own --url", old.ID, p.URL)
	case old != nil && old.Disk != p.Disk && old.Disk != 0 && old.Leaving:
		return nil, fmt.Errorf("the peer %q at %s is being removed, and this one is admitted after that", old.ID, p.URL)
	case twin != nil:
		return nil, fmt.Errorf("the id %q belongs to the peer at %s: give each peer its own --id, or remove that one first", p.ID, twin.URL)
	case old == nil && len(r.Members) == slots.MaxPeers:
		return nil, fmt.Errorf("the cluster has %d peers, which is the limit", slots.MaxPeers)
	}

	next := r.successor()
	if old == nil {
		next.admit(p)
		return next, nil
	}
	m := next.Member(old.Number)
	if m.Disk != p.Disk && m.Disk != 0 {
		m.Raft, m.Voter = p.Disk, false
		next.clearEmptied(m.Number, view)
	}
	if weight := m.Weight; m.Asked != p.Asked || m.Disk == 0 {
		if m.Weight = p.Asked; len(next.goal().Weights) == 0 {
			m.Weight = weight
		}
	}
	m.Profile = p
	return next, nil
}

// clearEmptied empties the slots in which a new disk makes a majority of empty
// ones. Those would begin anew, and take from the rest what was deleted without them.
func (r *Roster) clearEmptied(fresh slots.Peer, view View) {
	var lost []slots.Move
	for _, held := range r.Table.Ranges() {
		if slices.Contains(held.Replicas, fresh) && slots.MajorityOf(held.Replicas, func(p slots.Peer) bool { return p == fresh || view.lacks(p, &held) }) {
			lost = append(lost, slots.Move{First: held.First, Last: held.Last, To: held.Replicas})
		}
	}
	if lost != nil {
		r.Table = r.Table.Clear(lost...)
	}
}

// admit uses a number again only after all others, long after its last terms were made.
func (r *Roster) admit(p Profile) {
	for {
		number := slots.Peer(r.Admitted % slots.MaxPeers)
		r.Admitted++
		if i, taken := r.search(number); !taken {
			r.Members = slices.Insert(r.Members, i, Member{Number: number, Profile: p, Raft: p.Disk, Weight: p.Asked})
			return
		}
	}
}
