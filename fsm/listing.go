package fsm

import (
	"cmp"
	"iter"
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

// span is a run of slots, both ends included.
type span struct{ first, last slots.Slot }

// partsOf divides each span of a Drill into groups, or a group into its slots.
func partsOf(spans []uint16) (parts []span) {
	for i := 0; i+1 < len(spans) && i < 2*maxDrilledSpans; i += 2 {
		first, last := slots.Slot(spans[i]), min(slots.Slot(spans[i+1]), slots.Count-1)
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
func (m *Machine) inPass(from *neighbour, step wire.Step) bool {
	if step.Run != m.marks.end.Run {
		m.send(from.peer, &wire.Restarted{ID: step.ID})
	}
	return step.Run == m.marks.end.Run
}

func (m *Machine) onDrill(from *neighbour, d *wire.Drill) {
	if !m.inPass(from, d.Step) {
		return
	}
	parts := partsOf(d.Spans)
	reply := &wire.Parts{ID: d.ID, Digests: make([]uint64, len(parts))}
	for i, part := range parts {
		reply.Digests[i] = m.cfg.Store.Digest(part.first, part.last)
	}
	m.send(from.peer, reply)
}

func (m *Machine) onList(from *neighbour, l *wire.List) {
	if !m.inPass(from, l.Step) {
		return
	}
	// A listing with a gap would say that the keys in it are gone.
	if reply, err := m.listing(l); err == nil {
		m.stats.RepairKeysSent += uint64(len(reply.Heads))
		m.send(from.peer, reply)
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
	if !m.inPass(from, p.Step) || last.id == p.ID && !m.reached(last.until) {
		return
	}
	reply := &wire.Pulled{ID: p.ID}
	var size page
	for _, name := range p.Keys {
		r, damaged := stub(0), false
		m.visit(name, func(k *key) { r, damaged = cmp.Or(m.held(k), r), k.head.Damaged })
		if damaged {
			// The next pass finds it listed as such.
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
