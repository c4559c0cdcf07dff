package sim

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// A saga is a run of few writes and long absences. Under a steady load a key is
// written again before its stub can be collected, and the newer write hides
// whatever went wrong with the older.

func (w *world) pickSagaSetup() {
	d, s := w.rand, &w.setup
	s.names = []string{"a", "b", "c", "d", "e"}[:pick(d, 3, 3, 3, 4, 5)]
	s.replicas, s.ttl = pick(d, 3, len(s.names)), time.Hour
	s.collectEvery, s.grace = s.lease/4, pick(d, s.lease*3/2, s.lease*3/2, time.Hour)
	w.source = source{most: s.lease / 4}
	w.net.loss, w.net.longDelays = min(w.net.loss, 50), min(w.net.longDelays, 10)
}

// saga plays a few chapters, one after the other.
func (s *scenario) saga() {
	w, d, lease := s.w, s.w.rand, s.w.setup.lease
	s.end, w.net.intercept = patient, s.keepLate
	w.runUntil(lease, nil)
	s.scribble()
	for range 1 + d.IntN(2) {
		s.chapter()
	}
	s.end = w.now
}

// chapter keeps a peer away from some writes, perhaps until they are collected,
// and has it return to a cluster that may have lost another.
func (s *scenario) chapter() {
	w, d, lease := s.w, s.w.rand, s.w.setup.lease
	pass := func(most time.Duration) { w.runUntil(w.now+d.between(most/2, most), nil) }
	few, rest := s.sides()
	away := few[0]
	if d.chance(500) && away.up() {
		away.crash(false)
	} else {
		w.partition(few[:1], slices.Concat(few[1:], rest))
	}
	if s.moves && d.chance(500) {
		s.move()
	}
	s.scribble()
	if s.moves && d.chance(500) {
		s.move()
	}
	if p := pick(d, rest...); p.up() && d.chance(500) {
		// Its hints are lost.
		p.crash(false)
		p.start()
	}
	pass(lease * time.Duration(pick(d, 0, 1, 6, 6, 6)))

	other := pick(d, rest...)
	switch d.IntN(4) {
	case 0:
		s.wipePeer(other)
	case 1:
		s.wipePeer(away)
	default:
	}
	if w.heal(); d.chance(600) {
		// The peer that was away must then get by with one of those that were not.
		w.partition([]*peer{pick(d, rest...)}, pick(d, few, slices.Concat(few, []*peer{other})))
	}
	for _, p := range w.peers {
		if p.down() {
			p.start()
		}
	}
	for range 3 {
		if s.moves && d.chance(300) {
			s.move()
		}
		s.inspect()
		pass(pick(d, lease/20, lease))
		s.deliverLate()
	}
}

// scribble writes to some keys and reads others, and lets that end.
func (s *scenario) scribble() {
	w, d := s.w, s.w.rand
	s.amnesia()
	for _, key := range s.keys {
		for range d.IntN(3) {
			r := &request{Request: s.pickWrite(key), timeout: 2 * w.setup.lease}
			if hasSource(key) && d.chance(400) {
				r.Request = freshRead(key)
			}
			w.askCluster(r)
			w.runUntil(w.now+w.setup.lease/2, func() bool { return r.ended })
		}
	}
}

// inspect reads every key on each of its replicas.
func (s *scenario) inspect() {
	w := s.w
	for _, key := range s.keys {
		for _, p := range w.replicasAmong(w.peers, key) {
			if p.running() && w.rand.chance(500) {
				read := wire.Read{Consistency: pick(w.rand, wire.One, wire.Quorum)}
				w.askPeer(p, &request{Request: wire.Request{Op: wire.OpGet, Key: key, Read: read}, timeout: patient})
			}
		}
	}
}

// keepLate keeps copies of some messages with records, for deliverLate.
func (s *scenario) keepLate(_, _ *peer, msg wire.Message, deliver func()) bool {
	if wire.Bulk(msg) && s.w.rand.chance(500) {
		s.late = append(s.late, deliver)
	}
	return false
}

func (s *scenario) deliverLate() {
	for range min(len(s.late), 4) {
		s.w.count(countDelayed)
		s.w.after(0, pick(s.w.rand, s.late...))
	}
}
