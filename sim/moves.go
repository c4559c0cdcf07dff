package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// The world stands in for Raft. Its table is the last of one ordered log, which
// reaches each peer late, unevenly, or only by way of other peers.

// copied is a peer's report on a move.
type copied struct {
	by *peer
	slots.Report
}

func (w *world) replicas(key string) *slots.Range { return w.table.RangeOf(key) }

// moved reports whether the table has ever changed.
func (w *world) moved() bool { return w.table.Epoch() > 1 }

// commit appends a table to the log.
func (w *world) commit(table *slots.Table) {
	if table == w.table {
		return
	}
	w.table = table
	w.note(event{kind: evTable, text: fmt.Sprintf("%d: %s", table.Epoch(), w.describeTable(table))})
	for _, p := range w.peers {
		if !w.rand.chance(w.net.tableLoss) {
			w.after(w.net.latency+w.rand.spread(w.net.tableLag), func() { p.learn(table) })
		}
	}
}

// learn gives a peer a table, which it makes durable before it acts on it.
func (p *peer) learn(table *slots.Table) {
	p.whenRunning(func() {
		if table.Epoch() > p.disk.table.Epoch() && !p.unaware {
			p.disk.table = table
			p.w.note(event{kind: evTable, peer: p, text: strconv.FormatUint(table.Epoch(), 10)})
			p.carryOut(p.machine.SetTable(p.now(), table))
		}
	})
}

// tell sends another peer the table, like any message.
func (p *peer) tell(other *peer) {
	w, table := p.w, p.disk.table
	if !w.net.links[p.id][other.id].blocked && !w.rand.chance(w.net.loss) {
		w.after(w.net.latency, func() { other.learn(table) })
	}
}

// report reaches the log unless the process ends first.
func (p *peer) report(r slots.Report) {
	w := p.w
	w.note(event{kind: evCopied, peer: p, text: fmt.Sprintf("slots %d-%d for epoch %d", r.First, r.Last, r.Epoch)})
	p.after(w.net.latency+w.rand.spread(w.net.tableLag), func() {
		w.reports = append(w.reports, copied{p, r})
		w.settle(w.isUp)
	})
}

func (w *world) isUp(p slots.Peer) bool { return w.peers[p].up() }

// settle ends the moves that are done, and takes back those whose new replicas seem dead.
func (w *world) settle(live func(slots.Peer) bool) {
	before := w.table
	w.commit(before.Settle(func(p slots.Peer, r *slots.Range) bool {
		return slices.ContainsFunc(w.reports, func(c copied) bool { return c.by.id == p && c.Covers(r) })
	}, live))
	for _, r := range before.Ranges() {
		switch now := &w.table.Ranges()[w.table.Index(r.First)]; {
		case !r.Moving() || now.Moving():
		case slices.Equal(now.Replicas, r.Next):
			w.count(countMovesDone)
		default:
			w.count(countMovesUndone)
		}
	}
}

func (w *world) move(m slots.Move) {
	w.count(countMoves)
	w.commit(w.table.Begin(m))
}

// clear is what a forced removal does to a slot that has lost its majority.
func (w *world) clear(key string, to []slots.Peer) {
	w.historyOf(key).evicted = w.now
	w.commit(w.table.Clear(slots.Move{First: slots.Of(key), Last: slots.Of(key), To: to}))
}

// move gives the slot of a key, and perhaps more, other replicas.
func (s *scenario) move() { s.moveKey(pick(s.w.rand, s.keys...)) }

func (s *scenario) moveKey(key string) {
	w, d := s.w, s.w.rand
	r, slot := w.replicas(key), slots.Of(key)
	var to []slots.Peer
	for _, i := range d.Perm(len(w.peers)) {
		to = append(to, slots.Peer(i))
	}
	others := slices.DeleteFunc(slices.Clone(to), r.Has)
	switch n := len(r.Replicas); {
	case r.Moving():
		return
	case len(others) > 0 && d.chance(400):
		to = append(slices.Clone(r.Replicas[d.IntN(2):]), others[0])
	case len(others) > 0 && d.chance(500):
		to = others[:min(n, len(others))]
	default:
		to = to[:min(len(to), pick(d, n, 3, 1+d.IntN(5)))]
	}
	m := pick(d, slots.Move{First: slot, Last: slot}, slots.Move{First: r.First, Last: r.Last}, slots.Move{Last: slots.Count - 1})
	m.To = to
	fit := func(p slots.Peer) bool { return !w.peers[p].refilling() }
	unfit := func(r slots.Range) bool {
		return r.First <= m.Last && m.First <= r.Last && !slots.MajorityOf(r.Replicas, fit)
	}
	if slots.MajorityOf(to, fit) && !slices.ContainsFunc(w.table.Ranges(), unfit) {
		w.move(m)
	}
}

