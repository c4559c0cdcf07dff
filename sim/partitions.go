package sim

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// sides splits the peers in two, with a victim among the first. It needs two peers.
func (s *scenario) sides() (few, rest []*peer) {
	d, all := s.w.rand, slices.Clone(s.w.peers)
	d.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	i := slices.Index(all, s.victim())
	all[0], all[i] = all[i], all[0]
	n := pick(d, 1, 1+d.IntN(len(all)-1))
	return all[:n], all[n:]
}

// partitionFor runs split, if there are enough peers for it, and heals it later.
func (s *scenario) partitionFor(kind counter, peers int, split func(few, rest []*peer)) {
	if len(s.w.peers) < peers {
		return
	}
	s.w.count(kind)
	s.split++
	split(s.sides())
	s.whileSplit(s.lasts(), func() {
		s.split++
		s.w.heal()
	})
}

func (s *scenario) whileSplit(d time.Duration, do func()) {
	split := s.split
	s.after(d, func() {
		if s.split == split {
			do()
		}
	})
}

func (s *scenario) symmetric() {
	s.partitionFor(countSymmetric, 2, func(few, rest []*peer) { s.w.partition(few, rest) })
}

func (s *scenario) oneWay() {
	s.partitionFor(countOneWay, 2, func(few, rest []*peer) {
		if s.w.rand.chance(500) {
			few, rest = rest, few
		}
		s.w.cut(few, rest)
	})
}

// bridged leaves one peer in reach of both sides.
func (s *scenario) bridged() {
	s.partitionFor(countBridged, 3, func(few, rest []*peer) {
		if len(rest) == 1 {
			few, rest = rest, few
		}
		s.w.partition(few, rest[1:])
	})
}

func (s *scenario) flapping() {
	s.partitionFor(countFlapping, 2, func(few, rest []*peer) {
		lease := s.w.setup.lease
		period := s.w.rand.between(lease/20, lease/2)
		var flap func()
		flap = func() {
			s.w.partition(few, rest)
			s.whileSplit(period, s.w.heal)
			s.whileSplit(period+s.w.rand.between(period/8, period), flap)
		}
		flap()
	})
}

// ambush lines up the faults that are hardest on a lease, which chance alone
// seldom does: rivals wait for the key, the sourcer's answers come late and then
// not at all, and its voters may forget their promises.
func (s *scenario) ambush() {
	w, d, lease := s.w, s.w.rand, s.w.setup.lease
	if len(w.running()) == 0 || len(w.peers) < 3 {
		return
	}
	f := pick(d, w.running()...)
	others := slices.DeleteFunc(slices.Clone(w.peers), func(p *peer) bool { return p == f.peer })
	w.count(countAmbushes)
	w.slow(f.peer, d.between(0, lease*2/3))
	s.split++
	s.whileSplit(d.between(0, lease/2), func() {
		w.partition([]*peer{f.peer}, others)
		bounces := pick(d, 0, 700)
		for _, p := range others {
			if p.up() && d.chance(bounces) {
				p.crash(false)
				p.start()
			}
			if p.running() && w.replicas(f.key).Has(p.id) {
				w.askPeer(p, &request{Request: freshRead(f.key), timeout: patient})
			}
		}
		s.whileSplit(d.between(lease, 2*lease), w.heal)
	})
}

func freshRead(key string) wire.Request {
	return wire.Request{Op: wire.OpGet, Key: key, Read: wire.NewRead([]wire.ReadOption{wire.Fresh()})}
}
