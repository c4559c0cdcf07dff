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
	// version was held when the read arrived. Only a result above it is news.
	version  wire.Term
	deadline time.Duration
	gone     bool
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
