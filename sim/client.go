package sim

import (
	"errors"
	"time"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// keepAliveEvery is how often a door tells a client that its request still waits.
const keepAliveEvery = time.Second

// request is what a user asks of the cluster.
type request struct {
	wire.Request
	timeout time.Duration
	began   time.Duration
	// ended is set with reply, after which then is called if it is not nil.
	ended bool
	reply wire.Reply
	then  func()
	// written is the checker's record of a write.
	written
	// outcome is what a peer answered to an edit, and when.
	outcome  *wire.Reply
	answered time.Duration
}

// about returns the key, or "" if the request can concern any.
func (r *request) about() string { return when(r.Op != wire.OpInvalidate, r.Key) }

func (w *world) begin(r *request, at *peer) {
	r.began = w.now
	w.open++
	w.count(countRequests)
	w.note(event{kind: evRequest, peer: at, key: r.about(), request: r})
	if r.Op == wire.OpEdit {
		w.noteEdit(r)
	} else if r.Writes() {
		w.noteWrite(r)
	}
}

func (w *world) end(r *request, reply wire.Reply) {
	if r.ended {
		return
	}
	r.ended, r.reply = true, reply
	w.open--
	if reply.Error.Unconfirmed {
		w.count(countUnconfirmed)
	}
	if r.then != nil {
		w.after(0, r.then)
	}
}

// askPeer makes a request from within a running peer's own process.
func (w *world) askPeer(p *peer, r *request) {
	w.begin(r, p)
	wait := &wait{
		request: r,
		answer:  func(reply wire.Reply) { w.end(r, reply) },
		lost:    func() { w.end(r, wire.ErrorReply(wire.ErrClosed)) },
	}
	if p.serve(wait, &r.Request); !r.ended {
		p.after(r.timeout, func() {
			p.withdraw(wait)
			w.end(r, wire.ErrorReply(wire.ErrTimeout))
		})
	}
}

// call is a request that a client makes over the network. It drives the
// production retry rules, to which it shows the peers as retry.Links.
type call struct {
	w     *world
	r     *request
	plan  retry.Plan
	links []retry.Link
	// attempt and alarm number the open attempt and the timer, so that earlier
	// ones can be told apart.
	attempt, alarm int
}

// askCluster makes a request through a client.
func (w *world) askCluster(r *request) {
	w.begin(r, nil)
	c := &call{w: w, r: r, plan: retry.NewPlan(w.rand.Uint64N(1<<32), w.now, retry.Limits{Timeout: r.timeout, Once: r.Writes()})}
	for _, p := range w.peers {
		c.links = append(c.links, clientLink{c, p})
	}
	c.next()
}

func (c *call) All() []retry.Link { return c.links }

func (c *call) Find(url string) retry.Link {
	for _, l := range c.links {
		if l.URL() == url {
			return l
		}
	}
	return nil
}

func (c *call) next() {
	c.attempt++
	step := c.plan.Next(c.w.now, c)
	if step.Err != nil {
		c.end(wire.ErrorReply(step.Err))
		return
	}
	c.wakeAt(step.Until)
	if step.Ask == nil {
		return
	}
	if err := step.Ask.Send(&c.r.Request); err != nil {
		c.w.violate("P6", c.r.Key, "a request cannot be read: %v", err)
	}
}

func (c *call) wakeAt(t time.Duration) {
	c.alarm++
	alarm := c.alarm
	c.w.after(t-c.w.now, func() {
		if c.alarm == alarm && !c.r.ended {
			c.next()
		}
	})
}

func (c *call) end(reply wire.Reply) {
	if late := c.w.now - c.r.began - c.r.timeout; late > 0 {
		c.w.violate("P6", c.r.Key, "a client's request ended %v after its deadline", late)
	}
	c.w.end(c.r, reply)
}

func (c *call) receive(reply wire.Reply) {
	switch {
	case reply.Type == wire.ReplyKeepAlive:
		c.wakeAt(c.plan.KeepAlive(c.w.now))
	case c.plan.Answered(c.w.now, &reply):
		c.end(reply)
	default:
		c.next()
	}
}

// clientLink is a client's connection to one peer. Partitions are between
// peers, but the weather is the same for it.
type clientLink struct {
	call *call
	peer *peer
}

func (l clientLink) URL() string { return l.peer.name }

func (l clientLink) Down() error {
	if l.peer.up() || l.peer.silent {
		return nil
	}
	return errors.New("connection refused")
}

func (l clientLink) Send(sent *wire.Request) error {
	w, p := l.call.w, l.peer
	req, err := wire.DecodeRequest(w.net.encoder.Request(sent))
	a := &attempt{call: l.call, number: l.call.attempt, peer: p}
	a.carry(func() {
		if !p.up() {
			a.broken()
		}
		p.whenRunning(func() { a.arrive(req) })
	})
	return err
}

// attempt is one sending of a call's request.
type attempt struct {
	call    *call
	number  int
	peer    *peer
	drained time.Duration
}

func (a *attempt) open() bool { return a.call.attempt == a.number && !a.call.r.ended }

func (a *attempt) carry(arrive func()) {
	if w := a.call.w; w.rand.chance(w.net.loss) {
		w.count(countLost)
	} else {
		w.after(w.transit(&a.drained), arrive)
	}
}

func (a *attempt) arrive(req wire.Request) {
	w, p := a.call.w, a.peer
	if replicas := p.disk.table.RangeOf(req.Key); req.Op != wire.OpInvalidate && !replicas.Has(p.id) {
		a.reply(wire.Reply{Type: wire.ReplySeeOther, Other: w.peers[pick(w.rand, replicas.Replicas...)].name})
		return
	}
	wait := &wait{request: a.call.r, answer: a.reply, lost: a.broken}
	p.serve(wait, &req)
	a.keepAlive(wait)
}

func (a *attempt) keepAlive(wait *wait) {
	if !wait.over && a.open() {
		a.reply(wire.Reply{Type: wire.ReplyKeepAlive})
		a.peer.after(keepAliveEvery, func() { a.keepAlive(wait) })
	}
}

func (a *attempt) reply(sent wire.Reply) {
	w := a.call.w
	reply, err := wire.DecodeReply(w.net.encoder.Reply(&sent))
	if err != nil {
		w.violate("P6", a.call.r.Key, "a reply cannot be read: %v", err)
	}
	a.carry(func() {
		if a.open() {
			a.call.receive(reply)
		}
	})
}

// broken tells the client that its connection is gone, if anything can.
func (a *attempt) broken() {
	if a.peer.silent {
		return
	}
	a.carry(func() {
		if a.open() {
			a.call.plan.Failed(errors.New("connection reset"))
			a.call.next()
		}
	})
}
