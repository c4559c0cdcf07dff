package sim

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

const (
	// crashTakeover is what a takeover may take beyond one lease, and
	// stopTakeover all that it may take after a clean stop.
	crashTakeover = 500 * time.Millisecond
	stopTakeover  = 100 * time.Millisecond
)

// expectTakeovers times the replacement of a sourcer that is about to go, in a
// run whose links are prompt. The clock counts if no other process ends
// meanwhile, a majority can vote, and somebody asks another replica in time.
func (w *world) expectTakeovers(p *peer, clean bool) {
	settled := w.settled()
	w.history.ended = w.now
	if w.setup.climate != prompt || !settled || w.setup.maxFetches < maxKeys {
		return
	}
	gone, limit, asked := w.now, w.setup.lease+crashTakeover, w.setup.lease
	if clean {
		limit, asked = stopTakeover, stopTakeover/2
	}
	for _, f := range p.fetches {
		if f.alone || !w.majorityWithout(p, f.key) {
			continue
		}
		w.after(limit, func() {
			switch next := w.historyOf(f.key).lastElected(); {
			case w.history.ended > gone:
			case next != f:
				w.count(countTimedTakeovers)
			case w.waitingSince(f.key, gone+asked, p):
				w.violate("P4", f.key, "nobody has taken %s over from %s after %v", f.key, p.name, limit)
			}
		})
	}
}

// settled reports whether every restart wait is over, and every dead peer's lease.
func (w *world) settled() bool {
	return w.now-max(w.history.started, w.history.ended) > w.setup.lease*11/10
}

func (w *world) majorityWithout(gone *peer, key string) bool {
	return w.replicas(key).Quorum(func(p slots.Peer) bool { return p != gone.id && w.isUp(p) })
}

func (w *world) waitingSince(key string, t time.Duration, except *peer) bool {
	return slices.ContainsFunc(w.peers, func(p *peer) bool {
		return p != except && p.up() && slices.ContainsFunc(p.waits, func(r *wait) bool { return r.Op == wire.OpGet && r.Read.Local() && r.Key == key && r.arrived <= t })
	})
}

// checkWait holds a peer to its own deadline for a request.
func (w *world) checkWait(p *peer, wait *wait) {
	limit := (w.setup.wait() + max(5*time.Second, 2*w.setup.lease)) * (trueRate + 2*maxDrift) / trueRate
	if took := w.now - wait.arrived; took > limit && w.now > p.resumed {
		w.violate("P6", wait.Key, "%s has kept a request waiting for %v", p.name, took)
	}
}

func (w *world) checkLimits(p *peer) {
	if stats, limit := p.machine.Stats(), w.setup.maxWaiters; stats.Waiters > limit || stats.BusyKeys > 2*limit {
		w.violate("P6", "", "%s has %d waiters on %d keys, with a limit of %d", p.name, stats.Waiters, stats.BusyKeys, limit)
	}
}

// checkRefusal allows a run without faults no error but the source's, and overload.
func (w *world) checkRefusal(p *peer, wait *wait, reply *wire.Reply) {
	failed := slices.ContainsFunc(w.historyOf(wait.Key).fetches, func(f *fetch) bool {
		return f.state == fetchFailed || f.state == fetchTimedOut
	})
	limited := w.setup.maxFetches < maxKeys || reply.Error.Code == wire.ErrOverloaded
	// Until the cluster is founded, and where a slot has moved, requests are sent elsewhere.
	if reply.Type == wire.ReplySeeOther && w.moved() && !p.machine.Serves(wait.Key) {
		return
	}
	if w.setup.climate == calm && wait.arrived > w.setup.lease && (reply.Type == wire.ReplySeeOther || !limited && (!failed || wait.Writes())) {
		w.violate("P4", wait.Key, "%s answers %s, although nothing is wrong", p.name, describeReply(reply))
	}
}

// conclude makes the checks that belong to the end of a run.
func (w *world) conclude() {
	for _, p := range w.peers {
		if !p.up() {
			continue
		}
		p.countStats()
		if !p.paused && len(p.waits) > 0 {
			w.checkWait(p, p.waits[0])
		}
	}
}
