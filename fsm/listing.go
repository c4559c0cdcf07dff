package fsm

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// These keep each step of a pass to a few milliseconds of the Machine's time.
const (
	groupSlots      = 128
	maxDrilledSpans = 32
	maxListedSlots  = 256
	maxListedHeads  = 500
)

// flatSpans returns spans as they are sent, and spansOf reverses that.
func flatSpans(spans []span) (flat []uint16) {
	for _, s := range spans {
		flat = append(flat, uint16(s.first), uint16(s.last))
	}
	return flat
}

func spansOf(flat []uint16) (spans []span) {
	for ; len(flat) >= 2; flat = flat[2:] {
		last := min(slots.Slot(flat[1]), slots.Count-1)
		spans = append(spans, span{min(slots.Slot(flat[0]), last), last})
	}
	return spans
}

// partsOf divides each span of a Drill into groups, or a group into its slots.
func partsOf(flat []uint16) (parts []span) {
	for _, s := range spansOf(flat[:min(len(flat), 2*maxDrilledSpans)]) {
		first, last := s.first, s.last
		grouped := first/groupSlots != last/groupSlots
		for first <= last {
			part := span{first, first}
			if grouped {
				part.last = min(first|(groupSlots-1), last)
			}
			parts, first = append(parts, part), part.last+1
		}
	}
	return parts
}

// inPass reports whether a step belongs to a pass that this process began.
// If not it says so, or the asker's other passes would wait for this one.
func (m *Machine) inPass(from slots.Peer, step wire.Step) bool {
	ours := step.Run == m.marks.end.Run
	if !ours {
		m.send(from, &wire.Restarted{ID: step.ID})
	}
	return ours
}

func (m *Machine) onDrill(from slots.Peer, d *wire.Drill) {
	if !m.inPass(from, d.Step) {
		return
	}
	parts := partsOf(d.Spans)
	if slices.ContainsFunc(parts, func(s span) bool { return !m.ledger.all(s, wire.Whole) }) {
		m.send(from, &wire.Restarted{ID: d.ID})
		return
	}
	reply := &wire.Parts{ID: d.ID, Digests: make([]uint64, len(parts))}
	for i, part := range parts {
		reply.Digests[i] = m.cfg.Store.Digest(part.first, part.last)
	}
	m.send(from, reply)
}

func (m *Machine) onList(from slots.Peer, l *wire.List) {
	if !m.inPass(from, l.Step) {
		return
	}
	// A listing with a gap would say that the keys in it are gone. So would one of
	// slots that have moved away.
	if slices.ContainsFunc(l.Slots, func(s uint16) bool { return m.ledger.at(slots.Slot(s)).State != wire.Whole }) {
		m.send(from, &wire.Restarted{ID: l.ID})
		return
	}
	if reply, err := m.listing(l); err == nil {
		m.stats.RepairKeysSent += uint64(len(reply.Heads))
		m.send(from, reply)
	}
}

func (m *Machine) listing(l *wire.List) (*wire.Listing, error) {
	out := &wire.Listing{ID: l.ID}
	var size page
	for i, slot := range l.Slots {
		from := slots.Position{Slot: slots.Slot(slot % slots.Count)}
		if i == 0 && l.Resume {
			from = slots.Position{Slot: from.Slot, Key: l.After}.Next()
		}
		heads, err := m.cfg.Store.Scan(from, from.Slot, maxListedHeads-len(out.Heads))
		if err != nil {
			return nil, err
		}
		for _, h := range heads {
			out.Heads = append(out.Heads, h)
			if size.add(len(h.Key)); size.full() || size.items == maxListedHeads {
				out.More = true
				return out, nil
			}
		}
	}
	return out, nil
}

// differing yields the keys up to end for which two listings differ, with the
// head from the second.
func differing(ours, theirs []wire.KeyHead, end slots.Position) iter.Seq2[string, wire.Head] {
	return func(yield func(string, wire.Head) bool) {
		for len(ours)+len(theirs) > 0 {
			var our, their wire.KeyHead
			order := len(theirs) - len(ours)
			if len(ours) > 0 && len(theirs) > 0 {
				order = slots.PositionOf(ours[0].Key).Compare(slots.PositionOf(theirs[0].Key))
			}
			if order <= 0 {
				our, ours = ours[0], ours[1:]
				their.Key = our.Key
			}
			if order >= 0 {
				their, theirs = theirs[0], theirs[1:]
			}
			same := our.Version == their.Version && our.Outdated == their.Outdated && !their.Damaged
			if slots.PositionOf(their.Key).Compare(end) > 0 || !same && !yield(their.Key, their.Head) {
				return
			}
		}
	}
}

// pageSent keeps a large page from being sent again while it is still on its way.
type pageSent struct {
	id          uint64
	wait, until time.Duration
}

func (m *Machine) onPull(from *neighbour, p *wire.Pull) {
	last := &from.pulled
	if !m.inPass(from.peer, p.Step) || last.id == p.ID && !m.reached(last.until) {
		return
	}
	reply := &wire.Pulled{ID: p.ID}
	var size page
	for _, name := range p.Keys {
		r, sound := stub(0), false
		m.visit(name, func(k *key) { r, sound = cmp.Or(m.held(k), r), m.whole(k) && !k.head.Damaged })
		if !sound {
			m.send(from.peer, &wire.Restarted{ID: p.ID})
			return
		}
		reply.Records = append(reply.Records, r)
		if size.add(r.Size()); size.full() {
			break
		}
	}
	if last.id != p.ID {
		*last = pageSent{id: p.ID, wait: time.Duration(size.bytes) * slowByte}
	}
	last.wait *= 2
	last.until = m.now.Mono + last.wait
	m.send(from.peer, reply)
}
