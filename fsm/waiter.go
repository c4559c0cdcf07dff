package fsm

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// waiter is a read that waits for a fetch.
type waiter struct {
	id     RequestID
	key    *key
	after  wire.Millis
	nested bool
	// local is set if the read is at consistency One.
	local bool
	// rank and marks are the key's rank and the highest mark, when the read arrived.
	rank, marks wire.Term
	deadline    time.Duration
	gone        bool
}

// suits reports whether a fetch's result may go to w. One that was outranked
// when w arrived may not. One that has been outranked since may, so a key that
// is invalidated faster than it can be fetched is still served.
func (m *Machine) suits(w *waiter, r *wire.Record) bool {
	k := w.key
	// Below the horizon, the mark that killed it may have been collected. Where
	// the slot has moved away, there is no horizon to say so.
	dead := k.tenure == nil || r.Version <= m.horizon(k) || m.marks.kill(k.name, r.Version, r.Tags)
	return r.Version > w.rank && (r.Version > w.marks || !dead)
}

// waitList holds a key's waiters in order of arrival, and so of deadline. One
// that leaves is only marked, which keeps leaving cheap in a long list.
type waitList struct {
	all          []*waiter
	live, nested int
}

func (l *waitList) deadline() time.Duration {
	if l.live == 0 {
		return Never
	}
	return l.all[0].deadline
}

func (m *Machine) addWaiter(w *waiter) {
	l := &w.key.waiters
	l.all = append(l.all, w)
	l.live++
	if w.nested {
		l.nested++
	}
	m.waiters[w.id] = w
}

func (m *Machine) removeWaiter(w *waiter) {
	l := &w.key.waiters
	w.gone = true
	l.live--
	if w.nested {
		l.nested--
	}
	delete(m.waiters, w.id)
}

func (m *Machine) respond(w *waiter, reply wire.Reply) {
	m.removeWaiter(w)
	reply.Waited = true
	m.emit(Respond{w.id, reply})
}

// respondWhere gives reply to the waiters that it suits.
func (m *Machine) respondWhere(k *key, reply wire.Reply, suits func(*waiter) bool) {
	for _, w := range k.waiters.all {
		if !w.gone && suits(w) {
			m.respond(w, reply)
		}
	}
}

func (m *Machine) respondToAll(k *key, reply wire.Reply) {
	m.respondWhere(k, reply, func(*waiter) bool { return true })
}

// expireWaiters ends the waits that are overdue, and tidies the list.
func (m *Machine) expireWaiters(k *key) {
	l := &k.waiters
	for len(l.all) > 0 && (l.all[0].gone || m.reached(l.all[0].deadline)) {
		if w := l.all[0]; !w.gone {
			m.respond(w, wire.ErrorReply(wire.ErrTimeout.Errorf(
				"no fetch of the key ended within %v", m.cfg.Policy(k.name).Wait)))
		}
		l.all = l.all[1:]
	}
	if len(l.all) > 2*l.live {
		l.all = slices.DeleteFunc(l.all, func(w *waiter) bool { return w.gone })
	}
}
