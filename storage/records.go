package storage

import (
	"context"
	"errors"
	"hash/maphash"
	"strings"

	"github.com/leasecache/leasecache/wire"
)

// putCounters is the number of groups of keys whose Puts are counted, for fill.
const putCounters = 1024

// Get returns key's record, or nil if there is none, if it cannot be read (which
// is logged), or after Close. The record is shared: do not modify it.
//
// A hit in the memory tier waits for no lock and allocates nothing. A miss may
// read the disk.
func (s *Store) Get(key string) *wire.Record {
	t := s.tier.Load()
	if t == nil {
		return nil
	}
	if r := t.get(key); r != nil || s.disk == nil {
		return r
	}
	return s.fill(t, key)
}

// fill finds a record that is not in the memory tier, and offers it to the tier.
// It is not enough that the tier still lacks the key by then:
//
//  1. fill reads version 1 from the disk.
//  2. Put sets version 2, which is committed, and evicted from the tier.
//  3. fill adds version 1 to the tier, where it hides version 2.
//
// So Puts are counted, and fill leaves the tier alone if the count has moved.
func (s *Store) fill(t *tier, key string) *wire.Record {
	puts := s.putCounter(key)
	s.mu.Lock()
	before := *puts
	s.mu.Unlock()

	r := s.writer.pending(key)
	if r == nil {
		var err error
		if r, err = s.disk.record(key); err != nil && !errors.Is(err, errClosed) {
			s.readLog.Error().Err(err).Str("key", key).Msg("cannot read a stored record, so it counts as missing")
		}
		if err != nil || r == nil {
			return nil
		}
	}

	key = strings.Clone(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if *puts == before {
		t.set(key, r)
	}
	return r
}

func (s *Store) putCounter(key string) *uint64 {
	return &s.puts[maphash.String(s.seed, key)%putCounters]
}

// Put makes r key's record, whatever was there: the caller has decided that r
// wins. Get sees it at once, and it is durable within 200 ms if the disk keeps up.
// Put neither does I/O nor waits for any. After Close it does nothing.
//
// Put copies key but keeps r, which must not be nil or be modified afterwards.
// It counts r's slices by capacity and its strings by length, so r should not
// point into a larger buffer in a way that those do not show.
func (s *Store) Put(key string, r *wire.Record) {
	key = strings.Clone(key)
	puts := s.putCounter(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.tier.Load()
	if t == nil {
		return
	}
	*puts++
	t.set(key, r)
	if s.writer != nil {
		s.writer.put(key, r)
	}
}

// WaitRoom blocks while the writes that are not yet durable exceed their share
// of memory. It is all that bounds them: call it before Put, and before taking
// any lock. It fails if ctx ends during the wait, if the disk has failed a
// write, or after Close.
func (s *Store) WaitRoom(ctx context.Context) error {
	switch {
	case s.closed():
		return errClosed
	case s.writer == nil:
		return nil
	default:
		return s.writer.waitRoom(ctx)
	}
}
