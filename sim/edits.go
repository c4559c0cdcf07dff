package sim

import (
	"slices"
	"strconv"

	"github.com/leasecache/leasecache/wire"
)

// Two keys are only ever edited: one is counted up, and the other taken and
// freed as a lock. The other keys are rewritten as they are, by an edit that
// must not bring back what a write has overruled.
const (
	counterKey = "own-counter"
	lockKey    = "own-lock"
)

// editLoad makes one edit, or a few at once.
func (s *scenario) editLoad() {
	w, d := s.w, s.w.rand
	key := pick(d, counterKey, counterKey, lockKey, pick(d, s.keys...), pick(d, s.keys...), pick(d, s.keys...))
	for range pick(d, 1, 2, 4) {
		r := &request{Request: editRequest(key, wire.ActionTag), timeout: pick(d, patient, patient, d.spread(4*w.setup.lease))}
		switch key {
		case counterKey:
			r.Edit.Action = wire.ActionAdd
		case lockKey:
			r.Request = editRequest(key, wire.ActionPut)
			r.then = func() { s.unlock(r) }
		}
		s.ask(r)
	}
}

// editRequest returns an increment, a put of a missing key, a delete or a rewrite.
func editRequest(key string, action wire.Action) wire.Request {
	r := wire.Request{Op: wire.OpEdit, Key: key, Edit: &wire.Edit{Action: action, Delta: 1}}
	if action == wire.ActionPut {
		r.Edit.If, r.Write.Value = wire.IfMissing, []byte("held")
	}
	return r
}

func (s *scenario) unlock(lock *request) {
	if lock.reply.Type == wire.ReplyEdited && lock.reply.Edited == wire.Applied {
		s.after(s.w.rand.spread(s.w.setup.lease), func() { s.ask(&request{Request: editRequest(lockKey, wire.ActionDelete), timeout: patient}) })
	}
}

// editHistory is what the checker knows of a key's edits.
type editHistory struct {
	// all are in the order in which they began.
	all []*request
	// holder is the put that has been answered, and whose delete has not begun.
	holder *request
}

func (w *world) noteEdit(r *request) {
	w.count(countEdits)
	h := &w.historyOf(r.Key).edits
	if h.all = append(h.all, r); r.Edit.Action == wire.ActionDelete {
		h.holder = nil
	}
}

// doubted reports whether an edit of a key may have reached only a peer that
// then stayed away past the grace period, which removes the key.
func (w *world) doubted(key string) bool {
	return slices.ContainsFunc(w.historyOf(key).edits.all, func(r *request) bool {
		return r.outcome == nil && (w.now-r.began > w.setup.grace || w.history.crowded)
	})
}

// checkEdit holds the counter and the lock to one order of their edits that
// agrees with the order in time. One whose outcome is unknown may be part of it or not.
func (w *world) checkEdit(p *peer, r *request, reply wire.Reply) {
	h := &w.historyOf(r.Key).edits
	r.outcome, r.answered = &reply, w.now
	removed := slices.ContainsFunc(w.history.writes, func(write *request) bool { return write.concerns(r.Key, nil) })
	switch {
	case removed || w.doubted(r.Key):
	case r.Edit.Action == wire.ActionAdd:
		w.checkCount(p, h, r)
	case r.Edit.Action != wire.ActionPut || reply.Edited != wire.Applied:
	case h.holder != nil:
		w.violate("P3", r.Key, "%s gives the lock to a second holder", p.name)
	default:
		h.holder = r
	}
}

func (w *world) checkCount(p *peer, h *editHistory, r *request) {
	count := func(r *request) int {
		n, _ := strconv.Atoi(string(r.outcome.Value))
		return n
	}
	if count(r) < 1 || count(r) > len(h.all) {
		w.violate("P3", r.Key, "%s counts %d after %d increments", p.name, count(r), len(h.all))
	}
	for _, other := range h.all {
		if other != r && other.outcome != nil && (count(other) == count(r) || other.answered < r.began && count(other) > count(r)) {
			w.violate("P3", r.Key, "%s counts %d, although %d was answered at %s", p.name, count(r), count(other), seconds(other.answered))
		}
	}
}

// edited reports whether a value can have come from an edit alone.
func (w *world) edited(key string) bool {
	return slices.ContainsFunc(w.historyOf(key).edits.all, func(r *request) bool { return r.Edit.Action != wire.ActionTag })
}
