package respdoor

import (
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer/internal/roster"
)

const (
	errDown      = "CLUSTERDOWN The cluster is down"
	errUnserved  = "CLUSTERDOWN Hash slot not served"
	errCrossSlot = "CROSSSLOT Keys in request don't hash to the same slot"
)

// view is the cluster as this peer sees it. Redirects and the CLUSTER commands both come from it.
type view struct {
	*roster.Roster
	door *Door
	self *roster.Member
}

// view fails until the peer has been admitted.
func (d *Door) view() (v view, ok bool) {
	r, err := d.Cluster.Roster()
	if err != nil {
		return v, false
	}
	v = view{r, d, d.Cluster.SelfIn(r)}
	return v, v.self != nil
}

func (v view) inReach(p slots.Peer) bool {
	return p == v.self.Number || v.door.Cluster.InReach(v.Member(p))
}

// open reports whether clients can be sent to a member.
func (v view) open(m *roster.Member) bool {
	return m == v.self || m.RESP != "" && v.inReach(m.Number)
}

// endpoint returns where a member's door is. The roster may not have this peer's yet.
func (v view) endpoint(m *roster.Member) (host string, port int) {
	address := m.RESP
	if m == v.self {
		address = v.door.Address
	}
	host, digits, _ := net.SplitHostPort(address)
	port, _ = strconv.Atoi(digits)
	return host, port
}

// firstOpen returns a range's first replica that is in reach and has a door, or nil.
func (v view) firstOpen(held *slots.Range, skipSelf bool) *roster.Member {
	for _, p := range held.Replicas {
		if m := v.Member(p); v.open(m) && (m != v.self || !skipSelf) {
			return m
		}
	}
	return nil
}

// primary returns the member to which clients are sent for a range. If no replica
// will do, another stands in, since clients give up on a table with a gap. It
// forwards requests, or says that the slot is down.
func (v view) primary(held *slots.Range) *roster.Member {
	if m := v.firstOpen(held, v.door.standing(held.First) == fsm.Elsewhere); m != nil {
		return m
	}
	return v.Find(v.open)
}

// standing is the Node's, except that it is Elsewhere from the moment that requests are turned away.
func (d *Door) standing(slot slots.Slot) fsm.Standing {
	if d.Node.Stopped() {
		return fsm.Elsewhere
	}
	return d.Node.Standing(slot)
}

// firstKnown returns a range's first other replica that has a door, in reach or not, or nil.
func (v view) firstKnown(held *slots.Range) *roster.Member {
	for _, p := range held.Replicas {
		if m := v.Member(p); m != v.self && m.RESP != "" {
			return m
		}
	}
	return nil
}

// route returns the error line for a key in a slot, or "" if this peer takes it on.
func (d *Door) route(slot slots.Slot, writing, asking bool) string {
	standing := d.standing(slot)
	switch {
	case d.Forward, standing == fsm.Serving, standing == fsm.CutOff && d.ServesCutOff && !writing:
		return ""
	case standing == fsm.CutOff:
		return errDown
	}
	v, ok := d.view()
	if !ok {
		return errDown
	}
	held, code := &v.Table.Ranges()[v.Table.Index(slot)], "MOVED"
	if standing == fsm.Filling {
		if code = "ASK"; asking {
			// The client comes from another peer that is filling, and must not be sent back.
			return ""
		}
	}
	m := v.firstOpen(held, true)
	if m == nil && d.Node.Stopped() {
		// This peer is closing its links, so it cannot tell who is in reach.
		m = v.firstKnown(held)
	}
	if m != nil {
		host, port := v.endpoint(m)
		return fmt.Sprintf("%s %d %s:%d", code, slot, host, port)
	}
	if slices.ContainsFunc(held.Replicas, func(p slots.Peer) bool { return p != v.self.Number && v.inReach(p) }) {
		// No replica has a door, so forwarding is the only way.
		return ""
	}
	return errUnserved
}

// router finds the one answer for all the keys of a command or a transaction.
type router struct {
	door   *Door
	asking bool

	keys  int
	first slots.Slot
	// spread is set if the keys are in several slots, and away if one is another peer's.
	spread, away bool
	// redirect and down are the lines for some key that is not served here.
	redirect, down string
}

func (r *router) add(key string, writing bool) {
	slot := slots.Of(key)
	if r.keys++; r.keys == 1 {
		r.first = slot
	}
	r.spread = r.spread || slot != r.first
	if r.away {
		return
	}
	switch line := r.door.route(slot, writing, r.asking); line {
	case "":
	case errDown, errUnserved:
		r.down = line
	default:
		r.redirect, r.away = line, line[0] == 'M'
	}
}

func (r *router) refusal() string {
	switch {
	case r.spread && r.away && r.door.Node.Stopped():
		// The command may be fine for another peer, and clients do not retry CROSSSLOT.
		return errDown
	case r.spread && r.away:
		return errCrossSlot
	case r.down != "" || r.spread:
		// An ASK is about one slot, so keys that are still being copied are forwarded.
		return r.down
	default:
		return r.redirect
	}
}
