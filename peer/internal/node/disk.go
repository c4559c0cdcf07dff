package node

import (
	"github.com/leasecache/leasecache/fsm"
)

func (n *Node) synced(err error) {
	if err == nil {
		n.step(func(now fsm.Time) []fsm.Effect { return n.machine.Synced(now) })
	} else {
		n.Fail(err)
	}
}

// Fail takes a peer whose disk has failed out of service. It could neither vote
// nor store an invalidation, so the others must do without it.
func (n *Node) Fail(err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.broken != nil || n.Stopped() {
		return
	}
	n.broken = err
	n.cfg.Log.Error().Err(err).Msg("the peer serves nothing more, and sends requests to the others")
	if n.machine != nil {
		n.carryOut(n.machine.Stop(n.now()))
	}
	n.unsettle()
}

// evict keeps the data directory within its limit, until the Node stops.
func (n *Node) evict() {
	for {
		victims, err := n.cfg.Store.WaitVictims(n.life)
		if err != nil {
			return
		}
		n.step(func(now fsm.Time) []fsm.Effect { return n.machine.Evict(now, victims) })
	}
}