// leaveBehind lines up what is hardest on a move: an old replica does not hear of
// it, or is cut off in the middle of it, and both sides are asked for the key.
func (s *scenario) leaveBehind() {
	w, d, lease := s.w, s.w.rand, s.w.setup.lease
	key := pick(d, s.keys...)
	if len(w.running()) > 0 {
		key = pick(d, w.running()...).key
	}
	old := w.replicasAmong(w.peers, key)
	if w.replicas(key).Moving() {
		return
	}
	w.count(countAmbushes)
	behind := pick(d, old...)
	behind.unaware = d.chance(700)
	s.moveKey(key)
	if d.chance(500) {
		s.after(d.between(lease, 2*lease), func() {
			w.partition(old, slices.DeleteFunc(slices.Clone(w.peers), func(p *peer) bool { return slices.Contains(old, p) }))
		})
	}
	for at := lease / 2; at <= 3*lease; at += lease / 2 {
		s.after(at, func() {
			for _, p := range []*peer{behind, w.peers[pick(d, w.replicas(key).Replicas...)]} {
				r := &request{Request: freshRead(key), timeout: patient}
				if d.chance(s.writes) {
					r.Request = s.pickWrite(key)
				}
				if p.running() {
					w.askPeer(p, r)
				}
			}
		})
	}
	s.after(4*lease, func() {
		behind.unaware = false
		w.heal()
	})
}

// doubt has the log take some live peers for dead.
func (s *scenario) doubt() {
	dead := s.w.rand.Uint64()
	s.w.settle(func(p slots.Peer) bool { return s.w.isUp(p) && dead>>p&1 == 0 })
}

// finishMoves demands that every move ends once all peers are back.
func (s *scenario) finishMoves() {
	w := s.w
	limit := 8*w.setup.lease + 5*time.Second + 200*(w.net.latency+w.setup.syncTime)
	w.settle(w.isUp)
	w.runUntil(w.now+limit, func() bool { return w.table.Moving() == 0 })
	if n := w.table.Moving(); n > 0 {
		w.violate("P4", "", "%d slots still move %v after the healing of all peers", n, limit)
	}
}

// wholeIn reports whether a peer's disk counts for a range.
func (p *peer) wholeIn(r *slots.Range) bool {
	if p.disk.durable.ledger == nil {
		return false
	}
	ledger, err := wire.DecodeLedger(p.disk.durable.ledger)
	if err != nil {
		panic(err)
	}
	for i, h := range ledger.Holdings {
		before := i+1 < len(ledger.Holdings) && slots.Slot(ledger.Holdings[i+1].First) <= r.First
		if !before && slots.Slot(h.First) <= r.Last && h.State != wire.Whole {
			return false
		}
	}
	return true
}

// refilling reports whether a peer's disk does not count for some range that it is a replica of.
func (p *peer) refilling() bool {
	return slices.ContainsFunc(p.w.table.Ranges(), func(r slots.Range) bool { return slices.Contains(r.Replicas, p.id) && !p.wholeIn(&r) })
}

func (w *world) describeTable(table *slots.Table) string {
	var ranges []string
	for _, r := range table.Ranges() {
		ranges = append(ranges, fmt.Sprintf("%d-%d %s", r.First, r.Last, w.describeRange(&r)))
	}
	return strings.Join(ranges, ", ")
}

func (w *world) describeRange(r *slots.Range) string {
	var words []string
	for i, p := range slices.Concat(r.Replicas, r.Next) {
		words = append(words, when(i == len(r.Replicas), "-> ")+w.peers[p].name)
	}
	return strings.Join(words, " ")
}
