package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/wire"
)

// concerns reports whether a write is about a value of this key and these tags.
func (r *request) concerns(key string, tags []string) bool {
	switch {
	case r.Op != wire.OpInvalidate:
		return r.Key == key
	case r.Write.Scope == wire.ScopePrefix:
		return strings.HasPrefix(key, r.Key)
	default:
		return slices.ContainsFunc(tags, func(tag string) bool {
			return tag == r.Key || r.Write.Scope == wire.ScopeCascade && strings.HasPrefix(tag, r.Key+"/")
		})
	}
}

// writtenSince reports whether anything but a fetch may have changed a key after t.
func (w *world) writtenSince(key string, t time.Duration) bool {
	return w.historyOf(key).evicted > t || w.historyOf(key).edits.all != nil || slices.ContainsFunc(w.history.writes, func(r *request) bool {
		return (r.Op == wire.OpInvalidate || r.Key == key) && r.confirmed > t
	})
}

// checkRead holds a read to the writes that were confirmed before it arrived.
// At consistency One, those are the ones that its peer took part in; and in a
// run without faults or moves, all.
func (w *world) checkRead(p *peer, wait *wait, reply *wire.Reply) {
	binds := func(write *request) bool {
		bound := !wait.Read.Local() || slices.Contains(write.takenBy, p) || write.writer == p.process ||
			w.setup.climate == calm && !w.moved() && write.began > w.setup.lease
		return bound && write.confirmed < wait.arrived
	}
	if err := w.overruled(wait.Key, reply, binds); err != nil {
		w.violate("P3", wait.Key, "%s serves %v", p.name, err)
	}
	// During a refill, a peek finds nothing.
	if !wait.Read.Peek {
		if err := w.lost(wait.Key, reply, binds); err != nil {
			w.violate("P5", wait.Key, "%s %v", p.name, err)
		}
	}
}

// overruled returns an error if a reply has a value that is older than a binding write.
func (w *world) overruled(key string, reply *wire.Reply, binds func(*request) bool) error {
	o := w.originOf(key, reply.Term, reply.Value)
	if reply.Type != wire.ReplyValue || o == (origin{}) {
		return nil
	}
	for _, write := range w.history.writes {
		if write.concerns(key, o.tags()) && o.before(write) && binds(write) && (write.Op != wire.OpMarkStale || !reply.Stale) {
			return fmt.Errorf("%s, although \"%s\" was confirmed at %s", reply.Value, describeRequest(&write.Request), seconds(write.confirmed))
		}
	}
	return nil
}

// lost returns an error if a key without a source is not found, although a
// binding set gave it a value and nothing since can have removed that.
func (w *world) lost(key string, reply *wire.Reply, binds func(*request) bool) error {
	if reply.Type != wire.ReplyNotFound || hasSource(key) {
		return nil
	}
	for _, set := range slices.Backward(w.history.writes) {
		if set.Op == wire.OpSet && set.Key == key && binds(set) && !w.removable(set) {
			return fmt.Errorf("does not find %s, although %s was confirmed at %s", key, set.Write.Value, seconds(set.confirmed))
		}
	}
	return nil
}

// removable reports whether a set's value, or one that may have replaced it,
// may have been deleted, invalidated, evicted or have expired.
func (w *world) removable(set *request) bool {
	if w.historyOf(set.Key).evicted >= set.began || w.doubted(set.Key) {
		return true
	}
	// rivals are the writes that the set is not certain to have outranked.
	rivals := slices.DeleteFunc(slices.Clone(w.history.writes), func(r *request) bool { return r.confirmed < set.began })
	var tags []string
	for _, r := range rivals {
		if r.Op != wire.OpSet || r.Key != set.Key {
			continue
		}
		// A set that reached only a peer which then stayed away past the grace period removes the key.
		if r.Write.TTL < time.Hour || r.confirmed == fsm.Never && (w.now-r.began > w.setup.grace || w.history.crowded) {
			return true
		}
		tags = append(tags, r.Write.Tags...)
	}
	return slices.ContainsFunc(rivals, func(r *request) bool { return r.Op != wire.OpSet && r.concerns(set.Key, tags) })
}

// caughtUp returns an error if a replica's own copy is behind the writes that
// were confirmed by some time.
func (w *world) caughtUp(p *peer, key string, by time.Duration) error {
	if !p.machine.Serves(key) {
		return fmt.Errorf("%s has not been refilled", p.name)
	}
	peek := &request{Request: wire.Request{Op: wire.OpGet, Key: key, Read: wire.Read{Peek: true}}, timeout: patient}
	w.askPeer(p, peek)
	binds := func(write *request) bool { return write.confirmed <= by }
	if err := w.overruled(key, &peek.reply, binds); err != nil {
		return fmt.Errorf("%s serves %w", p.name, err)
	}
	if err := w.lost(key, &peek.reply, binds); err != nil {
		return fmt.Errorf("%s %w", p.name, err)
	}
	return nil
}
