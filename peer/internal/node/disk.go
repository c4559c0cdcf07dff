package node

import (
	"github.com/leasecache/leasecache/fsm"
)

func (n *Node) synced(err error) {
	if err == nil {
		n.step(n.machine.Synced)
	} else {
		n.fail(err)
	}
}

// fail takes a peer whose disk has failed out of service. It could neither vote
// nor store an invalidation, so the others must do without it.
func (n *Node) fail(err error) {
	n.step(func(now fsm.Time) []fsm.Effect {
		if n.broken != nil || n.Stopped() {
			return nil
		}
		n.broken = err
		n.cfg.Log.Error().Err(err).Msg("the peer serves nothing more, and sends requests to the others")
		return n.machine.Stop(now)
	})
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
