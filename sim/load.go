package sim

import (
	"strconv"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// pickLoad leaves a third of the storms without writes.
func (s *scenario) pickLoad(saga bool) {
	d := s.w.rand
	s.writes = pick(d, 0, 150, 400)
	keys := 1 + d.IntN(maxKeys)
	if saga {
		s.writes, keys = 1000, maxKeys
	}
	for range keys {
		kind := "k"
		if s.writes > 0 && d.chance(max(400, s.writes*3/4)) {
			kind = "own"
		}
		s.keys = append(s.keys, kind+strconv.Itoa(d.IntN(100)))
	}
	s.ops = []wire.Op{wire.OpSet}
	for _, op := range []wire.Op{wire.OpSet, wire.OpDelete, wire.OpMarkStale, wire.OpInvalidate} {
		if d.chance(600) {
			s.ops = append(s.ops, op)
		}
	}
	if s.writes > 0 {
		s.w.source.tags = s.pickTags
	}
}

// load makes one request, or a stampede of them.
func (s *scenario) load() {
	w, d := s.w, s.w.rand
	key := pick(d, s.keys...)
	for range pick(d, 1, 1, 1, 2, 5) {
		r := &request{Request: s.pickRead(key), timeout: pick(d, patient, patient, patient, d.spread(4*w.setup.lease))}
		if d.chance(s.writes) {
			r.Request = s.pickWrite(key)
		}
		s.ask(r)
	}
}

// ask makes a request in a replica's own process, or through a client.
func (s *scenario) ask(r *request) {
	w, d := s.w, s.w.rand
	if p := w.peers[pick(d, w.replicas(r.Key).Replicas...)]; p.running() && d.chance(600) {
		w.askPeer(p, r)
	} else {
		w.askCluster(r)
	}
}

func (s *scenario) pickRead(key string) wire.Request {
	d := s.w.rand
	read := wire.NewRead([]wire.ReadOption{pick(d, nil, nil, nil, nil, nil, wire.Fresh(), wire.Fresh(), wire.Peek())})
	if s.writes > 0 && !read.Peek {
		read.Consistency = pick(d, wire.One, wire.One, wire.One, wire.Quorum, wire.Quorum, wire.Quorum, wire.All)
	}
	return wire.Request{Op: wire.OpGet, Key: key, Read: read}
}

func (s *scenario) pickWrite(key string) wire.Request {
	d := s.w.rand
	r := wire.Request{Op: pick(d, s.ops...), Key: key}
	r.Write.Consistency = pick(d, 0, 0, 0, 0, 0, wire.Quorum, wire.One, wire.All)
	switch r.Op {
	case wire.OpSet:
		r.Write.Tags, r.Write.TTL = s.pickTags(), pick(d, time.Hour, time.Hour, time.Hour, s.w.setup.lease)
	case wire.OpInvalidate:
		r.Write.Scope, r.Key = pick(d, wire.ScopeTag, wire.ScopeCascade), pick(d, "t", "t/1", "u")
		if d.chance(200) {
			r.Write.Scope, r.Key = wire.ScopePrefix, key[:d.IntN(len(key))]
		}
	default:
	}
	return r
}

func (s *scenario) pickTags() []string {
	return pick(s.w.rand, nil, []string{"t"}, []string{"t/1"}, []string{"tt", "u"})
}
