package retry

import (
	"sync"

	"github.com/leasecache/leasecache/wire"
)

// shardCount spreads callers and reading goroutines over that many locks.
const shardCount = 16

// table finds a call by the id of its current step. A step leaves the table when
// it ends, so only the first thing that ends it counts.
type table [shardCount]shard

type shard struct {
	mu    sync.Mutex
	calls map[uint64]*call
	_     [48]byte // Fills the cache line.
}

func (t *table) lock(id uint64) *shard {
	s := &t[id%shardCount]
	s.mu.Lock()
	return s
}

func (t *table) add(k *call) {
	s := t.lock(k.id)
	defer s.mu.Unlock()
	if s.calls == nil {
		s.calls = make(map[uint64]*call)
	}
	s.calls[k.id] = k
}

// remove takes k out, if it is still in. Its mail then stays as it is.
func (t *table) remove(k *call) {
	s := t.lock(k.id)
	defer s.mu.Unlock()
	if !k.mail.ended {
		delete(s.calls, k.id)
	}
}

// check reports whether k's step has ended, and whether a keep-alive has come
// since the last check.
func (t *table) check(k *call) (ended, keptAlive bool) {
	s := t.lock(k.id)
	defer s.mu.Unlock()
	keptAlive, k.mail.keptAlive = k.mail.keptAlive, false
	return k.mail.ended, keptAlive
}

func (t *table) deliver(id uint64, reply *wire.Reply, readable bool) {
	s := t.lock(id)
	k := s.calls[id]
	switch {
	case k == nil || k.url == pausing:
		s.mu.Unlock()
		return
	case reply.Type == wire.ReplyKeepAlive:
		k.mail.keptAlive = true
	case !readable && k.req.Writes():
		s.end(k, reply.Err())
	default:
		k.mail.replied, k.mail.reply = true, *reply
		s.end(k, nil)
	}
	s.mu.Unlock()
	k.signal()
}

// endAll ends the steps that match, and wakes their callers.
func (t *table) endAll(failure error, match func(*call) bool) {
	for i := range t {
		s := &t[i]
		s.mu.Lock()
		for _, k := range s.calls {
			if match(k) {
				s.end(k, failure)
				k.signal()
			}
		}
		s.mu.Unlock()
	}
}

func (s *shard) end(k *call, failure error) {
	k.mail.ended, k.mail.failure = true, failure
	delete(s.calls, k.id)
}
