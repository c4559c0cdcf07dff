package cluster

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/peer/internal/roster"
	"github.com/leasecache/leasecache/wire"
)

const (
	// maxOrders bounds the changes that wait for the leader.
	maxOrders = 64
	// steerTicks is how often the leader looks for work although nothing has happened.
	steerTicks = 5
)

// leader is what a peer needs while it leads.
type leader struct {
	// orders are carried out in turn. The first may have been proposed.
	orders []*order
	// stirred is set if there may be something to steer.
	stirred             bool
	steered, campaigned time.Time
	// decoded is the log whose roster has been adopted at least once.
	decoded *consensus
}

// order is a change that somebody waits for.
type order struct {
	make func(*roster.Roster, roster.View) (*roster.Roster, error)
	done func(answer)
	// proposed is the version that it was proposed as, in Raft's term, or zero.
	proposed, term uint64
}

func (c *Cluster) order(o *order) {
	switch {
	case c.raft == nil || !c.raft.leading():
		o.done(answer{Again: true})
	case len(c.leader.orders) == maxOrders:
		o.done(answer{Error: wire.ErrOverloaded.Errorf("%d changes of the cluster are waiting: try again later", maxOrders)})
	default:
		c.leader.orders = append(c.leader.orders, o)
	}
}

func (l *leader) dropOrders() {
	for _, o := range l.orders {
		if o.proposed == 0 {
			o.done(answer{Again: true})
		} else {
			o.done(answer{Error: &wire.Error{
				Code: wire.ErrNoQuorum, Unconfirmed: true,
				Message: "the leader lost its majority before the change was agreed on; it may still take effect",
			}})
		}
	}
	l.orders = nil
}

// lead makes the leader's next proposal, and reports whether it has done anything.
func (c *Cluster) lead() bool {
	l, r := &c.leader, c.current.Load()
	term := c.raft.node.BasicStatus().GetTerm()
	switch {
	case !c.raft.leading() || len(l.orders) > 0 && l.orders[0].proposed != 0 && l.orders[0].term != term:
		l.dropOrders()
		return false
	case !c.raft.free():
		return false
	case r.Cluster == "":
		return c.propose(r.Found(newIdentity()).Steer(c.helm()))
	case len(l.orders) > 0:
		c.carryOut(l.orders[0], r, term)
		return true
	case !l.stirred && time.Since(l.steered) < steerTicks*c.tick:
		return false
	}
	l.stirred, l.steered = false, time.Now()
	return c.steer(r)
}

func (c *Cluster) carryOut(o *order, r *roster.Roster, term uint64) {
	next, err := r, error(nil)
	if o.proposed == 0 {
		c.observe()
		next, err = o.make(r, c.watch.view)
	}
	switch {
	case err != nil:
		o.done(answer{Error: wire.AsError(err)})
	case next == r:
		o.done(answer{Version: r.Version})
	case c.propose(next):
		o.proposed, o.term = next.Version, term
		return
	default:
		o.done(answer{Again: true})
	}
	c.leader.orders = c.leader.orders[1:]
}

func (c *Cluster) propose(r *roster.Roster) bool { return c.raft.node.Propose(r.Encode()) == nil }

func (c *Cluster) helm() roster.Helm {
	c.observe()
	return roster.Helm{
		Self: c.self().Number, View: c.watch.view, Voters: c.raft.voters.GetVoters(),
		Patience: patienceLeases * c.cfg.Hello.Lease, ReplaceAfter: c.cfg.ReplaceAfter,
	}
}

func (c *Cluster) steer(r *roster.Roster) bool {
	helm := c.helm()
	if next := r.Steer(helm); next != r {
		return c.propose(next)
	}
	id, gains := r.NextVoter(helm)
	if id != c.raft.id {
		return id != 0 && c.raft.changeVoter(id, gains) == nil
	}
	heir := r.Find(func(m *roster.Member) bool {
		return !m.Leaving && helm.View[m.Number].Linked && slices.Contains(helm.Voters, m.Raft)
	})
	if heir != nil {
		c.raft.node.TransferLeader(heir.Raft)
		return true
	}
	// Every voter is leaving, so one of the others must go first, or make room.
	helm.Voters = append(slices.DeleteFunc(slices.Clone(helm.Voters), func(v uint64) bool { return v == id }), id)
	if other, gains := r.NextVoter(helm); other != id {
		return c.raft.changeVoter(other, gains) == nil
	}
	return false
}
